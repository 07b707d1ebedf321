/** The fields of a node's readings, and which of them matters most. */

import type { Attributes, BriefNode, Field, Value } from "../api/types";
import { mediumOf } from "../lib/format";
import { isStateWord, isUnavailable } from "./states";

/** What a sensor is for, by the end of a field's name. A motion sensor may also report a temperature, so that is later. */
const MAIN = ["value", "contact", "occupancy", "presence", "motion", "leak", "smoke", "temperature"];
const USUAL = ["temp", "power", "energy", "co2", "pm25", "humidity", "pressure", "illuminance", "open", "state"];
const PREFERRED = [...MAIN, ...USUAL];

/** What a device reports about itself, and coordinates, which have a map. */
const MINOR =
  /(^|_)(batt(ery)?|link_?quality|lqi|rssi|snr|wifi|voltage|uptime|update|device_temperature|outage|calibration|tamper|last_seen)(_|$)|^(id|seq|ts|time(stamp)?|lat(itude)?|lon(gitude)?|lng)$/;

/** `AM2301.DewPoint` and `Dew point (°C)` as `am2301_dew_point` and `dew_point`. */
export function plainName(name: string): string {
  return name
    .replace(/[([].*/, "")
    .replace(/([a-z])([A-Z])/g, "$1_$2")
    .toLowerCase()
    .replace(/[^\p{L}\d]+/gu, "_")
    .replace(/^_|_$/g, "");
}

export const lastWord = (name: string): string => plainName(name).split("_").at(-1) ?? "";

export const isMinor = (name: string): boolean => MINOR.test(plainName(name));

/** Whether a field is so clearly the main one that other readings need not be consulted. */
export const isMain = (name: string): boolean => MAIN.includes(lastWord(name)) && !isMinor(name);

export function valueIn(attributes: Attributes, name: string): Value | undefined {
  return Object.hasOwn(attributes, name) ? attributes[name] : undefined;
}

/** The values that a node has reported lately. */
export function recentValues(node: BriefNode): Attributes {
  return node.recent ?? node.latest?.attributes ?? {};
}

/** The fields as far as the page knows them without asking, in the order of the payload. */
export function recentFields(node: BriefNode): Field[] {
  const content = node.latest?.content;
  const order = typeof content === "object" && content ? Object.keys(content) : [];
  const place = (name: string) => order.indexOf(name.split(".")[0] ?? name) + 1 || order.length + 1;
  return Object.entries(recentValues(node))
    .sort(([a], [b]) => place(a) - place(b))
    .map(([name, last]) => {
      const type = typeof last === "string" ? "text" : typeof last === "number" ? "number" : "boolean";
      return { name, types: [type], count: 1, min: null, max: null, last };
    });
}

/** Whether a field is worth a chart: a number, a flag, or text that looks like a state. */
export function isChartable({ name, types, last }: Field, node: BriefNode): boolean {
  if (types.includes("number") || types.includes("boolean")) return true;
  if (typeof last !== "string" || ["image", "audio", "video"].includes(mediumOf(node.content_type))) return false;
  const stateLike = /^(value|state|status|mode|action|event)$/.test(lastWord(name)) && /^[\p{L}_-]{1,24}$/u.test(last);
  return stateLike || isStateWord(last) || spellsNumber(name, last);
}

/** Some devices send a number as text. Text in other fields is more often a serial number. */
export function spellsNumber(name: string, value: Value): boolean {
  return typeof value === "string" && PREFERRED.includes(lastWord(name)) && /^-?\d{1,12}(\.\d+)?$/.test(value);
}

/** The fields that can be charted, the main one first. */
export function rankFields(node: BriefNode, fields: Field[]): Field[] {
  const chartable = fields.filter((field) => isChartable(field, node));
  const most = Math.max(...chartable.filter(({ name }) => !isMinor(name)).map(({ count }) => count));
  const rank = ({ name, types, count, last }: Field) => {
    if (name === node.attributes["display.field"]) return -2;
    // A JSON sensor that sends a bare "unavailable" gains a field `value`.
    if (name === "value" && types.length === 1 && isUnavailable(last)) return 400;
    if (name !== "value" && plainName(name) === plainName(node.name.split("/").at(-1) ?? "")) return -1;
    if (isMinor(name)) return 300;
    const preferred = PREFERRED.indexOf(lastWord(name));
    return (preferred < 0 ? 99 : preferred) + (count < most / 20 ? 100 : 0);
  };
  return chartable.sort((a, b) => rank(a) - rank(b));
}
