import { useMemo } from "preact/hooks";
import { api } from "../api/client";
import type { Item, ItemPage as Page, ItemRef, Lineage } from "../api/types";
import { hasPosition, MapView } from "../charts/MapView";
import { Content, DownloadLink } from "../items/Content";
import { ItemTable } from "../items/ItemTable";
import { formatBytes } from "../lib/format";
import { Breadcrumbs } from "../node/Breadcrumbs";
import { confirmRemoval } from "../node/removal";
import { findNode } from "../state/catalog";
import { useGet } from "../state/useGet";
import { Await, Badge, Empty, PageHeader, Panel, Properties } from "../widgets/layout";
import { Age, Time } from "../widgets/Time";

export function ItemPage({ node, id }: ItemRef) {
  const loaded = useGet<Page>(id ? api("items", node, { id }) : null, { on: node, cooldownMs: 2000 });
  const item = loaded.data?.items[0];
  const retract = () =>
    confirmRemoval({
      verb: "Retract",
      question: <p>{`This removes the item ${id} from ${node}, and cannot be undone.`}</p>,
      route: "items",
      name: node,
      query: () => ({ id }),
      subject: `the item ${id}`,
      done: "Retracted",
      next: node,
    });
  const actions = item && (
    <>
      <DownloadLink item={item} />
      {findNode(node)?.rights.publish && (
        <button class="danger" onClick={retract}>
          Retract…
        </button>
      )}
    </>
  );
  return (
    <>
      <PageHeader title={`Item ${id}`} above={<Breadcrumbs name={node} inclusive />} actions={actions}>
        {item?.content_type && <Badge>{item.content_type}</Badge>}
        {item && <span>{formatBytes(item.size)}</span>}
        {item && <Age time={item.time} />}
      </PageHeader>
      <Await loaded={id ? loaded : { data: null }}>
        {() =>
          item ? (
            <ItemView item={item} />
          ) : (
            <Empty>The node has no such item. It may have expired or been retracted.</Empty>
          )
        }
      </Await>
    </>
  );
}

function ItemView({ item }: { item: Item }) {
  const positions = useMemo(() => [item], [item]);
  const attributes = Object.entries(item.attributes);
  return (
    <>
      <div class="side-by-side">
        <Panel title="Content">
          <Content item={item} />
        </Panel>
        <div class="stack">
          <Panel title="Attributes">
            {attributes.length ? <Properties rows={attributes} /> : <Empty>None.</Empty>}
          </Panel>
          <Panel title="Details">
            <Properties
              rows={[
                ["Observed", <Time time={item.time} />],
                ["Published", <Time time={item.published} />],
                ["Expires", item.expires && <Time time={item.expires} />],
                ["Publisher", item.publisher],
                ["Number in node", item.seq],
              ]}
            />
          </Panel>
        </div>
      </div>
      {item.caused_by && <Related item={item} direction="causes" title="Caused by" />}
      <Related item={item} direction="effects" title="Led to" />
      {item.location && (
        <Panel title="Location">
          <Properties rows={Object.entries(item.location)} />
          {hasPosition(item) && <MapView items={positions} />}
        </Panel>
      )}
    </>
  );
}

function Related({ item, direction, title }: { item: Item; direction: "causes" | "effects"; title: string }) {
  const url = api("causes", item.node, { id: item.id, direction, depth: 8 });
  const loaded = useGet<Lineage>(url, { on: "", cooldownMs: 3000 });
  if (direction === "effects" && !loaded.data?.items.length) return null;
  return (
    <Panel title={title} actions={<span class="muted">Nearest first</span>}>
      <Await loaded={loaded}>
        {({ items, missing, truncated }) => (
          <>
            {items.length > 0 && <ItemTable items={items} />}
            {missing.map(({ node, id }) => (
              <p class="muted">{`${id} of ${node} is gone, or you may not read it.`}</p>
            ))}
            {truncated && <Empty>There are more than these.</Empty>}
          </>
        )}
      </Await>
    </Panel>
  );
}
