import { toneOf } from "../display/states";
import type { Period } from "../state/range";
import type { History, Rise, Spell, Step } from "./history";
import { placeIn, type Scale } from "./scales";

/** Marks are drawn in a box of this size, which CSS stretches. */
const WIDTH = 1000;
const HEIGHT = 100;
export const VIEW_BOX = `0 0 ${WIDTH} ${HEIGHT}`;

const COLORS = 8;
export const seriesColor = (index: number): string => `series-${index % COLORS}`;

/** Those least like the tones come first. */
const STATE_COLORS = [0, 2, 3, 4, 5, 6, 1, 7];

/** The class that colours each state: its tone, unless it has none or another state has taken that. */
export function stateColors(totals: { label: string }[]): (label: string) => string {
  const labels = totals.map(({ label }) => label).sort();
  const others = labels.filter(
    (label) => !toneOf(label) || labels.find((first) => toneOf(first) === toneOf(label)) !== label,
  );
  return (label) => {
    const index = others.indexOf(label);
    return index < 0 ? `tone-${toneOf(label)}` : seriesColor(STATE_COLORS[index % COLORS] ?? 0);
  };
}

type Position = (value: number) => string;

/** A history as a line, as bars or as a timeline, in the current colour. */
export function Marks({ history, period, scale }: { history: History; period: Period; scale: Scale }) {
  const x = (time: number) => (WIDTH * placeIn(period, time)).toFixed(2);
  const y = (value: number) => ((HEIGHT * (scale.high - value)) / (scale.high - scale.low)).toFixed(2);
  if (history.kind === "measurement") return line(history.slots, x, y);
  if (history.kind === "counter")
    return <path class="bars" d={history.slots.map((rise) => bar(rise, period, x, y)).join("")} />;
  const color = stateColors(history.totals);
  return history.totals.map(({ label }, rank) => (
    // The totals come longest first. An outline keeps a brief spell of a rarer state visible.
    <path key={label} class={`spells ${color(label)} ${rank ? "outlined" : ""}`} d={spells(history.slots, label, x)} />
  ));
}

function line(steps: Step[], x: Position, y: Position) {
  const runs: Step[][] = [];
  for (const step of steps) {
    const run = runs.at(-1);
    if (run?.at(-1)?.to === step.from) run.push(step);
    else runs.push([step]);
  }
  const points = (run: Step[], figure: "min" | "mean" | "max") =>
    run.flatMap((step, index) => {
      const times = [index === 0 && step.from, (step.from + step.to) / 2, index === run.length - 1 && step.to];
      return times.flatMap((time) => (time === false ? [] : `${x(time)},${y(step[figure])}`));
    });
  const band = (run: Step[]) => `M${[...points(run, "max"), ...points(run, "min").reverse()].join(" ")}Z`;
  return (
    <>
      <path class="band" d={runs.map(band).join("")} />
      <path class="line" d={runs.map((run) => `M${points(run, "mean").join(" ")}`).join("")} />
    </>
  );
}

function bar({ from, to, increase }: Rise, period: Period, x: Position, y: Position): string {
  const gap = Math.min((to - from) / 10, (period.to - period.from) / 200);
  return `M${x(from + gap)},${y(0)}V${y(increase)}H${x(to - gap)}V${y(0)}Z`;
}

function spells(slots: Spell[], label: string, x: Position): string {
  const boxes = slots.map(({ from, to, shares }) => {
    const stacked = shares.toSorted((a, b) => restLast(a.label) - restLast(b.label) || a.label.localeCompare(b.label));
    let bottom = HEIGHT;
    for (const part of stacked) {
      const top = bottom - HEIGHT * part.share;
      if (part.label === label)
        return `M${x(from)},${bottom.toFixed(1)}V${top.toFixed(1)}H${x(to)}V${bottom.toFixed(1)}Z`;
      bottom = top;
    }
    return "";
  });
  return boxes.join("");
}

const restLast = (label: string) => Number(toneOf(label) === "rest");
