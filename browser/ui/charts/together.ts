/** Asks for the series of many cards in one request, since a request costs the browser more than it costs the store. */

import { api, get } from "../api/client";
import type { Series } from "../api/types";
import { ancestors, leavesBelow } from "../state/catalog";
import { iso } from "../state/range";
import type { Question } from "./history";

const MIN_NODES = 4;
/** The store's limit for one reply. */
const MAX_BUCKETS = 200_000;

interface Wish {
  node: string;
  question: Question;
  grant: (series?: Series) => void;
}

const waiting = new Set<{ attribute: string; question: Question; wishes: Wish[] }>();

/** Each card reads the clock itself, so the same range comes out a little different. */
function isAlike(a: Question, b: Question): boolean {
  return a.points === b.points && Math.abs((a.from ?? 0) - (b.from ?? 0)) < 60_000 && Math.abs(a.to - b.to) < 60_000;
}

/** A leaf's series with held values, out of its collection's. Undefined if the leaf is better asked alone. */
export function askTogether(node: string, attribute: string, question: Question): Promise<Series | undefined> {
  const group = [...waiting].find((other) => other.attribute === attribute && isAlike(other.question, question));
  const wishes = group?.wishes ?? [];
  if (!group) {
    const started = { attribute, question, wishes };
    waiting.add(started);
    setTimeout(() => {
      waiting.delete(started);
      distribute(attribute, wishes);
    });
  }
  return new Promise((grant) => wishes.push({ node, question, grant }));
}

/** Asks the outermost collections of whose leaves at least half are wanted. */
function distribute(attribute: string, wishes: Wish[]) {
  const below = new Map<string, Wish[]>();
  for (const wish of wishes) {
    for (const scope of ["", ...ancestors(wish.node).reverse()]) below.set(scope, [...(below.get(scope) ?? []), wish]);
  }
  const open = new Set(wishes);
  for (const [scope, all] of below) {
    const wanted = all.filter((wish) => open.has(wish));
    const leaves = wanted.length < MIN_NODES ? Infinity : leavesBelow(scope).length;
    if (leaves > 2 * wanted.length || leaves * (wanted[0]?.question.points ?? 0) > MAX_BUCKETS / 2) continue;
    wanted.forEach((wish) => open.delete(wish));
    void ask(scope, attribute, wanted);
  }
  open.forEach(({ grant }) => grant());
}

async function ask(scope: string, attribute: string, wishes: Wish[]) {
  const questions = wishes.map(({ question }) => question);
  const { from, points = 0 } = questions[0] ?? {};
  const range = {
    since: from === undefined ? null : iso(from),
    until: iso(Math.max(...questions.map(({ to }) => to))),
  };
  const url = api("series", scope, { attribute, by: "node", points, with: "weighted_mean", ...range });
  // After a failure each card asks alone, and gets its own answer.
  const { series } = await get<{ series: (Series & { node: string })[] }>(url).catch(() => ({ series: [] }));
  const byNode = new Map(series.map((one) => [one.node, one]));
  for (const { node, grant } of wishes) {
    const own = byNode.get(node);
    // The steps fit the longest history, and may be too coarse for a short one.
    grant(from === undefined && (own?.buckets.length ?? 0) < points / 8 ? undefined : own);
  }
}
