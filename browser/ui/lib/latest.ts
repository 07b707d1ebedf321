/** The store's rule for a node's latest item. It goes by `published`, since the browser's clock may be wrong too. */

import type { Item } from "../api/types";

const AHEAD_MS = 5 * 60_000;
const BEHIND_MS = 5 * 365 * 86_400_000;

const lead = (item: Item, now = item.published) => Date.parse(item.time) - Date.parse(now);

/** The count in a node's `stats` that this item adds to, if its time suggests a wrong clock. */
export function clockWarning(item: Item): "items_ahead" | "items_behind" | undefined {
  return lead(item) > AHEAD_MS ? "items_ahead" : -lead(item) > BEHIND_MS ? "items_behind" : undefined;
}

/** Which of two items of a node is the latest. */
export function latestOf(a: Item, b: Item): Item {
  const [first, second] = a.seq <= b.seq ? [a, b] : [b, a];
  if (first.id === second.id) return second;
  const isAhead = (item: Item) => lead(item, second.published) > AHEAD_MS;
  if (isAhead(first) !== isAhead(second)) return isAhead(first) ? second : first;
  const storeSteppedBack = second.published < first.published && Math.abs(lead(second)) <= AHEAD_MS;
  return storeSteppedBack || second.time >= first.time ? second : first;
}
