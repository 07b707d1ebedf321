import { api, get, Problem, type Query } from "../api/client";
import type { Item, ItemPage } from "../api/types";
import { saveTable } from "../lib/csv";

/** CSV is put together in the page's memory. NDJSON streams from the store and has no limit. */
const MAX_CSV_ROWS = 100_000;
const COLUMNS = ["node", "id", "time", "publisher", "content_type", "size"] as const;

export async function saveCsv(scope: string, query: Query): Promise<void> {
  const items: Item[] = [];
  let cursor: string | null = null;
  do {
    if (items.length >= MAX_CSV_ROWS) {
      throw new Problem(
        `More than ${MAX_CSV_ROWS.toLocaleString("en")} items match. Narrow the search, or export NDJSON.`,
      );
    }
    const page: ItemPage = await get(api("items", scope, { ...query, order: "asc", limit: 1000, cursor }));
    items.push(...page.items);
    cursor = page.next;
  } while (cursor);
  saveTable("items.csv", toRows(items));
}

function toRows(items: Item[]): unknown[][] {
  const rows = items.map((item) => {
    const row = new Map<string, unknown>(COLUMNS.map((name) => [name, item[name]]));
    for (const [key, value] of Object.entries(item.attributes)) {
      row.set(row.has(key) || /^(content$|attr\.|location\.)/.test(key) ? `attr.${key}` : key, value);
    }
    for (const [key, value] of Object.entries(item.location ?? {})) row.set(`location.${key}`, value);
    if (typeof item.content === "string" && !row.has("value")) row.set("content", item.content);
    return row;
  });
  const columns = [...new Set([...COLUMNS, ...rows.flatMap((row) => [...row.keys()])])];
  return [columns, ...rows.map((row) => columns.map((name) => row.get(name)))];
}
