import type { Attributes, BriefNode, Item, Value } from "../api/types";

const SECONDS: Record<string, number> = { y: 31557600, w: 604800, d: 86400, h: 3600, m: 60, s: 1, ms: 0.001 };
const UNIT_SIGNS = new Map([
  ["Cel", "°C"],
  ["degF", "°F"],
  ["%RH", "%"],
  ["m3", "m³"],
]);

/** Seconds from `90`, `5m` or `2 h`; NaN for anything else. */
export function parseSpan(text: string): number {
  const [, amount, unit = "s"] = /^(\d+(?:\.\d+)?) ?(ms|[smhdwy])?$/.exec(text.trim()) ?? [];
  return Number(amount) * (SECONDS[unit] ?? NaN);
}

/** The exact span in its largest whole unit, as `parseSpan` reads it. */
export function formatSpan(seconds: number): string {
  const [unit, size] = Object.entries(SECONDS).find(([, size]) => seconds % size === 0) ?? ["s", 1];
  return `${seconds / size}${unit}`;
}

export function formatAge(milliseconds: number): string {
  const seconds = Math.abs(milliseconds) / 1000;
  if (seconds < 2) return "now";
  const [unit, size] = Object.entries(SECONDS).find(([, size]) => size <= 86400 && seconds >= size) ?? ["s", 1];
  const span = `${Math.floor(seconds / size)}${unit}`;
  return milliseconds < 0 ? `in ${span}` : `${span} ago`;
}

/** A length of time in its two largest units, as `2h 5m`. */
export function formatDuration(milliseconds: number): string {
  const seconds = Math.round(milliseconds / 1000);
  const parts = { d: seconds / 86400, h: (seconds / 3600) % 24, m: (seconds / 60) % 60, s: seconds % 60 };
  const texts = Object.entries(parts).map(([unit, count]) => (count >= 1 ? `${Math.floor(count)}${unit}` : ""));
  const first = texts.findIndex(Boolean);
  return first < 0
    ? "under 1s"
    : texts
        .slice(first, first + 2)
        .join(" ")
        .trim();
}

/** A part of a whole, which is never rounded to none or all of it. */
export function formatShare(share: number): string {
  if (share > 0 && share < 0.001) return "under 0.1%";
  return share > 0.999 && share < 1 ? "over 99.9%" : `${Number((100 * share).toFixed(1))}%`;
}

/** Browsers still give these zones the names that newer systems no longer know. */
const RENAMED_ZONES = new Map([
  ["Asia/Calcutta", "Asia/Kolkata"],
  ["Asia/Katmandu", "Asia/Kathmandu"],
  ["Asia/Rangoon", "Asia/Yangon"],
  ["Asia/Saigon", "Asia/Ho_Chi_Minh"],
  ["America/Buenos_Aires", "America/Argentina/Buenos_Aires"],
  ["Europe/Kiev", "Europe/Kyiv"],
]);

export function timeZone(): string {
  const zone = Intl.DateTimeFormat().resolvedOptions().timeZone;
  return RENAMED_ZONES.get(zone) ?? zone;
}

/** Local time as `2026-03-10 13:00:00`. */
export function formatTime(time: string | number): string {
  const date = new Date(time);
  const local = new Date(date.getTime() - date.getTimezoneOffset() * 60_000);
  return Number.isNaN(local.getTime()) ? String(time) : local.toISOString().slice(0, -5).replace("T", " ");
}

export function formatBytes(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log2(bytes || 1) / 10));
  return `${Number((bytes / 1024 ** power).toFixed(1))} ${["B", "KiB", "MiB", "GiB", "TiB"][power]}`;
}

/** Drops the noise of binary fractions, and no digit of an integer. */
export function formatNumber(number: number, digits = 15): string {
  return String(Math.abs(number) >= 10 ** digits ? Math.round(number) : Number(number.toPrecision(digits)));
}

export function plural(count: number, noun: string): string {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}

export function typeOf(node: BriefNode): string {
  return node.content_type ?? (node.kind === "plain" ? "XML" : "collection");
}

export type Medium = "image" | "audio" | "video" | "json" | "xml" | "text" | "binary";

export function mediumOf(type: string | null): Medium {
  const [family, subtype = ""] = (type ?? "").split("/");
  if (family === "image" || family === "audio" || family === "video") return family;
  if (/(^|\+)json$/.test(subtype)) return "json";
  if (/(^|\+)xml$/.test(subtype)) return "xml";
  return family === "text" || /(ndjson|yaml|toml|javascript)$/.test(subtype) ? "text" : "binary";
}

export const unitSign = (unit: string): string => UNIT_SIGNS.get(unit) ?? unit;

function unitOf(item: Item, node?: BriefNode): string {
  return unitSign(
    String(node?.attributes["display.value.unit"] ?? item.attributes.unit ?? node?.attributes.unit ?? ""),
  );
}

/** An item's value in one line. */
export function summarize(item: Item, node?: BriefNode): string {
  const { value } = item.attributes;
  if (typeof value === "number") return `${formatNumber(value)} ${unitOf(item, node)}`.trim();
  if (value !== undefined) return String(value);
  if (!item.content_type) return pairs(item.attributes) || pairs(item.location ?? {}) || "no content";
  if (item.content === undefined) return formatBytes(item.size);
  if (typeof item.content === "string") return item.content.slice(0, 200);
  // Attributes keep the digits of long serial numbers, which JSON.parse has lost from the content.
  const fromContent = Object.entries(item.attributes).filter(([key]) => inContent(item, key));
  return (pairs(Object.fromEntries(fromContent)) || JSON.stringify(item.content)).slice(0, 200);
}

/** The attributes that say more than `summarize` does. */
export function extraAttributes(item: Item): Attributes {
  const { value } = item.attributes;
  if (value === undefined && !item.content_type) return {};
  const shown = (key: string) =>
    value === undefined ? inContent(item, key) : key === "value" || (key === "unit" && typeof value === "number");
  return Object.fromEntries(Object.entries(item.attributes).filter(([key]) => !shown(key)));
}

function inContent({ content }: Item, key: string): boolean {
  return typeof content === "object" && content !== null && Object.hasOwn(content, key.split(".")[0] ?? key);
}

function pairs(attributes: Attributes): string {
  const text = (value: Value) => (typeof value === "number" ? formatNumber(value) : value);
  return Object.entries(attributes)
    .map(([key, value]) => `${key}: ${text(value)}`)
    .join(", ");
}
