import { useMemo } from "preact/hooks";
import { api } from "../api/client";
import type { ItemPage, Processor, Processors } from "../api/types";
import { isWithin } from "../state/catalog";
import { useGet } from "../state/useGet";
import { Await, Empty, Panel } from "../widgets/layout";
import { currentRange } from "../widgets/TimeRange";
import { MapView } from "./MapView";

const MAX_POSITIONS = 1000;

/** The traces of a node or subtree, with the regions `of` one processor or of all that watch it. */
export function MapPanel({ scope, of }: { scope: string; of?: Processor }) {
  const query = { where: "location.lat IS NOT NULL", limit: MAX_POSITIONS, ...currentRange() };
  const loaded = useGet<ItemPage>(api("items", scope, query), { on: scope, restMs: 2000 });
  const all = useGet<Processors>(of ? null : api("processors")).data?.processors;
  const regions = useMemo(() => {
    const watching = of ? [of] : (all ?? []).filter(({ from }) => isWithin(from, scope) || isWithin(scope, from));
    return watching.flatMap(({ name, regions }) => regions.map((shape) => ({ name, ...shape })));
  }, [of, all, scope]);
  const note = loaded.data?.next && (
    <span class="muted">The newest {MAX_POSITIONS.toLocaleString("en")} positions</span>
  );
  return (
    <Panel title="Map" actions={note}>
      <Await loaded={loaded}>
        {({ items }) =>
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
