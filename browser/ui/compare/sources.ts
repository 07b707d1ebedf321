/** The traces of a comparison, in its URL as `node1`, `field1`, `node2` and so on. */

import type { Query } from "../api/client";
import type { Source } from "../charts/plot";
import { rangedHref, route } from "../state/route";

export const MAX_SOURCES = 8;

export function currentSources(): Source[] {
  const { query } = route.value;
  return Array.from({ length: MAX_SOURCES }, (_, index) => index + 1).flatMap((n) => {
    const node = query[`node${n}`];
    return node ? { node, field: query[`field${n}`] } : [];
  });
}

export function compareHref(sources: Source[], more: Query = {}): string {
  const pairs = sources.flatMap(({ node, field }, index) => [
    [`node${index + 1}`, node],
    [`field${index + 1}`, field],
  ]);
  return rangedHref("compare", "", { ...Object.fromEntries(pairs), ...more });
}
