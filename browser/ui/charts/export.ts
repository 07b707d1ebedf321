import { saveTable } from "../lib/csv";
import { formatNumber, formatTime, timeZone } from "../lib/format";
import type { Period } from "../state/range";
import type { Plot, Trace } from "./plot";
import { labelOf, slotAt } from "./readout";

interface Column {
  heading: string;
  cell: (time: number) => string | number | undefined;
}

/** Saves what a chart shows: a row for each local time at which a step, a bar or a state begins. */
export function exportPlot({ traces, from, to }: Plot, name: string): void {
  const columns = traces.flatMap(columnsOf);
  const times = [...new Set(traces.flatMap(({ history }) => history.slots.map(({ from }) => from)))].sort(
    (a, b) => a - b,
  );
  const toSeconds = times.map((time) => Math.floor(time / 1000));
  const needsFraction = new Set(toSeconds).size < times.length;
  const stamp = (time: number) => formatTime(time) + (needsFraction ? new Date(time).toISOString().slice(-5, -1) : "");
  const day = (time: number) => formatTime(time).slice(0, -9);
  saveTable(`${name.replace(/[\\/:*?"<>|]+/g, "-").slice(0, 120)} ${day(from)} to ${day(to - 1)}.csv`, [
    [`time (${timeZone()})`, ...columns.map(({ heading }) => heading)],
    ...times.map((time) => [stamp(time), ...columns.map(({ cell }) => cell(time))]),
  ]);
}

function columnsOf(trace: Trace): Column[] {
  const { history, display } = trace;
  const heading = (figure: string, unit = display.unit) => `${labelOf(trace)}, ${figure}${unit && ` (${unit})`}`;
  const starting = <Slot extends Period>(slots: Slot[], figure: (slot: Slot) => number) => {
    const byStart = new Map(slots.map((slot) => [slot.from, Number(formatNumber(figure(slot), 12))]));
    return (time: number) => byStart.get(time);
  };
  if (history.kind === "measurement") {
    const figures = ["mean", "min", "max"] as const;
    return figures.map((name) => ({ heading: heading(name), cell: starting(history.slots, (step) => step[name]) }));
  }
  if (history.kind === "counter")
    return [{ heading: heading("increase"), cell: starting(history.slots, ({ increase }) => increase) }];
  if (history.exact)
    return [{ heading: labelOf(trace), cell: (time) => slotAt(history.slots, time)?.shares[0]?.label }];
  return history.totals.map(({ label }) => ({
    heading: heading(label, "% of the time"),
    cell: starting(history.slots, ({ shares }) => 100 * (shares.find((part) => part.label === label)?.share ?? 0)),
  }));
}
