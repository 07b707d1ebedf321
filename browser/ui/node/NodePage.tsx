import { useEffect, useRef, useState } from "preact/hooks";
import { api, epoch, me } from "../api/client";
import { isGuest } from "../api/share";
import type { NodeInfo } from "../api/types";
import { pinNode } from "../dashboards/forms";
import { openDropped } from "../import/ImportForm";
import { ItemList } from "../items/ItemList";
import { plural } from "../lib/format";
import { ShareButton } from "../privacy/Share";
import { findNode, isDashboard, nameWithin, refreshNode } from "../state/catalog";
import { href, nodeHref, route } from "../state/route";
import { POLL, useGet } from "../state/useGet";
import { Icon } from "../widgets/Icon";
import { Await, Badge, Empty, PageHeader } from "../widgets/layout";
import { Notices } from "../widgets/Notices";
import { TimeRange } from "../widgets/TimeRange";
import { Access } from "./Access";
import { Breadcrumbs } from "./Breadcrumbs";
import { ClockBadge } from "./ClockBadge";
import { CollectionOverview } from "./CollectionOverview";
import { openCreate } from "./CreateForm";
import { DropZone } from "./DropZone";
import { LeafOverview } from "./LeafOverview";
import { AlertButton, NodeMenu } from "./NodeTasks";
import { openPublish } from "./PublishForm";
import { Settings } from "./Settings";
import { Snippets } from "./Snippets";
import { SubscribeButton } from "./SubscribeButton";
import { Subscribers } from "./subscriptions";
import { acceptsRequests, AccessBadge } from "./visibility";

export function NodePage({ name }: { name: string }) {
  // Rights change without an event: wait for them by asking again, and have the tree follow.
  const [denied, setDenied] = useState(false);
  const loaded = useGet<NodeInfo>(api("nodes", name), denied ? POLL : { on: name, cooldownMs: 1000 });
  const forbidden = loaded.problem?.status === 403;
  // In a private collection, a node that we may not see answers as a missing one does.
  const readable = forbidden || loaded.problem?.status === 404 ? false : loaded.data?.rights.read;
  useEffect(() => {
    if (readable === undefined) return;
    setDenied(!readable);
    const listed = Boolean(findNode(name)?.rights.read);
    // A right that is lost was often lost for a whole collection.
    if (readable !== listed) refreshNode(listed ? "" : name);
  }, [name, readable]);
  // A change above the node, or to its sources, reaches only one of the page and the tree. Have the other follow.
  const [onPage, inTree] = [loaded.data, findNode(name)].map(
    (node) => node && `${node.effective_access} ${node.private_collection}`,
  );
  useEffect(() => {
    if (!onPage || !inTree || onPage === inTree) return;
    refreshNode(name);
    epoch.value++;
  }, [name, onPage, inTree]);
  // A rename raises no event under the old name: the page learns of it from the tree.
  const lastListed = useRef<string>(undefined);
  useEffect(() => {
    if (!inTree && lastListed.current === name) epoch.value++;
    lastListed.current = inTree && name;
  }, [name, inTree]);
  // Only the words of the refusal tell a node whose owners approve requests from one that takes none.
  const takesRequests = forbidden && loaded.problem?.message.endsWith("approved by an owner");
  const request = takesRequests && <SubscribeButton name={name} readable={false} />;
  return (
    <>
      {!loaded.data && <PageHeader title={name} above={<Breadcrumbs name={name} />} actions={request} />}
      {!loaded.data && loaded.problem && <Notices node={name} />}
      <Await loaded={loaded}>{(node) => <NodeView node={node} />}</Await>
      {forbidden && !takesRequests && <Empty>This node takes no requests. An owner can give you access.</Empty>}
    </>
  );
}

function NodeView({ node }: { node: NodeInfo }) {
  const { name, rights, stats } = node;
  const collection = node.kind === "collection";
  const tabs = {
    Overview: () => (collection ? <CollectionOverview scope={name} node={node} /> : <LeafOverview node={node} />),
    Items: collection && rights.read && (() => <ItemList scope={name} leaf={false} />),
    Code:
      !isGuest &&
      (() => <Snippets name={collection ? `${name}/temperature` : name} node={collection ? undefined : node} />),
    Subscribers: rights.manage && (() => <Subscribers name={name} />),
    Access: rights.manage && (() => <Access node={node} />),
    Settings: rights.manage && (() => <Settings node={node} />),
  };
  const offered = Object.entries(tabs).flatMap(([label, view]) =>
    view ? { id: label.toLowerCase(), label, view } : [],
  );
  const { tab, attribute, bars } = route.value.query;
  const current = offered.find(({ id }) => id === tab) ?? offered[0];
  const actions = (
    <>
      {rights.read && !isDashboard(node) && me.value?.token.access === "full" && (
        <button onClick={() => pinNode({ node: name, field: attribute }, { bars })}>Pin…</button>
      )}
      <AlertButton node={node} />
      {collection && <ShareButton node={node} />}
      {!isGuest && (rights.read || acceptsRequests(node)) && <SubscribeButton name={name} readable={rights.read} />}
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
      <NodeMenu node={node} />
    </>
  );
  return (
    <DropZone onFile={rights.publish ? (file) => openDropped(node, file) : undefined}>
      <PageHeader
        title={node.title || nameWithin(name, node.parent)}
        above={<Breadcrumbs name={name} />}
        actions={actions}
      >
        <code>{name}</code>
        <AccessBadge node={node} />
        {stats?.stale && <Badge tone="warn">stale</Badge>}
        <ClockBadge node={node} />
        {stats && <span>{plural(stats.items, "item")}</span>}
      </PageHeader>
      <div class="toolbar">
        <nav class="tabs" aria-label="Views of the node">
          {offered.map(({ id, label }) => (
            <a
              href={nodeHref(name, { tab: id === "overview" ? null : id })}
              aria-current={id === current?.id && "page"}
            >
              {label}
            </a>
          ))}
        </nav>
        {rights.read && ["overview", "items"].includes(current?.id ?? "") && <TimeRange />}
      </div>
      <Notices node={name} />
      {isDashboard(node) && rights.read && (
        <p>
          This node holds a dashboard. <a href={href("dashboards", name)}>Open the dashboard</a>
        </p>
      )}
      {current?.view()}
    </DropZone>
  );
}
