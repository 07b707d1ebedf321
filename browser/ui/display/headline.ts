import type { BriefNode, Field, Item } from "../api/types";
import { summarize } from "../lib/format";
import { findNode, nameWithin } from "../state/catalog";
import { displayOf, formatValue, type Display } from "./display";
import { isMinor, rankFields, recentFields, recentValues, valueIn } from "./fields";
import { isUnavailable, toneOf, type Tone } from "./states";

/** What a node says now, in a few characters. */
export interface Headline {
  text: string;
  /** Absent if the text only sums up the latest item. */
  display?: Display;
  tone?: Tone;
}

export function titleOf(node: BriefNode, scope = node.parent): string {
  return node.title || nameWithin(node.name, scope);
}

/** An overview asks for the headlines of thousands of nodes whenever one of them changes. */
const remembered = new WeakMap<BriefNode, { latest: BriefNode["latest"]; headline?: Headline }>();

/** `fields` from the store fill in what the latest item leaves out. */
export function headlineOf(node: BriefNode, fields?: Field[], field?: string): Headline | undefined {
  if (fields || field) return compose(node, fields ?? recentFields(node), field);
  const { latest } = node;
  if (remembered.get(node)?.latest !== latest)
    remembered.set(node, { latest, headline: compose(node, recentFields(node)) });
  return remembered.get(node)?.headline;
}

function compose(node: BriefNode, fields: Field[], field?: string): Headline | undefined {
  const { latest } = node;
  if (!latest) return undefined;
  const display = displayOf(node, fields, field);
  if (!field && isTracker(node, display))
    return { text: `${latest.location?.lat?.toFixed(4)}, ${latest.location?.lon?.toFixed(4)}` };
  if (!display) return { text: summarize(latest, node) };
  const recent = recentValues(node);
  const value =
    valueIn(recent, display.field) ??
    (isUnavailable(recent.value) ? recent.value : fields.find(({ name }) => name === display.field)?.last);
  if (value === undefined) return { text: "–", display };
  const text = formatValue(value, display);
  return { text, display, tone: display.kind === "state" || isUnavailable(value) ? toneOf(text) : undefined };
}

/** An item's value in one line, its main field first. */
export function describeItem(item: Item): string {
  const node = findNode(item.node);
  const ranked = node ? rankFields(node, recentFields({ ...node, latest: item, recent: undefined })) : [];
  const first = Object.fromEntries(ranked.map(({ name, last }) => [name, last]));
  return summarize({ ...item, attributes: { ...first, ...item.attributes } }, node);
}

/** Whether a node's position is all that it has to say. */
export function isTracker(node: BriefNode, display?: Display): boolean {
  if (node.latest?.location?.lat === undefined || "display.field" in node.attributes) return false;
  return display ? isMinor(display.field) : false;
}

/** The node's other values, the more important first. */
export function otherValues(node: BriefNode, fields: Field[], ranked: Field[], shown?: string): [string, string][] {
  return ranked.flatMap(({ name, last }) => {
    const value = valueIn(recentValues(node), name) ?? last;
    const display = displayOf(node, fields, name);
    return display && name !== shown && !isUnavailable(value) ? [[name, formatValue(value, display)]] : [];
  });
}
