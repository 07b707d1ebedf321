import { api } from "../api/client";
import type { BriefNode, Series } from "../api/types";
import { useGet } from "../state/useGet";
import { currentRange } from "../widgets/TimeRange";

/** A series reads every item in its range, and a page has many cards. */
const MAX_ITEMS_FOR_ALL_TIME = 20_000;

/** The shape of a number in the URL's time range. Without one, a large node shows its last day. */
export function Sparkline({ node: { name: node, stats }, attribute }: { node: BriefNode; attribute: string }) {
  const { since, until } = currentRange();
  const fallback = !until && (stats?.items ?? 0) > MAX_ITEMS_FOR_ALL_TIME ? "24h" : null;
  const url = api("series", node, { attribute, points: 120, since: since ?? fallback, until });
  const buckets = useGet<Series>(url, { on: node, cooldownMs: 15_000 }).data?.buckets ?? [];
  if (buckets.length < 2) return null;
  const scale = (values: number[], size: number) => {
    const [least, most] = [Math.min(...values), Math.max(...values)];
    return values.map((value) => (most > least ? ((value - least) / (most - least)) * size : size / 2));
  };
  const xs = scale(
    buckets.map(({ time }) => Date.parse(time)),
    100,
  );
  const ys = scale(
    buckets.map(({ mean }) => mean),
    24,
  );
  const line = xs.map((x, index) => `${x},${26 - (ys[index] ?? 0)}`).join(" ");
  return (
    <svg class="sparkline" viewBox="0 0 100 30" preserveAspectRatio="none" aria-hidden="true">
      <polygon points={`0,30 ${line} 100,30`} />
      <polyline points={line} />
    </svg>
  );
}
