import type { NodeInfo } from "../api/types";
import { MapPanel } from "../charts/MapPanel";
import { hasPosition } from "../charts/MapView";
import { plural } from "../lib/format";
import { Rooms } from "../overview/Rooms";
import { catalogState, sensorsBelow, watchValues } from "../state/catalog";
import { Empty } from "../widgets/layout";
import { Directory } from "./Directory";
import { About, Unreadable } from "./LeafOverview";

/** All that is below a collection or the root, at a glance. */
export function CollectionOverview({ scope, node }: { scope: string; node?: NodeInfo }) {
  watchValues();
  const leaves = sensorsBelow(scope);
  const stale = leaves.filter((leaf) => leaf.stats?.stale);
  if (node && !node.rights.read && !leaves.length) return <Unreadable node={node} />;
  return (
    <>
      {stale.length > 0 && <p class="notice">Silent for longer than expected: {plural(stale.length, "node")}.</p>}
      {catalogState.value === "ready" && !leaves.length && (
        <Empty>Nothing in here yet. Create a node, or publish to a new name.</Empty>
      )}
      {leaves.length > 0 && <Rooms leaves={leaves} scope={scope} />}
      {leaves.some((leaf) => hasPosition(leaf.latest)) && <MapPanel scope={scope} />}
      {node && <Directory node={node} />}
      {node && <About node={node} />}
    </>
  );
}
