/** Where values and times lie in a chart, and the round ones that label its axes. */

import { formatNumber, formatTime } from "../lib/format";
import type { Period } from "../state/range";
import type { History } from "./history";

export interface Tick {
  /** From 0 at the left or bottom to 1 at the other end. */
  at: number;
  label: string;
  /** A second line. */
  below?: string;
}

export interface Scale {
  low: number;
  high: number;
}

export const placeIn = ({ from, to }: Period, time: number): number => (time - from) / (to - from);
export const timeAt = ({ from, to }: Period, place: number): number => from + place * (to - from);
export const percent = (place: number): string => `${(100 * place).toFixed(2)}%`;

/** The least and greatest value that histories draw. Bars start at 0. */
export function extentOf(histories: History[]): Scale {
  const values = histories.flatMap((history) => {
    if (history.kind === "state") return [];
    if (history.kind === "counter") return [0, ...history.slots.map(({ increase }) => increase)];
    return history.slots.flatMap(({ min, max }) => [min, max]);
  });
  const [low, high] = values.length
    ? values.reduce(([low, high], value) => [Math.min(low, value), Math.max(high, value)], [Infinity, -Infinity])
    : [0, 1];
  if (high - low > Math.abs(high) * 1e-12) return { low, high };
  const margin = Math.abs(high) / 100 || 1;
  return { low: low && low - margin, high: high + margin };
}

/** Widens an extent to round values. */
export function valueAxis(extent: Scale): Scale & { ticks: Tick[] } {
  const rough = extent.high / 4 - extent.low / 4;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * ([1, 2, 2.5, 5].find((factor) => factor * power >= rough * 0.9) ?? 10);
  const [first, last] = [Math.floor(extent.low / step), Math.ceil(extent.high / step)];
  const ticks = Array.from({ length: last - first + 1 }, (_, n) => ({
    at: n / (last - first),
    label: formatNumber((first + n) * step, 14),
  }));
  return { low: first * step, high: last * step, ticks };
}

const SECOND = 1000;
const MINUTE = 60 * SECOND;
const HOUR = 60 * MINUTE;
const DAY = 24 * HOUR;
const MONTH = 30.44 * DAY;
const STEPS = [
  ...[1, 2, 5, 10, 20, 50, 100, 200, 500],
  ...[SECOND, MINUTE].flatMap((unit) => [1, 2, 5, 10, 15, 30].map((count) => count * unit)),
  ...[1, 2, 3, 6, 12].map((count) => count * HOUR),
  ...[1, 2, 4, 7, 14].map((count) => count * DAY),
  ...[1, 2, 3, 6, 12, 24, 60, 120, 240, 600, 2400, 12_000].map((count) => count * MONTH),
];

const monthName = (date: Date) => date.toDateString().slice(4, 7);
const dayName = (date: Date) => `${date.getDate()} ${monthName(date)}`;

/** At most `most` round local times. The second line gives the day or year, where that changes. */
export function timeTicks(period: Period, most: number): Tick[] {
  const step = STEPS.find((step) => (period.to - period.from) / step <= most) ?? 60_000 * MONTH;
  let previous = "";
  return roundTimes(period, step).map((time) => {
    const date = new Date(time);
    const clock = `${formatTime(time).slice(-8)}.${String(date.getMilliseconds()).padStart(3, "0")}`;
    const [label, context] =
      step >= DAY
        ? [step >= MONTH ? monthName(date) : dayName(date), String(date.getFullYear())]
        : [clock.slice(0, step < SECOND ? 12 : step < MINUTE ? 8 : 5), dayName(date)];
    const below = context === previous ? undefined : context;
    previous = context;
    return { at: placeIn(period, time), label, below };
  });
}

function roundTimes({ from, to }: Period, step: number): number[] {
  const start = new Date(from);
  const [year, month, day, hour] = [start.getFullYear(), start.getMonth(), start.getDate(), start.getHours()];
  const floor = (value: number, size: number) => value - (value % size);
  const sinceMidnight = from - new Date(from).setHours(0, 0, 0, 0);
  const months = Math.round(step / MONTH);
  const firstDay = step >= 7 * DAY ? day - ((start.getDay() + 6) % 7) : day;
  // Local hours, days and months vary in length, so these count on the calendar.
  const nth = (n: number): number => {
    if (step >= MONTH) return new Date(year, floor(12 * year + month, months) - 12 * year + n * months).getTime();
    if (step >= DAY) return new Date(year, month, firstDay + (n * step) / DAY).getTime();
    if (step >= HOUR) return new Date(year, month, day, floor(hour, step / HOUR) + (n * step) / HOUR).getTime();
    return from - (sinceMidnight % step) + n * step;
  };
  const times = Array.from({ length: Math.max(0, Math.ceil((to - from) / step) + 2) }, (_, n) => nth(n));
  return [...new Set(times)].filter((time) => time >= from && time <= to);
}
