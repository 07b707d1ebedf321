import { storeNow } from "../api/client";
import { formatDuration, formatTime, plural } from "../lib/format";
import { findNode, sensorsBelow } from "../state/catalog";
import { Table } from "../widgets/layout";
import { Preview } from "../widgets/Preview";
import { readRule, RULE_FIELDS } from "./Condition";
import { replay } from "./replay";

const DAYS = 7;
const MAX_LEAVES = 12;
const SHOWN = 20;

/** When the alert in the surrounding form would have fired lately. */
export function AlertPreview({ from }: { from: string }) {
  const collection = findNode(from)?.kind === "collection";
  async function load(data: FormData, signal: AbortSignal) {
    const rule = readRule(data);
    if (!rule.where && !rule.silent_for) return null;
    const readable = sensorsBelow(from).filter((leaf) => leaf.rights.read);
    const leaves = collection ? readable.map(({ name }) => name) : [from];
    const period = { from: storeNow() - DAYS * 86_400_000, to: storeNow() + 1 };
    return { ...(await replay(leaves.slice(0, MAX_LEAVES), rule, period, signal)), period, leaves };
  }
  return (
    <Preview load={load} fields={RULE_FIELDS}>
      {(outcome) => {
        if (!outcome) return <p class="muted">Complete the condition to see when it would have fired.</p>;
        const { spells, partial, period, leaves } = outcome;
        const often = `${partial ? "at least " : ""}${plural(spells.length, "time")}`;
        const x = (time: number) => (1000 * (time - period.from)) / (period.to - period.from);
        return (
          <>
            <p>
              In the last {DAYS} days it would {spells.length || partial ? `have fired ${often}` : "not have fired"}.
              {partial && " There are too many readings to look at the later ones."}
              {leaves.length > MAX_LEAVES && ` That is for the first ${MAX_LEAVES} of ${leaves.length} nodes.`}
            </p>
            {spells.length > 0 && (
              <>
                <svg class="firing-times" viewBox="0 0 1003 1" preserveAspectRatio="none" aria-hidden="true">
                  {spells.map((spell) => (
                    <rect x={x(spell.from)} width={Math.max(3, x(spell.to) - x(spell.from))} height={1} />
                  ))}
                </svg>
                <Table columns={["Fired", "Lasted", collection && "Node"]}>
                  {spells.slice(0, SHOWN).map((spell) => (
                    <tr>
                      <td>{formatTime(spell.from)}</td>
                      <td>
                        {spell.to === period.to ? "until now" : formatDuration(spell.to - spell.from)}
                        {spell.reason === "silence" && ", silent"}
                      </td>
                      {collection && <td class="clip">{spell.node}</td>}
                    </tr>
                  ))}
                </Table>
              </>
            )}
          </>
        );
      }}
    </Preview>
  );
}
