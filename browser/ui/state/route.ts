import { effect, signal } from "@preact/signals";
import { encodeName, queryString, type Query } from "../api/client";
import { shareSecret } from "../api/share";
import type { ItemRef } from "../api/types";

/** A view's address is the URL's fragment: `#/PAGE/NAME?QUERY`. */
export interface Route {
  page: string;
  name: string;
  query: Partial<Record<string, string>>;
}

function read(): Route {
  const [, page = "", name = "", query] = /^#\/([^/?]*)\/?([^?]*)\??(.*)$/.exec(location.hash) ?? [];
  return { page: page || "nodes", name: decode(name), query: Object.fromEntries(new URLSearchParams(query)) };
}

function decode(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

export const route = signal(read());
addEventListener("hashchange", () => (route.value = read()));

export const href = (page: string, name = "", query: Query = {}): string =>
  `#/${page}${name && "/"}${encodeName(name)}${queryString({ share: shareSecret, ...query })}`;

/** The time range last chosen on a page of charts. Links to those pages carry it along. */
const lastRange = signal<{ since?: string; until?: string }>({});
effect(() => {
  const { page, query } = route.value;
  const { since, until } = lastRange.peek();
  if (["nodes", "compare"].includes(page) && (query.since !== since || query.until !== until))
    lastRange.value = { since: query.since, until: query.until };
});

export const rangedHref = (page: string, name = "", query: Query = {}): string =>
  href(page, name, { ...query, ...(!("since" in query) && lastRange.value) });
export const nodeHref = (name: string, query: Query = {}): string => rangedHref("nodes", name, query);
export const itemHref = (item: ItemRef): string => href("item", item.node, { id: item.id });

/** The current view with some parameters changed, from its first page. */
export function hrefWith(changes: Query): string {
  const { page, name, query } = route.value;
  return href(page, name, { ...query, cursor: null, ...changes });
}

export function go(target: string): void {
  location.hash = target;
}

/** Goes somewhere and leaves no trace of the current view in the history. */
export function redirect(target: string): void {
  history.replaceState(null, "", target);
  route.value = read();
}
