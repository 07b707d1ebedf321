import { Problem, storeNow } from "../api/client";
import { formatTime, parseSpan } from "../lib/format";
import { currentRange, isMidnight, neighbour, resolve, showPeriod, type Range } from "../state/range";
import { go, hrefWith } from "../state/route";
import { closeDialog, openDialog } from "./dialog";
import { Form, Input, instant, Options } from "./Form";
import { IconButton } from "./Icon";

export const PRESETS: Record<string, string> = {
  "": "All time",
  "5m": "Last 5 minutes",
  "1h": "Last hour",
  "6h": "Last 6 hours",
  "24h": "Last 24 hours",
  "7d": "Last 7 days",
  "30d": "Last 30 days",
  "365d": "Last year",
};

const local = (end: string | undefined) => (end ? formatTime(resolve(end) ?? end) : "");

export function TimeRange() {
  const { since = "", until } = currentRange();
  const preset = !until && Object.hasOwn(PRESETS, since);
  const chosen = { chosen: `${local(since) || "Start"} to ${local(until) || "now"}` };

  function step(direction: -1 | 1) {
    const now = storeNow();
    const period = neighbour({ from: resolve(since, now) ?? now, to: resolve(until, now) ?? now }, direction);
    // Stepping forward to the present follows new readings again.
    const length = period.to - period.from;
    const following = Object.keys(PRESETS).find((span) => parseSpan(span) * 1000 === length);
    const isPresent = direction === 1 && period.to > now - length / 2 && !isMidnight(period.to);
    if (following && isPresent) go(hrefWith({ since: following, until: null }));
    else showPeriod(period);
  }

  const isPast = (resolve(until) ?? Infinity) < storeNow();
  return (
    <div class="row range">
      {since && <IconButton icon="back" label="Previous period" onClick={() => step(-1)} />}
      <select
        aria-label="Time range"
        value={preset ? since : "chosen"}
        onChange={(event) => go(hrefWith({ since: event.currentTarget.value, until: null }))}
      >
        <Options options={preset ? PRESETS : { ...chosen, ...PRESETS }} />
      </select>
      {since && <IconButton icon="chevron" label="Next period" disabled={!isPast} onClick={() => step(1)} />}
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
