import { formatTime, parseSpan } from "../lib/format";
import { go, hrefWith, route } from "../state/route";
import { closeDialog, openDialog } from "./dialog";
import { Form, Input, instant, Options } from "./Form";
import { Problem } from "../api/client";

const PRESETS: Record<string, string> = {
  "": "All time",
  "5m": "Last 5 minutes",
  "1h": "Last hour",
  "6h": "Last 6 hours",
  "24h": "Last 24 hours",
  "7d": "Last 7 days",
  "30d": "Last 30 days",
  "365d": "Last year",
};

export interface Range {
  since?: string;
  until?: string;
}

/** The range in the URL. Each end is a time, or a span that means so long ago. */
export function currentRange(): Range {
  const { since, until } = route.value.query;
  return { since, until };
}

/** An end of a range in milliseconds since 1970. */
export function resolve(end: string | undefined): number | undefined {
  if (!end) return undefined;
  const time = Date.now() - parseSpan(end) * 1000 || Date.parse(end);
  return Number.isNaN(time) ? undefined : time;
}

export function showRange(since: number, until: number): void {
  go(hrefWith({ since: new Date(since).toISOString(), until: new Date(until).toISOString() }));
}

const local = (end: string | undefined) => (end ? formatTime(resolve(end) ?? end) : "");

export function TimeRange() {
  const { since = "", until } = currentRange();
  const preset = !until && Object.hasOwn(PRESETS, since);
  const chosen = { chosen: `${local(since) || "Start"} to ${local(until) || "now"}` };
  return (
    <div class="row range">
      <select
        aria-label="Time range"
        value={preset ? since : "chosen"}
        onChange={(event) => go(hrefWith({ since: event.currentTarget.value, until: null }))}
      >
        <Options options={preset ? PRESETS : { ...chosen, ...PRESETS }} />
      </select>
      <button type="button" onClick={() => openDialog("Time range", <RangeForm since={since} until={until} />)}>
        Dates…
      </button>
    </div>
  );
}

function RangeForm({ since, until }: Range) {
  async function apply(data: FormData) {
    const range = { since: instant(data, "since"), until: instant(data, "until") };
    if (range.since && range.until && range.since >= range.until) throw new Problem("“From” must be before “To”.");
    go(hrefWith(range));
    closeDialog();
  }
  return (
    <Form submit="Apply" action={apply} onCancel={closeDialog}>
      <div class="columns">
        <Input label="From" name="since" type="datetime-local" step={1} defaultValue={local(since)} autofocus />
        <Input
          label="To"
          name="until"
          type="datetime-local"
          step={1}
          defaultValue={local(until)}
          hint="Empty follows new items."
        />
      </div>
    </Form>
  );
}
