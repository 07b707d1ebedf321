/** Which nodes a person should look at first. */

import { firingNodes } from "../alerts/firing";
import { api, get, storeNow } from "../api/client";
import type { BriefNode, Series } from "../api/types";
import { headlineOf } from "../display/headline";
import { iso } from "../state/range";
import { useLoad } from "../state/useGet";

/** In order of urgency. */
export const CONCERNS = ["firing", "alarm", "stale", "silent", "unavailable"] as const;
export type Concern = (typeof CONCERNS)[number];

const QUIET_MS = 3 * 3_600_000;
/** Fewer readings than this show no rhythm. */
const MIN_ITEMS = 10;
const MAX_CHECKS = 30;

/** Tells for each of these leaves what is wrong with it, if anything. */
export function useConcerns(leaves: BriefNode[]): (node: BriefNode) => Concern | undefined {
  const silent = useSilent(leaves);
  const firing = firingNodes.value;
  return (node) => {
    if (firing.has(node.name)) return "firing";
    const tone = headlineOf(node)?.tone;
    if (tone === "alarm") return tone;
    if (node.stats?.stale) return "stale";
    if (tone === "unavailable") return tone;
    return silent.includes(node.name) && isQuiet(node) ? "silent" : undefined;
  };
}

function isQuiet({ latest }: BriefNode): boolean {
  return latest ? storeNow() - Date.parse(latest.time) > QUIET_MS : false;
}

/** Few nodes have `expect_every`. Of the others, those are silent that the store finds to be in an outage now. */
function useSilent(leaves: BriefNode[]): string[] {
  // Where nothing reports at all, the nodes are an archive.
  const alive = leaves.some((leaf) => leaf.latest && !isQuiet(leaf));
  const suspects = leaves
    .filter((leaf) => alive && isQuiet(leaf) && !leaf.stats?.stale && (leaf.stats?.items ?? 0) >= MIN_ITEMS)
    .sort((a, b) => Date.parse(b.latest?.time ?? "") - Date.parse(a.latest?.time ?? ""))
    .flatMap((leaf) => {
      const display = headlineOf(leaf)?.display;
      return display && display.kind !== "state" ? { name: leaf.name, attribute: display.field } : [];
    })
    .slice(0, MAX_CHECKS);

  async function check(signal: AbortSignal) {
    const now = storeNow();
    const lastMinute = { since: iso(now - 60_000), until: iso(now), bucket: "1h", with: "weighted_mean" };
    const replies = suspects.map(async ({ name, attribute }) => {
      const { buckets } = await get<Series>(api("series", name, { attribute, ...lastMinute }), signal);
      return buckets.length ? [] : name;
    });
    return (await Promise.all(replies)).flat();
  }
  return useLoad(suspects.length ? JSON.stringify(suspects) : null, check, { everyMs: 300_000 }).data ?? [];
}
