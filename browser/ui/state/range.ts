/** The time range in the URL. */

import { storeNow } from "../api/client";
import { parseSpan } from "../lib/format";
import { go, hrefWith, route } from "./route";

/** Each end is a time, or a span that means so long ago. */
export interface Range {
  since?: string;
  until?: string;
}

/** A stretch of time, in milliseconds since 1970. */
export interface Period {
  from: number;
  to: number;
}

export function currentRange(): Range {
  const { since, until } = route.value.query;
  return { since, until };
}

/** An end of a range in milliseconds since 1970. */
export function resolve(end: string | undefined, now = storeNow()): number | undefined {
  if (!end) return undefined;
  if (/^(\d{12,14}|0)$/.test(end)) return Number(end);
  const time = now - Math.round(parseSpan(end) * 1000) || Date.parse(end);
  return Number.isNaN(time) ? undefined : time;
}

export const iso = (time: number): string => new Date(time).toISOString();

export function periodHref({ from, to }: Period): string {
  return hrefWith({ since: iso(from), until: iso(to) });
}

export function showPeriod(period: Period): void {
  go(periodHref(period));
}

export const isMidnight = (time: number): boolean => new Date(time).setHours(0, 0, 0, 0) === time;

/** The period before (-1) or after (1). Whole local days and months stay whole, whatever their length. */
export function neighbour({ from, to }: Period, direction: -1 | 1): Period {
  const [start, end] = [new Date(from), new Date(to)];
  const months = 12 * (end.getFullYear() - start.getFullYear()) + end.getMonth() - start.getMonth();
  const move = (date: Date) => {
    if (!isMidnight(from) || !isMidnight(to)) return date.getTime() + direction * (to - from);
    if (start.getDate() === 1 && end.getDate() === 1)
      return new Date(date).setMonth(date.getMonth() + direction * months);
    return new Date(date).setDate(date.getDate() + direction * Math.round((to - from) / 86_400_000));
  };
  return { from: move(start), to: move(end) };
}
