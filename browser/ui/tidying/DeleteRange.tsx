import { api, Problem, request, send, type Query } from "../api/client";
import type { BriefNode, Erasure } from "../api/types";
import { formatTime, plural } from "../lib/format";
import { Copies, ERASE_HINT } from "../node/removal";
import { showNotice } from "../state/notices";
import { currentRange, iso, resolve } from "../state/range";
import { confirm, notify } from "../widgets/dialog";
import { Input, instant, optional, Switch, text } from "../widgets/Form";
import { Warnings } from "../widgets/Notices";
import { Preview } from "../widgets/Preview";

interface Deletion extends Partial<Erasure> {
  deleted: number;
  summarized?: number;
}

const local = (time?: number) => (time === undefined ? "" : formatTime(time).replace(" ", "T"));

function amount({ deleted, summarized }: Deletion): string {
  return `${plural(deleted, "item")}${summarized ? ` and the summaries of ${plural(summarized, "reading")}` : ""}`;
}

/** It starts with the range that the page shows, so a drag across the chart selects what to delete. */
export function openDeleteRange({ name }: BriefNode): void {
  const range = currentRange();
  const shown = { since: resolve(range.since), until: resolve(range.until) };
  // A field has no zone and no fractions, so an end that was not touched is taken from the page.
  const end = (data: FormData, key: "since" | "until") => {
    const [time, given] = [shown[key], instant(data, key)];
    return time !== undefined && given === new Date(local(time)).toISOString() ? iso(time) : given;
  };
  const read = (data: FormData): Query => ({
    since: end(data, "since"),
    until: end(data, "until"),
    where: optional(data, "where") && text(data, "where"),
  });
  let counted: string | undefined;
  async function count(data: FormData, signal: AbortSignal): Promise<Deletion | null> {
    if (!Object.values(read(data)).some(Boolean)) return null;
    const reply = await request(api("items", name, { ...read(data), dry_run: true }), { method: "DELETE", signal });
    const deletion: Deletion = await reply.json();
    counted = JSON.stringify(read(data));
    return deletion;
  }
  const question = (
    <>
      <div class="columns">
        <Input label="From" name="since" type="datetime-local" step={1} defaultValue={local(shown.since)} />
        <Input label="Up to" name="until" type="datetime-local" step={1} defaultValue={local(shown.until)} />
      </div>
      <Input label="Only where" name="where" class="mono" placeholder="value > 100" />
      <Preview load={count} fields={["since", "until", "where"]}>
        {(deletion) =>
          deletion ? (
            <>
              <p>{`This deletes ${amount(deletion)} from ${name}, and cannot be undone.`}</p>
              <Warnings warnings={deletion.warnings ?? []} />
            </>
          ) : (
            <p>Give times or a filter. You can also drag across the chart first.</p>
          )
        }
      </Preview>
      <Switch label="Erase" name="erase" hint={ERASE_HINT} />
    </>
  );
  confirm("Delete", question, async (data) => {
    // Enter in a field must not delete what nobody has seen counted.
    if (counted !== JSON.stringify(read(data))) throw new Problem("Nothing was deleted. Check the count above first.");
    const url = api("items", name, { ...read(data), erase: data.has("erase") || null });
    const deletion = await send<Deletion>("DELETE", url);
    const { copies = data.has("erase") ? [] : undefined, warnings = [] } = deletion;
    const title = `${copies ? "Erased" : "Deleted"} ${amount(deletion)}`;
    if (!copies && !warnings.length) return notify(title);
    showNotice({ node: name, topic: "range", title, warnings, details: copies && <Copies copies={copies} /> });
  });
}
