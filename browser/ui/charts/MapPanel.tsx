import { useMemo } from "preact/hooks";
import { api } from "../api/client";
import type { Item, ItemPage, Processor, Processors } from "../api/types";
import { isWithin, leavesBelow } from "../state/catalog";
import { currentRange } from "../state/range";
import { useGet } from "../state/useGet";
import { Await, Empty, Panel } from "../widgets/layout";
import { hasPosition, MapView } from "./MapView";

const MAX_POSITIONS = 1000;
const MAX_NAME_LIST = 2000;

/** Naming the nodes that have positions spares the store from reading all the others' items. */
function positionFilter(latest: Item[]): string {
  const names = latest.map(({ node }) => `'${node.replaceAll("'", "''")}'`).join(",");
  const named = names && encodeURIComponent(names).length <= MAX_NAME_LIST ? `node IN (${names}) AND ` : "";
  return `${named}location.lat IS NOT NULL`;
}

/** The traces of a node or subtree, with the regions `of` one processor or of all that watch it. */
export function MapPanel({ scope, of, title }: { scope: string; of?: Processor; title?: string }) {
  const range = currentRange();
  const latest = leavesBelow(scope)
    .map((leaf) => leaf.latest)
    .filter(hasPosition);
  const query = { where: positionFilter(latest), limit: MAX_POSITIONS, ...range };
  const loaded = useGet<ItemPage>(api("items", scope, query), { on: scope, cooldownMs: 2000 });
  const all = useGet<Processors>(of ? null : api("processors")).data?.processors;
  const regions = useMemo(() => {
    const watching = of
      ? [of]
      : (all ?? []).filter(({ from }) => from && (isWithin(from, scope) || isWithin(scope, from)));
    return watching.flatMap(({ name, regions }) => regions.map((shape) => ({ name, ...shape })));
  }, [of, all, scope]);
  const allTime = !range.since && !range.until;
  const items = useMemo(() => {
    const newest = loaded.data?.items ?? [];
    // A node that reports seldom must not vanish behind one that reports often.
    const traced = new Set(newest.map(({ node }) => node));
    const others = allTime ? leavesBelow(scope).filter(({ name }) => !traced.has(name)) : [];
    return [
      ...newest,
      ...others
        .map((leaf) => leaf.latest)
        .filter(hasPosition)
        .slice(0, MAX_POSITIONS),
    ];
  }, [loaded.data, allTime, scope]);
  const note = loaded.data?.next && (
    <span class="muted">The newest {MAX_POSITIONS.toLocaleString("en")} positions</span>
  );
  return (
    <Panel title={title ?? "Map"} landmark={!title} actions={note}>
      <Await loaded={loaded}>
        {() =>
          items.length || regions.length ? (
            <MapView items={items} regions={regions} />
          ) : (
            <Empty>No positions in this time range.</Empty>
          )
        }
      </Await>
    </Panel>
  );
}
