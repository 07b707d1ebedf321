import { useMemo, useState } from "preact/hooks";
import { formatTime } from "../lib/format";
import { showPeriod } from "../state/range";
import { seriesColor } from "./Marks";
import type { Plot } from "./plot";
import { labelOf, readAt, stopsOf } from "./readout";
import { percent, placeIn, timeAt } from "./scales";
import { useGestures } from "./useGestures";

/** Lies over all lanes of a chart, and reads their values at one time, by pointer or by keyboard. */
export function Cursor({ plot }: { plot: Plot }) {
  const [chosen, setChosen] = useState<number>();
  const stops = useMemo(() => stopsOf(plot), [plot]);
  const { selection, handlers } = useGestures(
    (place) => setChosen(place === undefined ? undefined : Math.min(timeAt(plot, place), plot.to - 1)),
    ([left, right]) => showPeriod({ from: timeAt(plot, left), to: timeAt(plot, right) + 1 }),
  );
  const time = chosen !== undefined && chosen >= plot.from && chosen < plot.to ? chosen : undefined;
  const spoken = time ?? stops.at(-1) ?? plot.to;
  const index = stops.findLastIndex((stop) => stop <= spoken);

  function onKeyDown(event: KeyboardEvent) {
    const moves = { ArrowLeft: -1, ArrowRight: 1, PageDown: -20, PageUp: 20, Home: -Infinity, End: Infinity };
    const [, move] = Object.entries(moves).find(([key]) => key === event.key) ?? [];
    if (event.key === "Escape") setChosen(undefined);
    if (move === undefined || event.altKey || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    setChosen(stops[Math.max(0, Math.min(index + move, stops.length - 1))]);
  }

  const several = plot.traces.length > 1;
  const values = plot.traces.map((trace) => `${several ? `${labelOf(trace)} ` : ""}${readAt(trace, spoken)}`);
  const place = placeIn(plot, spoken);
  const [left, right] = (selection ?? []).map((end) => Math.max(0, Math.min(end, 1)));
  return (
    <div
      class="cursor-area"
      role="slider"
      tabIndex={0}
      aria-label={`Time in the chart of ${plot.traces.map(labelOf).join(", ")}`}
      aria-valuemin={0}
      aria-valuemax={Math.max(0, stops.length - 1)}
      aria-valuenow={Math.max(0, index)}
      aria-valuetext={`${formatTime(spoken)}: ${values.join("; ")}`}
      onKeyDown={onKeyDown}
      onFocus={() => setChosen((old) => old ?? stops.at(-1))}
      onBlur={() => setChosen(undefined)}
      {...handlers}
    >
      {left !== undefined && right !== undefined && (
        <div class="selection" style={{ left: percent(left), width: percent(right - left) }} />
      )}
      {time !== undefined && !selection && (
        <>
          <div class="cursor" style={{ left: percent(place) }} />
          <div class={`readout ${place > 0.5 ? "left" : "right"}`}>
            <strong>{formatTime(time)}</strong>
            {plot.traces.map((trace) => (
              <div key={trace.index}>
                {several && trace.history.kind !== "state" && <span class={`swatch ${seriesColor(trace.index)}`} />}
                {several && <span class="muted">{labelOf(trace)} </span>}
                {readAt(trace, time)}
              </div>
            ))}
          </div>
        </>
      )}
    </div>
  );
}
