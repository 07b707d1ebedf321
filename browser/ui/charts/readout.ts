/** A chart's values in words, for the cursor and for screen readers. */

import { formatFigure, formatValue } from "../display/display";
import { titleOf } from "../display/headline";
import { formatDuration, formatShare, formatTime } from "../lib/format";
import type { Period } from "../state/range";
import type { Plot, Trace } from "./plot";

export function labelOf({ node, display: { field } }: Trace): string {
  const name = titleOf(node, null);
  return field === "value" ? name : `${name}: ${field}`;
}

export function slotAt<Slot extends Period>(slots: Slot[], time: number): Slot | undefined {
  return slots.find(({ from, to }) => from <= time && time < to);
}

/** The times at which any trace has something new to say: where a slot starts, and where a gap does. */
export function stopsOf({ traces, to: end }: Plot): number[] {
  const times = traces.flatMap(({ history }) => history.slots.flatMap(({ from, to }) => [from, to]));
  const last = Math.max(...traces.map(({ history }) => history.slots.at(-1)?.to ?? 0));
  // A state lasts until the store's now, which can be a moment before the chart's.
  return [...new Set(times)].filter((time) => time < Math.min(end, last)).sort((a, b) => a - b);
}

export function readAt({ history, display }: Trace, time: number): string {
  if (history.kind === "measurement") {
    const step = slotAt(history.slots, time);
    if (!step) return "no reading";
    const [min, max] = [formatFigure(step.min, display), formatFigure(step.max, display)];
    return formatValue(step.mean, display) + (min === max ? "" : ` (min ${min}, max ${max})`);
  }
  if (history.kind === "counter") {
    const rise = slotAt(history.slots, time);
    if (!rise) return "no reading";
    const start = formatTime(rise.from).slice(0, history.bar === "1h" ? -3 : -9);
    const words = { "1h": "in the hour from", day: "on", week: "in the week from", month: "in the month from" };
    return `${formatValue(rise.increase, display)} ${words[history.bar]} ${start}`;
  }
  const spell = slotAt(history.slots, time);
  if (!spell) return "no reading";
  if (history.exact) return `${spell.shares[0]?.label} for ${formatDuration(spell.to - spell.from)}`;
  return spell.shares.map(({ label, share }) => `${label} ${formatShare(share)}`).join(", ");
}
