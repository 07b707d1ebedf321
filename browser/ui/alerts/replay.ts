/** When an alert would have fired in the past. The store judges each reading; only the timing is worked out here. */

import { api, get } from "../api/client";
import type { Item, ItemPage } from "../api/types";
import { iso, type Period } from "../state/range";

/** In seconds, as in an alert's definition. */
export interface Rule {
  where?: string;
  for?: number;
  clear?: string;
  silent_for?: number;
}

export interface Spell extends Period {
  node: string;
  reason: "condition" | "silence";
}

/** Each leaf gets a share of so many requests. */
const MAX_REQUESTS = 60;

class TooManyReadings extends Error {}

/** `partial` says that the readings were too many, and the later ones were not all looked at. */
export async function replay(
  leaves: string[],
  rule: Rule,
  period: Period,
  signal: AbortSignal,
): Promise<{ spells: Spell[]; partial: boolean }> {
  const spells: Spell[] = [];
  let partial = false;
  for (const node of leaves) {
    let requests = MAX_REQUESTS / leaves.length;
    const seek: Seek = (where, limit) =>
      seeker(rule.where, (since) => {
        if (requests-- <= 0) throw new TooManyReadings();
        const query = { where, since: iso(since), until: iso(period.to), order: "asc", limit };
        return (cursor) => get<ItemPage>(api("items", node, { ...query, cursor }), signal);
      });
    try {
      for await (const spell of conditionSpells(rule, period, seek))
        spells.push({ ...spell, node, reason: "condition" });
      for await (const spell of silences(rule, period, seek)) spells.push({ ...spell, node, reason: "silence" });
    } catch (error) {
      if (!(error instanceof TooManyReadings)) throw error;
      partial = true;
    }
  }
  return { spells: spells.sort((a, b) => b.from - a.from), partial };
}

/** The time of the first reading after a time, or Infinity. The times asked for must not go back. */
type Next = (after: number) => Promise<number>;
type Seek = (where: string | undefined, pageSize: number) => Next;

function seeker(condition: string | undefined, ask: (since: number) => (cursor?: string) => Promise<ItemPage>): Next {
  let times: number[] = [];
  let [seen, more] = [-Infinity, true];
  return async (after) => {
    for (;;) {
      const found = times.find((time) => time > after);
      if (found !== undefined || !more) return found ?? Infinity;
      const read = ask(Math.max(after, seen) + 1);
      let page = await read();
      while (!page.items.length && page.next) page = await read(page.next);
      times = page.items.filter((item) => isReading(item, condition)).map(({ time }) => Date.parse(time));
      seen = Date.parse(page.items.at(-1)?.time ?? "");
      more = page.next !== null;
    }
  };
}

/** An alert passes over these words, unless its condition names them. */
function isReading({ attributes }: Item, condition = "value"): boolean {
  return !Object.entries(attributes).some(
    ([name, value]) =>
      (value === "unavailable" || value === "unknown") && condition.includes(name) && !condition.includes(`'${value}'`),
  );
}

async function* conditionSpells({ where, clear, for: hold = 0 }: Rule, { from, to }: Period, seek: Seek) {
  if (!where) return;
  const [matches, fails] = [seek(where, 200), seek(`NOT (${where})`, 200)];
  const clears = clear ? seek(`(${clear}) AND NOT (${where})`, 200) : fails;
  for (let time = from; time < to;) {
    const start = await matches(time);
    const fired = start + hold * 1000;
    if (fired > to) return;
    time = await fails(start);
    if (time < fired) continue;
    time = await clears(start);
    yield { from: fired, to: Math.min(time, to) };
  }
}

async function* silences({ silent_for: seconds }: Rule, { from, to }: Period, seek: Seek) {
  if (!seconds) return;
  const readings = seek(undefined, 1000);
  for (let time = await readings(from); time < to;) {
    const fired = time + seconds * 1000;
    time = await readings(time);
    if (Math.min(time, to) > fired) yield { from: fired, to: Math.min(time, to) };
  }
}
