/** The part of an alert's form that says whom it tells. */

import { useState } from "preact/hooks";
import type { Destination } from "../api/types";
import { server } from "../state/session";
import { Options } from "../widgets/Form";
import { Icon, IconButton } from "../widgets/Icon";

export const WEBHOOK_FORMATS = { ntfy: "ntfy", slack: "Slack", discord: "Discord", json: "Webhook with JSON" };
const CHATS = { xmpp: "Chat account", room: "Chat room" };

const isChat = (kind: string) => Object.hasOwn(CHATS, kind);

export function readDestinations(data: FormData): Destination[] {
  const kinds = data.getAll("destination-kind").map(String);
  return data.getAll("destination").flatMap((given, index): Destination | [] => {
    const [address, kind = "json"] = [String(given).trim(), kinds[index]];
    return !address ? [] : isChat(kind) ? { [kind]: address } : { webhook: address, format: kind };
  });
}

export function Destinations({ initial }: { initial: Destination[] }) {
  const [rows, setRows] = useState(() =>
    initial.map(({ xmpp, room, webhook, format = "json" }, key) => ({
      key,
      kind: xmpp ? "xmpp" : room ? "room" : format,
      address: xmpp ?? room ?? webhook ?? "",
    })),
  );
  const change = (key: number, changes: object) =>
    setRows((rows) => rows.map((row) => (row.key === key ? { ...row, ...changes } : row)));
  const add = () => setRows([...rows, { key: (rows.at(-1)?.key ?? 0) + 1, kind: "ntfy", address: "" }]);
  return (
    <fieldset>
      <legend>Tell</legend>
      {!rows.length && <p class="muted">Nobody: it only shows in this page's header.</p>}
      {rows.map(({ key, kind, address }, index) => (
        <div key={key} class="destination">
          <select
            name="destination-kind"
            aria-label={`Kind of destination ${index + 1}`}
            value={kind}
            onChange={(event) => change(key, { kind: event.currentTarget.value })}
          >
            <Options options={{ ...((server.value?.xmpp_domain || isChat(kind)) && CHATS), ...WEBHOOK_FORMATS }} />
          </select>
          <input
            name="destination"
            aria-label={`Address of destination ${index + 1}`}
            placeholder={isChat(kind) ? "name@example.org" : "https://…"}
            autocomplete="off"
            autocapitalize="off"
            value={address}
            onInput={(event) => change(key, { address: event.currentTarget.value })}
          />
          <IconButton
            icon="close"
            label={`Remove destination ${index + 1}`}
            onClick={() => setRows(rows.filter((row) => row.key !== key))}
          />
        </div>
      ))}
      <button type="button" class="link" onClick={add}>
        <Icon name="plus" /> Add a destination
      </button>
    </fieldset>
  );
}
