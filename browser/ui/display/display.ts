/** How a field is shown: as its owner set in the node's attributes, or else as guessed from its name and values. */

import type { BriefNode, Field, Value } from "../api/types";
import { formatNumber, unitSign } from "../lib/format";
import { lastWord, plainName, rankFields, spellsNumber } from "./fields";
import { isUnavailable, meaningOf, stateLabel } from "./states";

export const KINDS = {
  measurement: "Measurement: a line",
  counter: "Counter: bars of its rise",
  state: "State: a timeline",
};
export type Kind = keyof typeof KINDS;

export const MAX_DECIMALS = 10;

export interface Display {
  field: string;
  kind: Kind;
  unit: string;
  decimals?: number;
  /** The words for true and false. */
  meaning?: [string, string];
}

/** The units of Zigbee2MQTT and Tasmota, by the last word of a field's name. */
const UNITS = new Map(
  Object.entries({
    temperature: "°C",
    humidity: "%",
    moisture: "%",
    battery: "%",
    pressure: "hPa",
    power: "W",
    energy: "kWh",
    kwh: "kWh",
    current: "A",
    co2: "ppm",
    pm25: "µg/m³",
    illuminance: "lx",
    lux: "lx",
    rssi: "dBm",
  }),
);

/** The name of the node attribute that holds a field's setting. */
export const settingName = (field: string, setting: "kind" | "unit" | "decimals"): string =>
  `display.${field}.${setting}`;

/** How to show the named field, or else the main one. Undefined if the node has nothing to chart. */
export function displayOf(node: BriefNode, fields: Field[], name?: string): Display | undefined {
  const field = name ?? node.attributes["display.field"]?.toString() ?? rankFields(node, fields)[0]?.name;
  if (field === undefined) return undefined;
  const [kind, unit, decimals] = (["kind", "unit", "decimals"] as const).map(
    (setting) => node.attributes[settingName(field, setting)],
  );
  const guessed = guessDisplay(node, fields, field, unit?.toString());
  return {
    ...guessed,
    ...(typeof kind === "string" && Object.hasOwn(KINDS, kind) && { kind: kind as Kind }),
    ...(typeof decimals === "number" && decimals >= 0 && decimals <= MAX_DECIMALS && { decimals }),
  };
}

export function guessDisplay(node: BriefNode, fields: Field[], name: string, givenUnit?: string): Display {
  const field = fields.find((other) => other.name === name);
  const said = (key: string) => (fields.find((other) => other.name === key)?.last ?? node.attributes[key])?.toString();
  // A bare value is named by its node.
  const bare = name === "value" || name === "state";
  const word = lastWord(bare ? node.name : name);
  const meaning = meaningOf(word, !bare) ?? (bare ? meaningOf(said("device_class") ?? "", false) : undefined);
  const stated = bare ? (said("unit") ?? said("unit_of_measurement")) : /[([](.+)[)\]]$/.exec(name)?.[1];
  const unit = unitSign(givenUnit ?? stated ?? (bare ? "" : usualUnit(name, field, said("TempUnit"))));

  let kind: Kind = "measurement";
  if (field && isState(field, unit, meaning !== undefined)) kind = "state";
  else if (/^([kM]?Wh|m³|ft³|gal)$/.test(unit) || (bare && said("state_class")?.startsWith("total"))) kind = "counter";
  else if (/^(total|counter|pulses)$/.test(word) || (!unit && /^(energy|kwh|consumption)$/.test(word)))
    kind = "counter";
  return { field: name, kind, unit, meaning };
}

function usualUnit(name: string, field: Field | undefined, temperatureScale?: string): string {
  const plain = plainName(name);
  const unit = plain === "energy_total" ? "kWh" : (UNITS.get(lastWord(name)) ?? "");
  const most = Number(field?.max ?? field?.last);
  if (unit === "°C" && temperatureScale === "F") return "°F";
  // This could be a boiler in Celsius or a room in Fahrenheit.
  if (unit === "°C" && Number(field?.last) > 55) return "°";
  if ((unit === "%" && most > 100) || (unit === "hPa" && !(most > 500 && most < 1200))) return "";
  return unit;
}

function isState({ name, types, min, max, last }: Field, unit: string, hasMeaning: boolean): boolean {
  if (types.includes("boolean")) return true;
  if (!types.includes("number")) return !spellsNumber(name, last) && !(unit && isUnavailable(last));
  const isBit = (value: Value | null) => value === null || value === 0 || value === 1 || isUnavailable(value);
  return !unit && [min, max, last].every(isBit) && (hasMeaning || (min === 0 && max === 1));
}

/** A number rounded for reading, without its unit. */
export function formatFigure(number: number, { unit, decimals }: Pick<Display, "unit" | "decimals">): string {
  if (decimals !== undefined) return number.toFixed(decimals).replace(/^-(?=[0.]*$)/, "");
  const size = Math.abs(number);
  if (size < 1 && !unit.startsWith("°")) return formatNumber(number, 3);
  return String(Number(number.toFixed(size >= 1000 ? 0 : size >= 100 || /^[°%]/.test(unit) ? 1 : 2)));
}

/** A value as a person reads it: `21.5 °C` or `closed`. */
export function formatValue(value: Value, display: Display): string {
  const number = typeof value === "string" && value.trim() ? Number(value) : value;
  if (display.kind === "state" || typeof number !== "number" || !Number.isFinite(number))
    return stateLabel(value, display.meaning);
  return `${formatFigure(number, display)} ${display.unit}`.trim();
}
