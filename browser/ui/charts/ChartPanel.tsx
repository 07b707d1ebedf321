import { api } from "../api/client";
import type { BriefNode, ItemPage } from "../api/types";
import { compareHref } from "../compare/sources";
import { openDisplayForm } from "../display/DisplayForm";
import { rankFields } from "../display/fields";
import { titleOf } from "../display/headline";
import { formatTime } from "../lib/format";
import { currentRange, periodHref } from "../state/range";
import { go, hrefWith } from "../state/route";
import { useGet, type Loaded } from "../state/useGet";
import { Await, Panel } from "../widgets/layout";
import { Chart } from "./Chart";
import { ChartTools } from "./ChartTools";
import type { Plot, Trace } from "./plot";

/** The chart on a leaf's page. */
export function ChartPanel({ node, loaded }: { node: BriefNode; loaded: Loaded<Plot> }) {
  const trace = loaded.data?.traces[0];
  const field = trace?.display.field;
  return (
    <Panel
      title="Chart"
      actions={trace && <FieldChoice trace={trace} onChange={(attribute) => go(hrefWith({ attribute }))} />}
    >
      <Await loaded={loaded}>
        {(plot) => (
          <>
            <Chart plot={plot} />
            {trace && <Silence plot={plot} trace={trace} />}
            <ChartTools plot={plot} name={titleOf(node, null)}>
              {trace && field !== undefined && node.rights.manage && (
                <button onClick={() => openDisplayForm({ node, fields: trace.fields, field })}>Display…</button>
              )}
              <a class="button" href={compareHref([{ node: node.name, field }])}>
                Compare
              </a>
            </ChartTools>
          </>
        )}
      </Await>
    </Panel>
  );
}

interface ChoiceProps {
  trace: Trace;
  label?: string;
  onChange: (field: string) => void;
}

export function FieldChoice({ trace: { node, fields, display }, label = "Attribute", onChange }: ChoiceProps) {
  const names = [...new Set([...rankFields(node, fields).map(({ name }) => name), display.field])];
  if (names.length === 1) return display.field === "value" ? null : <span class="muted">{display.field}</span>;
  return (
    <select aria-label={label} value={display.field} onChange={(event) => onChange(event.currentTarget.value)}>
      {names.map((name) => (
        <option key={name} value={name}>
          {name}
        </option>
      ))}
    </select>
  );
}

/** Says so if a line ends before now. An old log is a sliver on an axis that runs to now, so a link leads to it. */
function Silence({ plot, trace: { node, history, fields, display } }: { plot: Plot; trace: Trace }) {
  const [first, last] = [history.slots[0], history.slots.at(-1)];
  const seen = fields.find(({ name }) => name === display.field)?.last_seen;
  const ended = last && !currentRange().until && plot.to - last.to > (plot.to - plot.from) / 50;
  // The first step of a long range can begin long before the readings in it.
  const oldest = useGet<ItemPage>(ended ? api("items", node.name, { order: "asc", limit: 1 }) : null).data;
  if (!ended || !first || !seen || !oldest) return null;
  const start = Date.parse(oldest.items[0]?.time ?? "");
  const readings = {
    from: start > first.from && start < first.to ? start : first.from,
    to: Math.min(last.to, Date.parse(seen) + 1),
  };
  return (
    <p class="notice">
      The last reading was at {formatTime(seen)}. <a href={periodHref(readings)}>Zoom to the readings</a>
    </p>
  );
}
