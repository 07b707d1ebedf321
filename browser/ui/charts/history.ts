/** Asks the store for a field's history, in the form that its kind needs. */

import { api, get, type Query } from "../api/client";
import type { Series, States, Value } from "../api/types";
import type { Display } from "../display/display";
import { stateLabel } from "../display/states";
import { timeZone } from "../lib/format";
import { iso, type Period } from "../state/range";
import { askTogether } from "./together";

export const BARS = { "1h": "By hour", day: "By day", week: "By week", month: "By month" };
export type Bar = keyof typeof BARS;

export const asBar = (text = ""): Bar | undefined => (Object.hasOwn(BARS, text) ? (text as Bar) : undefined);

const HOUR = 3_600_000;
const DAY = 24 * HOUR;

/** A `count` of 0 means that an earlier value still held. */
export type Step = Period & { count: number; min: number; mean: number; max: number };
export type Rise = Period & { increase: number };
/** One state; or where they change too often to draw, the share of each. */
export type Spell = Period & { shares: { label: string; share: number }[] };

/** Its slots are in order of time. Between two that do not touch, nothing is known. */
export type History = { warnings: string[] } & (
  | { kind: "measurement"; slots: Step[]; step: number }
  | { kind: "counter"; slots: Rise[]; bar: Bar }
  | { kind: "state"; slots: Spell[]; exact: boolean; totals: { label: string; seconds: number }[] }
);

export interface Question {
  /** Without it, the history starts with the first reading. */
  from?: number;
  to: number;
  /** How much detail there is room for. */
  points: number;
  bar?: Bar;
  /** Whether many others ask at the same moment, and no warnings are needed. */
  brief?: boolean;
  signal: AbortSignal;
}

type Ask = <T>(route: string, query: Query) => Promise<T>;

export async function loadHistory(node: string, display: Display, question: Question): Promise<History> {
  const { from, to, signal } = question;
  const common = { attribute: display.field, since: from === undefined ? null : iso(from), until: iso(to) };
  const ask: Ask = (route, query) => get(api(route, node, { ...common, ...query }), signal);
  if (display.kind === "state") return loadStates(ask, question, display);
  if (display.kind === "counter") return loadCounter(ask, question);
  // With a weighted mean the store also sends the buckets in which a value only holds, so those missing are outages.
  const shared = question.brief ? await askTogether(node, display.field, question) : undefined;
  return measurementsIn(shared ?? (await ask("series", { points: question.points, with: "weighted_mean" })), question);
}

function measurementsIn({ bucket, buckets, warnings = [] }: Series, { from = -Infinity, to }: Question): History {
  const step = Math.round(bucket * 1000);
  const slots = buckets
    .map(({ time, count, min, mean, max }) => {
      const start = Date.parse(time);
      return { from: Math.max(start, from), to: Math.min(start + step, to), count, min, mean, max };
    })
    .filter((slot) => slot.from < slot.to);
  // The chart shows outages as gaps, and has none of the figures that this warning is about.
  return { kind: "measurement", slots, step, warnings: warnings.filter((text) => !text.includes("weighted_mean")) };
}

function fittingBar(span: number): Bar {
  return span <= 3 * DAY ? "1h" : span <= 93 * DAY ? "day" : span <= 300 * DAY ? "week" : "month";
}

function endOfBar(start: number, bar: Bar): number {
  const date = new Date(start);
  if (bar === "1h") return start + HOUR;
  const [months, days] = bar === "month" ? [1, 0] : [0, bar === "week" ? 7 : 1];
  return new Date(date.getFullYear(), date.getMonth() + months, date.getDate() + days).getTime();
}

async function loadCounter(ask: Ask, { from, to, bar: chosen }: Question): Promise<History> {
  const askBy = (bucket: Bar) => ask<Series>("series", { bucket, timezone: timeZone(), with: "increase" });
  let bar = chosen ?? (from === undefined ? "day" : fittingBar(to - from));
  let series = await askBy(bar);
  const first = series.buckets[0];
  if (!chosen && from === undefined && first && fittingBar(to - Date.parse(first.time)) !== bar) {
    bar = fittingBar(to - Date.parse(first.time));
    series = await askBy(bar);
  }
  const slots = series.buckets.map(({ time, increase = 0 }) => {
    const start = Date.parse(time);
    return { from: Math.max(start, from ?? start), to: Math.min(endOfBar(start, bar), to), increase };
  });
  const warnings = series.warnings ?? [];
  if (slots.some((slot, index) => slot.increase > 0 && slot.from > (slots[index - 1]?.to ?? Infinity)))
    warnings.push("Where readings are missing, the next bar holds all that the counter rose meanwhile.");
  return { kind: "counter", slots, bar, warnings };
}

async function loadStates(ask: Ask, { to, points }: Question, { meaning }: Display): Promise<History> {
  const label = (value: Value) => stateLabel(value, meaning);
  const sums = (totals: States["totals"]) => {
    // `true`, `1` and `on` may all mean the same.
    const seconds = new Map<string, number>();
    for (const total of totals) seconds.set(label(total.value), total.seconds + (seconds.get(label(total.value)) ?? 0));
    return [...seconds].map(([label, seconds]) => ({ label, seconds }));
  };
  const { states, totals, next, warnings = [] } = await ask<States>("states", { limit: Math.ceil(points / 2) });
  const history = { kind: "state", totals: sums(totals), warnings } as const;
  if (!next || !states[0]) {
    const slots = states.map(({ value, since, until }) => ({
      from: Date.parse(since),
      to: Date.parse(until),
      shares: [{ label: label(value), share: 1 }],
    }));
    return { ...history, slots, exact: true };
  }
  const from = Date.parse(states[0].since);
  const seconds = Math.ceil((to - from) / 1000 / (points / 3));
  const bucket = [1, 10, 60, 300, 900, 3600, 10_800, 21_600].find((round) => round >= seconds) ?? seconds;
  const { buckets = [] } = await ask<States>("states", { limit: 1, bucket });
  const slots = buckets.map(({ time, totals }) => {
    const [start, whole] = [Date.parse(time), totals.reduce((sum, { seconds }) => sum + seconds, 0)];
    const shares = sums(totals).map(({ label, seconds }) => ({ label, share: seconds / whole }));
    return { from: Math.max(start, from), to: Math.min(start + bucket * 1000, to), shares };
  });
  return { ...history, slots, exact: false };
}
