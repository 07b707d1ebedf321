import { formatValue } from "../display/display";
import { formatDuration, formatShare, formatSpan, plural } from "../lib/format";
import { stateColors } from "./Marks";
import type { Trace } from "./plot";

const MAX_STATES = 12;

const sum = (numbers: number[]) => numbers.reduce((a, b) => a + b, 0);

/** What a trace amounts to in the whole range. */
export function Figures({ trace: { history, display }, brief }: { trace: Trace; brief: boolean }) {
  if (!history.slots.length) return <span>No readings in this time range.</span>;
  const figure = (name: string, value: number) => (
    <span>
      {name} <strong>{formatValue(value, display)}</strong>
    </span>
  );
  if (history.kind === "state") {
    const color = stateColors(history.totals);
    const whole = sum(history.totals.map(({ seconds }) => seconds));
    return history.totals.slice(0, MAX_STATES).map(({ label, seconds }) => (
      <span key={label}>
        <span class={`swatch ${color(label)}`} />
        {label} <strong>{formatDuration(seconds * 1000)}</strong> ({formatShare(whole ? seconds / whole : 1)})
      </span>
    ));
  }
  if (history.kind === "counter") {
    const rises = history.slots.map(({ increase }) => increase);
    return (
      <>
        {figure("total", sum(rises))}
        {figure(`highest ${history.bar === "1h" ? "hour" : history.bar}`, Math.max(...rises))}
      </>
    );
  }
  const { slots, step } = history;
  const count = sum(slots.map(({ count }) => count));
  return (
    <>
      {figure("min", Math.min(...slots.map(({ min }) => min)))}
      {count > 0 && figure("mean", sum(slots.map((slot) => slot.mean * (slot.count / count))))}
      {figure("max", Math.max(...slots.map(({ max }) => max)))}
      {!brief && <span>{`${plural(count, "reading")} in steps of ${formatSpan(step / 1000)}`}</span>}
    </>
  );
}
