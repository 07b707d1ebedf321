import { useEffect, useState } from "preact/hooks";
import { api } from "../api/client";
import type { NodeInfo } from "../api/types";
import { ItemList } from "../items/ItemList";
import { formatBytes, plural, typeOf } from "../lib/format";
import { findNode, nameWithin, refreshNode } from "../state/catalog";
import { nodeHref, route } from "../state/route";
import { POLL, useGet } from "../state/useGet";
import { Icon } from "../widgets/Icon";
import { Await, Badge, PageHeader } from "../widgets/layout";
import { TimeRange } from "../widgets/TimeRange";
import { Access } from "./Access";
import { Breadcrumbs } from "./Breadcrumbs";
import { CollectionOverview } from "./CollectionOverview";
import { openCreate } from "./CreateForm";
import { DropZone } from "./DropZone";
import { LeafOverview } from "./LeafOverview";
import { openPublish } from "./PublishForm";
import { Settings } from "./Settings";
import { Snippets } from "./Snippets";
import { SubscribeButton } from "./SubscribeButton";
import { Subscribers } from "./subscriptions";

export function NodePage({ name }: { name: string }) {
  // Rights change without an event: wait for them by asking again, and have the tree follow.
  const [denied, setDenied] = useState(false);
  const loaded = useGet<NodeInfo>(api("nodes", name), denied ? POLL : { on: name, cooldownMs: 1000 });
  const forbidden = loaded.problem?.status === 403;
  const readable = forbidden ? false : loaded.data?.rights.read;
  useEffect(() => {
    if (readable === undefined) return;
    setDenied(!readable);
    if (readable !== Boolean(findNode(name)?.rights.read)) refreshNode(name);
  }, [name, readable]);
  const request = forbidden && <SubscribeButton name={name} readable={false} />;
  return (
    <>
      {!loaded.data && <PageHeader title={name} above={<Breadcrumbs name={name} />} actions={request} />}
      <Await loaded={loaded}>{(node) => <NodeView node={node} />}</Await>
    </>
  );
}

function NodeView({ node }: { node: NodeInfo }) {
  const { name, rights, stats } = node;
  const collection = node.kind === "collection";
  const tabs = {
    Overview: () => (collection ? <CollectionOverview scope={name} node={node} /> : <LeafOverview node={node} />),
    Items: collection && rights.read && (() => <ItemList scope={name} leaf={false} />),
    Code: () => <Snippets name={collection ? `${name}/temperature` : name} node={collection ? undefined : node} />,
    Subscribers: rights.manage && (() => <Subscribers name={name} />),
    Access: rights.manage && (() => <Access node={node} />),
    Settings: rights.manage && (() => <Settings node={node} />),
  };
  const offered = Object.entries(tabs).flatMap(([label, view]) =>
    view ? { id: label.toLowerCase(), label, view } : [],
  );
  const { tab, since, until } = route.value.query;
  const current = offered.find(({ id }) => id === tab) ?? offered[0];
  const actions = (
    <>
      {(rights.read || node.access_model === "authorize") && <SubscribeButton name={name} readable={rights.read} />}
      {rights.publish && collection && (
        <button onClick={() => openCreate(name)}>
          <Icon name="plus" /> New node
        </button>
      )}
      {rights.publish && (
        <button class="primary" onClick={() => openPublish(node)}>
          Publish
        </button>
      )}
    </>
  );
  return (
    <DropZone onFile={rights.publish ? (file) => openPublish(node, file) : undefined}>
      <PageHeader
        title={node.title || nameWithin(name, node.parent)}
        above={<Breadcrumbs name={name} />}
        actions={actions}
      >
        <code>{name}</code>
        <Badge>{typeOf(node)}</Badge>
        {stats?.stale && <Badge tone="warn">stale</Badge>}
        {stats && <span>{`${plural(stats.items, "item")}, ${formatBytes(stats.bytes)}`}</span>}
      </PageHeader>
      <div class="toolbar">
        <nav class="tabs" aria-label="Views of the node">
          {offered.map(({ id, label }) => (
            <a
              href={nodeHref(name, { tab: id === "overview" ? null : id, since, until })}
              aria-current={id === current?.id && "page"}
            >
              {label}
            </a>
          ))}
        </nav>
        {rights.read && ["overview", "items"].includes(current?.id ?? "") && <TimeRange />}
      </div>
      {current?.view()}
    </DropZone>
  );
}
