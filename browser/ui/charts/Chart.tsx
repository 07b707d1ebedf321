import { useWidth } from "../widgets/useWidth";
import { Cursor } from "./Cursor";
import { Figures } from "./Figures";
import { Marks, seriesColor, VIEW_BOX } from "./Marks";
import type { Plot, Trace } from "./plot";
import { labelOf } from "./readout";
import { extentOf, percent, timeTicks, valueAxis } from "./scales";

const TICK_SPACE_PX = 72;
/** A label nearer than this to an end of the axis would stick out if it were centred. */
const EDGE_PX = 12;

/** Measurements in the same unit share a lane and its axis. All other traces have their own. */
function lanesOf(traces: Trace[]): Trace[][] {
  const lanes = new Map<string | number, Trace[]>();
  for (const trace of traces) {
    const { unit, field } = trace.display;
    const key = trace.history.kind === "measurement" ? unit || ` ${field}` : trace.index;
    lanes.set(key, [...(lanes.get(key) ?? []), trace]);
  }
  return [...lanes.values()];
}

/** Traces on one time axis. */
export function Chart({ plot }: { plot: Plot }) {
  const [box, width] = useWidth<HTMLDivElement>();
  const several = plot.traces.length > 1;
  const times = timeTicks(plot, Math.max(3, width / TICK_SPACE_PX));
  const lanes = lanesOf(plot.traces).map((traces) => {
    const isState = traces[0]?.history.kind === "state";
    const axis = valueAxis(extentOf(traces.map(({ history }) => history)));
    const drawn = traces.some(({ history }) => history.slots.length);
    return { traces, isState, axis, ticks: isState || !drawn ? [] : axis.ticks };
  });
  const longest = Math.max(0, ...lanes.flatMap(({ ticks }) => ticks.map(({ label }) => label.length)));
  const notes = [...plot.missing, ...new Set(plot.traces.flatMap(({ history }) => history.warnings))];
  return (
    <div class={`chart ${lanes.length > 1 ? "stacked" : ""}`}>
      {lanes.length > 0 && (
        <div ref={box} class="lanes" style={{ marginLeft: `${longest && longest + 1}ch` }}>
          {lanes.map(({ traces, isState, axis, ticks }) => (
            <div key={traces[0]?.index}>
              {traces.map((trace) => (
                <div key={trace.index} class="facts statistics">
                  {several && (
                    <strong>
                      {!isState && <span class={`swatch ${seriesColor(trace.index)}`} />}
                      {labelOf(trace)}
                    </strong>
                  )}
                  <Figures trace={trace} brief={several} />
                </div>
              ))}
              <div class={isState ? "lane timeline" : "lane"} aria-hidden="true">
                {ticks.map(({ at, label }) => (
                  <div class="value-tick" style={{ bottom: percent(at) }}>
                    <span>{label}</span>
                  </div>
                ))}
                {times.map(({ at }) => (
                  <div class="time-line" style={{ left: percent(at) }} />
                ))}
                <svg viewBox={VIEW_BOX} preserveAspectRatio="none">
                  {traces.map(({ index, history }) => (
                    <g key={index} class={seriesColor(index)}>
                      <Marks history={history} period={plot} scale={axis} />
                    </g>
                  ))}
                </svg>
              </div>
            </div>
          ))}
          <div class="time-axis" aria-hidden="true">
            {times.map(({ at, label, below }) => (
              <span
                style={{
                  left: percent(at),
                  translate: `-${percent(at * width < EDGE_PX ? 0 : (1 - at) * width < EDGE_PX ? 1 : 0.5)}`,
                }}
              >
                {label}
                <br />
                {below}
              </span>
            ))}
          </div>
          <Cursor plot={plot} />
        </div>
      )}
      {notes.map((note) => (
        <p class="muted">{note}</p>
      ))}
    </div>
  );
}
