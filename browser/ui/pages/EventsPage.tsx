import { useState } from "preact/hooks";
import { api } from "../api/client";
import type { StoreEvent, Subscriptions } from "../api/types";
import { describeItem } from "../display/headline";
import { formatTime, plural } from "../lib/format";
import { isWithin } from "../state/catalog";
import { feed, type FeedEntry } from "../state/feed";
import { go, hrefWith, itemHref, route } from "../state/route";
import { useGet } from "../state/useGet";
import { Options } from "../widgets/Form";
import { Badge, Empty, NodeLink, PageHeader, Panel, PauseButton, Table } from "../widgets/layout";

const SHOWN = 200;
const SOURCES = { "": "All nodes", subscribed: "Nodes I subscribe to" };
const TONES = { item: undefined, node: "good", retract: "bad", purge: "bad", stale: "warn", gap: "warn" } as const;

export function EventsPage() {
  const [frozen, setFrozen] = useState<FeedEntry[]>();
  const { from = "" } = route.value.query;
  const own = useGet<Subscriptions>(from ? api("subscriptions") : null).data?.subscriptions ?? [];
  const scopes = own.filter(({ state }) => state === "subscribed").map(({ node }) => node ?? "");
  const entries = (frozen ?? feed.value).filter(
    ({ event }) => !from || scopes.some((scope) => isWithin(event.node, scope)),
  );
  const actions = (
    <>
      <select
        aria-label="Events from"
        value={from}
        onChange={(event) => go(hrefWith({ from: event.currentTarget.value }))}
      >
        <Options options={SOURCES} />
      </select>
      <PauseButton paused={frozen !== undefined} onToggle={() => setFrozen(frozen ? undefined : feed.value)} />
    </>
  );
  return (
    <>
      <PageHeader title="Events" />
      <Panel title="Since this page was opened" actions={actions}>
        {entries.length ? (
          <Table columns={["Heard", "Event", "Node", "What"]}>
            {entries.slice(0, SHOWN).map(({ key, received, event, skipped }) => (
              <tr key={key} class="wraps">
                <td>{formatTime(received).slice(-8)}</td>
                <td>
                  <Badge tone={TONES[event.type]}>{event.type}</Badge>
                </td>
                <td class="clip">
                  <NodeLink name={event.node} />
                </td>
                <td class="clip wide">
                  {describe(event)}
                  {skipped > 0 && <span class="muted"> after {skipped} more</span>}
                </td>
              </tr>
            ))}
          </Table>
        ) : (
          <Empty>Nothing has happened yet. New items and changes appear here.</Empty>
        )}
      </Panel>
    </>
  );
}

function describe(event: StoreEvent) {
  switch (event.type) {
    case "item":
      return <a href={itemHref(event.item)}>{describeItem(event.item).trim() || "empty"}</a>;
    case "retract":
      return `${plural(event.ids.length, "item")} removed`;
    case "node":
      return event.change;
    case "purge":
      return "all items removed";
    case "stale":
      return "silent for longer than expected";
    case "gap":
      return "items were removed before this page saw them";
  }
}
