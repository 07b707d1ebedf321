/** A dashboard is the JSON item `layout` in a node of its own type, so the node's access rules are the dashboard's. */

import { api, Problem, request, send } from "../api/client";
import type { BriefNode } from "../api/types";
import type { Source } from "../charts/plot";
import { MAX_SOURCES } from "../compare/sources";
import { DASHBOARD_TYPE, isDashboard, leavesBelow, refreshNode } from "../state/catalog";

export const TILE_TYPES = { card: "Card", chart: "Chart", map: "Map", room: "Cards of everything in it" };
export const WIDTHS = { small: "Small", half: "Half the page", full: "The whole page" };

export interface Tile {
  id: string;
  /** One of `TILE_TYPES`, unless a later version wrote it. */
  type: string;
  /** Only a chart has more than one. */
  sources: Source[];
  title?: string;
  width?: string;
  bars?: string;
}

export interface Layout {
  /** The time range with which it opens, as a span. */
  since?: string;
  tiles: Tile[];
}

const ITEM = "layout";
const EMPTY: Layout = { since: "24h", tiles: [] };

export const dashboards = (): BriefNode[] => leavesBelow("").filter((node) => isDashboard(node) && node.rights.read);

export async function loadLayout(name: string, signal?: AbortSignal): Promise<Layout> {
  try {
    const response = await request(api("content", name, { id: ITEM }), { signal, cache: "no-store" });
    return parse(await response.text());
  } catch (error) {
    if (Problem.from(error).code === "item_not_found") return EMPTY;
    throw error;
  }
}

const isRecord = (value: unknown): value is Record<string, unknown> => typeof value === "object" && value !== null;
const textIn = (value: unknown) => (typeof value === "string" && value ? value : undefined);
const records = (value: unknown) => (Array.isArray(value) ? value.filter(isRecord) : []);

/** Any program may have written the item. Keys that are unknown here are kept for it. */
function parse(text: string): Layout {
  let json: unknown;
  try {
    json = JSON.parse(text);
  } catch {
    // Reported below.
  }
  if (!isRecord(json) || !Array.isArray(json.tiles))
    throw new Problem(`The item “${ITEM}” is not a dashboard: it must be a JSON object with a list of tiles.`);
  const ids = new Set<string>();
  const tiles = records(json.tiles).map((tile, index): Tile => {
    let id = textIn(tile.id) ?? `${index}`;
    while (ids.has(id)) id += "+";
    ids.add(id);
    const sources = records(tile.sources).flatMap(({ node, field }) => {
      const name = textIn(node);
      return name ? { node: name, field: textIn(field) } : [];
    });
    const [type = "", title, width, bars] = [tile.type, tile.title, tile.width, tile.bars].map(textIn);
    return { ...tile, id, type, sources: sources.slice(0, MAX_SOURCES), title, width, bars };
  });
  return { ...json, since: textIn(json.since), tiles };
}

let saving: Promise<unknown> = Promise.resolve();

/** Applies a change to the store's newest layout, after the changes before it, so that none undoes another. */
export function changeLayout(name: string, change: (layout: Layout) => Layout): Promise<unknown> {
  const save = async () => {
    const body = new Blob([JSON.stringify(change(await loadLayout(name)))], { type: DASHBOARD_TYPE });
    return send("POST", api("items", name, { id: ITEM }), body);
  };
  return (saving = saving.then(save, save));
}

export function changeTiles(name: string, change: (tiles: Tile[]) => Tile[]): Promise<unknown> {
  return changeLayout(name, (layout) => ({ ...layout, tiles: change(layout.tiles) }));
}

export function addTile(name: string, tile: Omit<Tile, "id">): Promise<unknown> {
  return changeTiles(name, (tiles) => [...tiles, { id: Math.random().toString(36).slice(2, 10), ...tile }]);
}

/** Returns the new node's name. */
export async function createDashboard(title: string, collection: string, closed: boolean): Promise<string> {
  const words = title.toLowerCase().match(/[\p{L}\p{N}]+/gu) ?? [];
  const name = `${collection && `${collection}/`}${[...words, "dashboard"].join("-")}`;
  // A collection's `keep` is meant for readings, and must not remove a layout that nobody has changed for a while.
  const settings = { content_type: DASHBOARD_TYPE, title, keep: "forever", keep_raw: "forever" };
  await send("PUT", api("nodes", name, { if_absent: true }), {
    ...settings,
    ...(closed && { access_model: "whitelist" }),
  });
  refreshNode(name);
  return name;
}
