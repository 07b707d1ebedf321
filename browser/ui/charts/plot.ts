/** Loads all that a chart shows, and keeps it current. */

import { api, get, Problem, storeNow } from "../api/client";
import type { BriefNode, Field, Fields } from "../api/types";
import { displayOf, type Display } from "../display/display";
import { isMain, recentFields, recentValues, valueIn } from "../display/fields";
import { isUnavailable } from "../display/states";
import { clockWarning } from "../lib/latest";
import { catalogState, findNode } from "../state/catalog";
import { iso, resolve, type Period, type Range } from "../state/range";
import { useLoad, type Loaded } from "../state/useGet";
import { loadHistory, type Bar, type History } from "./history";

const MIN_SPAN_MS = 60_000;
/** A node with more items than this is asked only for the fields of its last week. */
const MANY_ITEMS = 20_000;
const WEEK_MS = 7 * 86_400_000;

/** A field of a leaf; without a name, its main one. */
export interface Source {
  node: string;
  field?: string;
}

export interface Trace {
  /** The place of its source among those asked for. */
  index: number;
  node: BriefNode;
  fields: Field[];
  display: Display;
  history: History;
}

export interface Plot extends Period {
  traces: Trace[];
  /** Why sources have no trace. */
  missing: string[];
}

interface Options {
  points?: number;
  bar?: Bar;
  cooldownMs?: number;
  /** For a card: shares requests with others, and spares that for the fields if the latest item tells enough. */
  brief?: boolean;
}

export function usePlot(sources: Source[], range: Range, options: Options = {}): Loaded<Plot> {
  const settings = sources.map(({ node }) => findNode(node)?.attributes);
  const ready = sources.length > 0 && catalogState.value === "ready";
  return useLoad(
    ready ? JSON.stringify([sources, settings, range, options]) : null,
    (signal) => loadPlot(sources, range, options, signal),
    // A chart runs to now, also while its sensors say nothing.
    { on: sources.map(({ node }) => node), cooldownMs: options.cooldownMs ?? 1500, everyMs: range.until ? 0 : 60_000 },
  );
}

async function loadPlot(sources: Source[], range: Range, options: Options, signal: AbortSignal): Promise<Plot> {
  const newest = sources.map(({ node }) => {
    const latest = findNode(node)?.latest;
    return latest && clockWarning(latest) !== "items_ahead" ? Date.parse(latest.time) + 1 : 0;
  });
  const now = storeNow();
  const since = resolve(range.since, now);
  const question = { from: since, to: resolve(range.until, now) ?? Math.max(now, ...newest), signal };
  const { points = 600, bar, brief } = options;
  const missing: string[] = [];

  async function loadTrace({ node: name, field }: Source, index: number): Promise<Trace[]> {
    const node = findNode(name) ?? (await get<BriefNode>(api("nodes", name), signal));
    const fields = brief && latestTellsEnough(node, field) ? recentFields(node) : await loadFields(node, signal);
    const display = displayOf(node, fields, field);
    if (!display) {
      missing.push(`${name} has no numbers or states.`);
      return [];
    }
    // One field that the store refuses must not take the others, or the choice of field, with it.
    const history = await loadHistory(name, display, { ...question, points, bar, brief }).catch((error): History => ({
      kind: "measurement",
      slots: [],
      step: 0,
      warnings: [refusal(error)],
    }));
    return [{ index, node, fields, display, history }];
  }
  const loadAll = async () => {
    missing.length = 0;
    const noting = (error: unknown) => (missing.push(refusal(error)), []);
    return (await Promise.all(sources.map((source, index) => loadTrace(source, index).catch(noting)))).flat();
  };

  let traces = await loadAll();
  const starts = traces.flatMap(({ history }) => history.slots[0]?.from ?? []);
  const from = since ?? Math.min(question.to - MIN_SPAN_MS, ...starts);
  const steps = traces.flatMap(({ history }) => (history.kind === "measurement" && history.step) || []);
  if (since === undefined && new Set(steps).size > 1) {
    // Histories of different lengths came in different steps, which cannot be compared row by row.
    question.from = from;
    traces = await loadAll();
  }
  return { from, to: question.to, traces, missing };
}

/** The store's reason for refusing. Other errors are thrown on, so that the last chart stays. */
function refusal(error: unknown): string {
  if (error instanceof Problem && error.status > 0 && !error.transient) return error.message;
  throw error;
}

function latestTellsEnough(node: BriefNode, field?: string): boolean {
  const display = displayOf(node, recentFields(node), field);
  if (!display) return false;
  const value = valueIn(recentValues(node), display.field);
  const mayBeFlag = (value === 0 || value === 1) && !display.unit;
  const settled = field !== undefined || "display.field" in node.attributes || isMain(display.field);
  return settled && value !== undefined && !mayBeFlag && !isUnavailable(value);
}

async function loadFields({ name, stats, latest }: BriefNode, signal: AbortSignal): Promise<Field[]> {
  const since = latest && (stats?.items ?? 0) > MANY_ITEMS ? iso(Date.parse(latest.time) - WEEK_MS) : null;
  return (await get<Fields>(api("fields", name, { since }), signal)).fields;
}
