import type { BriefNode } from "../api/types";
import { plural } from "../lib/format";

/** Marks a node that holds items whose times suggest a wrong clock. */
export function ClockBadge({ node: { stats } }: { node: BriefNode }) {
  const counts = [
    stats?.items_ahead && `${plural(stats.items_ahead, "item")} dated over 5 minutes ahead`,
    stats?.items_behind && `${plural(stats.items_behind, "item")} dated over 5 years back`,
  ].filter(Boolean);
  if (!counts.length) return null;
  return (
    <span class="badge warn" title={`A clock may be wrong: ${counts.join(", and ")}`}>
      clock
    </span>
  );
}
