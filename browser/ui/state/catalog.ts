/** Every node the account may see, with its latest item, kept current by the event stream. */

import { computed, signal } from "@preact/signals";
import { api, get, Problem } from "../api/client";
import type { BriefNode, Item, ItemPage, StoreEvent } from "../api/types";
import { clockWarning, latestOf } from "../lib/latest";
import { throttle } from "../lib/throttle";
import { connection, onConnect, onEvent } from "./live";

/** When more nodes than this have changed, one listing is cheaper than asking for each. */
const MAX_SINGLE_FETCHES = 12;

/** A node whose keys never repeat must not fill the page's memory. */
const MAX_RECENT_FIELDS = 128;

const nodes = signal(new Map<string, BriefNode>());
/** Latest items and staleness change in place, often; this notifies their readers, throttled. */
const revision = signal(0);
const valuesChanged = throttle(() => revision.value++, 250);

export const catalogState = signal<"loading" | "ready" | Problem>("loading");

const byName = new Intl.Collator(undefined, { numeric: true }).compare;

/** Children by parent, in order. The root is "", and takes nodes whose parent the account cannot see. */
export const children = computed(() => {
  const lists = new Map<string, BriefNode[]>();
  for (const node of nodes.value.values()) {
    const parent = node.parent && nodes.value.has(node.parent) ? node.parent : "";
    const list = lists.get(parent);
    if (list) list.push(node);
    else lists.set(parent, [node]);
  }
  for (const list of lists.values()) list.sort((a, b) => byName(a.name, b.name));
  return lists;
});

export const nodeCount = computed(() => nodes.value.size);

/** Makes the calling component follow latest items and staleness. */
export function watchValues(): number {
  return revision.value;
}

export function findNode(name: string): BriefNode | undefined {
  return nodes.value.get(name);
}

/** The collections above a node, nearest first. */
export function ancestors(name: string): string[] {
  const chain: string[] = [];
  // Nodes are fetched at different moments, so two moves could briefly look like a cycle.
  for (let parent = findNode(name)?.parent; parent && !chain.includes(parent); parent = findNode(parent)?.parent) {
    chain.push(parent);
  }
  return chain;
}

export function isWithin(name: string, scope: string): boolean {
  if (scope === "" || name === scope) return true;
  return findNode(name) ? ancestors(name).includes(scope) : name.startsWith(`${scope}/`);
}

export function leavesBelow(scope: string, tree = children.value): BriefNode[] {
  const below = tree.get(scope) ?? [];
  return below.flatMap((node) => (node.kind === "collection" ? leavesBelow(node.name, tree) : [node]));
}

/** Collections and leaves, each collection before what it holds. */
export function nodesBelow(scope: string): BriefNode[] {
  return (children.value.get(scope) ?? []).flatMap((node) => [node, ...nodesBelow(node.name)]);
}

export const DASHBOARD_TYPE = "application/vnd.ctxstore.dashboard+json";

export const isDashboard = (node: BriefNode): boolean => node.content_type === DASHBOARD_TYPE;

/** The leaves that hold readings. */
export function sensorsBelow(scope: string): BriefNode[] {
  return leavesBelow(scope).filter((leaf) => !isDashboard(leaf));
}

/** A node's name without that of the collection it is shown in. */
export function nameWithin(name: string, scope: string | null): string {
  return (scope && name.startsWith(`${scope}/`) && name.slice(scope.length + 1)) || name;
}

function applyItem(item: Item) {
  const node = nodes.peek().get(item.node);
  if (!node) return;
  const { latest, stats } = node;
  node.latest = latest ? latestOf(latest, item) : item;
  if (node.latest === item) {
    // Zigbee devices send objects with only the fields that changed.
    const isUpdate = typeof item.content === "object" && typeof latest?.content === "object" && latest.id !== item.id;
    const merged = isUpdate ? { ...(node.recent ?? latest.attributes), ...item.attributes } : undefined;
    node.recent = merged && Object.keys(merged).length <= MAX_RECENT_FIELDS ? merged : undefined;
  }
  if (stats && item.seq > stats.last_seq) Object.assign(stats, { last_seq: item.seq, stale: false });
}

async function fetchAll(stop: AbortSignal): Promise<Map<string, BriefNode>> {
  const all = new Map<string, BriefNode>();
  let cursor: string | null = null;
  do {
    const query = { brief: true, latest: true, limit: 10_000 };
    const page: { nodes: BriefNode[]; next: string | null } = await get(api("nodes", "", { ...query, cursor }), stop);
    for (const node of page.nodes) all.set(node.name, node);
    cursor = page.next;
  } while (cursor);
  return all;
}

async function fetchSome(names: string[], stop: AbortSignal): Promise<Map<string, BriefNode>> {
  const all = new Map(nodes.peek());
  const fetchOne = async (name: string) => {
    try {
      const node = await get<BriefNode>(api("nodes", name), stop);
      if (node.stats?.items) node.latest = (await get<ItemPage>(api("latest", name), stop)).items[0];
      all.set(name, node);
    } catch (error) {
      if (Problem.from(error).transient) throw error;
      all.delete(name);
    }
  };
  await Promise.all(names.map(fetchOne));
  return all;
}

let markOutdated: (name: string) => void = () => {};

/** Fetches a node again, or all for "", for changes that raise no event, such as of our rights. */
export function refreshNode(name: string): void {
  markOutdated(name);
}

/** Keeps the catalog until the returned function is called, which empties it. */
export function startCatalog(): () => void {
  const run = new AbortController();
  /** Names to fetch again; "" stands for all. */
  const outdated = new Set<string>();
  /** Items received while a fetch is under way, which its reply may lack. */
  const received = new Map<string, Item>();

  const refresh = throttle(async () => {
    const names = [...outdated];
    outdated.clear();
    received.clear();
    try {
      // Single nodes must not stand in for the first listing.
      const everything = catalogState.peek() !== "ready" || names.includes("") || names.length > MAX_SINGLE_FETCHES;
      const fetched = await (everything ? fetchAll(run.signal) : fetchSome(names, run.signal));
      if (run.signal.aborted) return;
      nodes.value = fetched;
      received.forEach(applyItem);
      catalogState.value = "ready";
    } catch (error) {
      if (run.signal.aborted) return;
      if (catalogState.peek() !== "ready") catalogState.value = Problem.from(error);
      if (Problem.from(error).transient) setTimeout(() => mark(""), 3000);
    }
  }, 150);

  function mark(name: string) {
    outdated.add(name);
    if (!run.signal.aborted) refresh();
  }

  function apply(event: StoreEvent) {
    const node = nodes.peek().get(event.node);
    if (event.type === "item") {
      received.set(event.node, event.item);
      applyItem(event.item);
      valuesChanged();
      // Only for the first such item, or a sensor with a wrong clock would cause a fetch with each reading.
      const warning = clockWarning(event.item);
      if (!node || (warning && node.stats && !node.stats[warning])) mark(event.node);
    } else if (event.type === "retract") {
      const warned = node?.stats?.items_ahead || node?.stats?.items_behind;
      if (warned || event.ids.some((id) => id === node?.latest?.id)) mark(event.node);
    } else if (event.type === "node" && event.change === "configured" && !node) {
      // A rename is announced under the new name only, and a listing is the way to lose the old one.
      mark("");
    } else {
      // A change to a collection can move its children.
      mark(node?.kind === "collection" && event.type === "node" && event.change !== "created" ? "" : event.node);
    }
  }

  markOutdated = mark;
  // The listing follows the stream's start, so that nothing falls between them, unless a proxy holds the stream back.
  setTimeout(() => connection.peek() !== "live" && mark(""), 2000);
  const stops = [onEvent(apply), onConnect(() => mark(""))];
  return () => {
    run.abort();
    stops.forEach((stop) => stop());
    nodes.value = new Map();
    catalogState.value = "loading";
  };
}
