import { useMemo } from "preact/hooks";
import type { BriefNode, NodeInfo } from "../api/types";
import { MapPanel } from "../charts/MapPanel";
import { hasPosition } from "../charts/MapView";
import { Sparkline } from "../charts/Sparkline";
import { Thumbnail } from "../items/Content";
import { isImage } from "../items/ItemTable";
import { numericKeys, plural, summarize, typeOf } from "../lib/format";
import { catalogState, children, leavesBelow, nameWithin, watchValues } from "../state/catalog";
import { hrefWith, nodeHref, route } from "../state/route";
import { NodeIcon } from "../widgets/Icon";
import { Badge, Empty } from "../widgets/layout";
import { Age } from "../widgets/Time";
import { ClockBadge } from "./ClockBadge";
import { Directory } from "./Directory";
import { About, Unreadable } from "./LeafOverview";
import { Lock } from "./visibility";

const CARDS = 24;

/** A card for each leaf below a collection or the root, stale ones first. */
export function CollectionOverview({ scope, node }: { scope: string; node?: NodeInfo }) {
  watchValues();
  const tree = children.value;
  const leaves = useMemo(() => leavesBelow(scope, tree), [scope, tree]);
  const stale = leaves.filter((leaf) => leaf.stats?.stale);
  const ordered = [...stale, ...leaves.filter((leaf) => !leaf.stats?.stale)];
  const first = Math.max(0, Math.min(Number(route.value.query.from) || 0, leaves.length - 1));
  const last = Math.min(first + CARDS, leaves.length);
  if (node && !node.rights.read && !leaves.length) return <Unreadable node={node} />;
  return (
    <>
      {stale.length > 0 && <p class="notice">Silent for longer than expected: {plural(stale.length, "node")}.</p>}
      {catalogState.value === "ready" && !leaves.length && (
        <Empty>Nothing in here yet. Create a node, or publish to a new name.</Empty>
      )}
      <ul class="cards">
        {ordered.slice(first, last).map((leaf) => (
          <Card key={leaf.name} node={leaf} scope={scope} />
        ))}
      </ul>
      {leaves.length > CARDS && (
        <nav class="row end" aria-label="Pages">
          <span class="muted">{`${first + 1} to ${last} of ${plural(leaves.length, "node")}`}</span>
          {first > 0 && (
            <a class="button" href={hrefWith({ from: Math.max(0, first - CARDS) || null })}>
              Previous
            </a>
          )}
          {last < leaves.length && (
            <a class="button" href={hrefWith({ from: last })}>
              Next
            </a>
          )}
        </nav>
      )}
      {leaves.some((leaf) => hasPosition(leaf.latest)) && <MapPanel scope={scope} />}
      {node && <Directory node={node} />}
      {node && <About node={node} />}
    </>
  );
}

function Card({ node, scope }: { node: BriefNode; scope: string }) {
  watchValues();
  const { latest } = node;
  const attribute = latest && numericKeys(latest)[0];
  const value = latest ? summarize(latest, node) : node.rights.read ? "No items" : "No access";
  return (
    <li>
      <a class="card" href={nodeHref(node.name)} title={node.title ?? undefined}>
        <span class="card-name">
          <NodeIcon node={node} /> <span>{nameWithin(node.name, scope)}</span>
          <Lock node={node} />
        </span>
        {latest && isImage(latest) ? (
          <Thumbnail item={latest} />
        ) : (
          <span class="card-body">
            <span class={latest && value.length <= 14 ? "reading" : "summary"}>{value}</span>
            {attribute && <Sparkline node={node} attribute={attribute} />}
          </span>
        )}
        <span class="card-foot">
          <span>{typeOf(node)}</span>
          {node.stats?.stale && <Badge tone="warn">stale</Badge>}
          <ClockBadge node={node} />
          {latest && <Age time={latest.time} />}
        </span>
      </a>
    </li>
  );
}
