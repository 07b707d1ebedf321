/** Words and colours for states. */

import type { Value } from "../api/types";

const words = (text: string) => new Set(text.split(" "));

const UNAVAILABLE = words("unavailable unknown offline");
const TONES = {
  rest: words("closed off clear dry false no idle locked away not_home ok normal vacant standby"),
  active: words("open on detected true yes active unlocked home occupied motion running heat heating online"),
  alarm: words("wet leak smoke alarm triggered error fault"),
};

/** What true and false mean, by the last word of a name. */
const MEANINGS: [RegExp, string, string][] = [
  [/^(door|window|gate|open)$/, "open", "closed"],
  [/^(motion|occupancy|occupied|presence|vibration)$/, "detected", "clear"],
  [/^(leak|flood)$/, "wet", "dry"],
  [/^smoke$/, "smoke", "clear"],
];

export const isUnavailable = (value?: Value): boolean =>
  typeof value === "string" && UNAVAILABLE.has(value.toLowerCase());

export const isStateWord = (text: string): boolean =>
  isUnavailable(text) || Object.values(TONES).some((set) => set.has(text.toLowerCase()));

/** The words for true and false, if a name suggests any. */
export function meaningOf(word: string, isField: boolean): [string, string] | undefined {
  // Zigbee's `contact` is true while the door is shut. Other systems use the word the other way round.
  if (word === "contact" && isField) return ["closed", "open"];
  const [, yes, no] = MEANINGS.find(([pattern]) => pattern.test(word)) ?? [];
  return yes && no ? [yes, no] : undefined;
}

export function stateLabel(value: Value, meaning?: [string, string]): string {
  const text = String(value);
  if (meaning && /^(true|1|on)$/i.test(text)) return meaning[0];
  if (meaning && /^(false|0|off)$/i.test(text)) return meaning[1];
  return text;
}

export type Tone = keyof typeof TONES | "unavailable";

export function toneOf(label: string): Tone | undefined {
  if (isUnavailable(label)) return "unavailable";
  const word = label === "0" ? "off" : label === "1" ? "on" : label.toLowerCase();
  return (["rest", "active", "alarm"] as const).find((tone) => TONES[tone].has(word));
}
