import { useState } from "preact/hooks";
import { api } from "../api/client";
import { isGuestAccount } from "../api/share";
import type { AuditEntry } from "../api/types";
import { plural } from "../lib/format";
import { useGet } from "../state/useGet";
import { Options } from "../widgets/Form";
import { Await, Badge, Empty, Panel } from "../widgets/layout";
import { Time } from "../widgets/Time";

const PAGE_SIZE = 25;
const ACTIONS: Record<string, string> = {
  read: "Read",
  refused: "Was refused",
  affiliate: "Changed access",
  approve: "Approved a request",
  deny: "Denied a request",
  create_token: "Made a token or link",
  revoke_token: "Revoked a token or link",
  configure: "Changed settings",
  create: "Created",
  move: "Moved",
  rename: "Renamed",
  delete: "Deleted",
  delete_range: "Deleted a range",
  purge: "Purged",
  retract: "Retracted",
  put_processor: "Declared a processor",
  delete_processor: "Deleted a processor",
  remove_account: "Removed an account",
};

/** Who did what at and below a node; "" is the whole store. */
export function AuditTrail({ name }: { name: string }) {
  const [query, setQuery] = useState({ action: "", jid: "", cursors: [] as string[] });
  const { action, jid, cursors } = query;
  const url = api("audit", name, { action, jid, limit: PAGE_SIZE, cursor: cursors.at(-1) });
  const loaded = useGet<{ entries: AuditEntry[]; next: string | null }>(url, { everyMs: 5000 });
  const filters = (
    <>
      <input
        type="search"
        aria-label="Only this account"
        placeholder="Any account"
        onChange={(event) => setQuery({ action, jid: event.currentTarget.value.trim(), cursors: [] })}
      />
      <select
        aria-label="Only this action"
        onChange={(event) => setQuery({ action: event.currentTarget.value, jid, cursors: [] })}
      >
        <Options options={{ "": "Any action", ...ACTIONS }} />
      </select>
    </>
  );
  return (
    <Panel title="Audit trail" actions={filters}>
      <Await loaded={loaded}>
        {({ entries, next }) => (
          <>
            {entries.length ? (
              <ul class="tasks">{entries.map(row)}</ul>
            ) : (
              <Empty>Nothing is recorded. Reads are recorded only in private collections.</Empty>
            )}
            {(next || cursors.length > 0) && (
              <div class="row pager">
                {cursors.length > 0 && (
                  <button onClick={() => setQuery({ ...query, cursors: cursors.slice(0, -1) })}>Newer</button>
                )}
                {next && !loaded.outdated && (
                  <button onClick={() => setQuery({ ...query, cursors: [...cursors, next] })}>Older</button>
                )}
              </div>
            )}
          </>
        )}
      </Await>
    </Panel>
  );
}

function row({ time, jid, action, node, subject, details, count }: AuditEntry) {
  const facts = Object.entries(details ?? {})
    .filter(([, value]) => value !== null && value !== false)
    .map(([key, value]) => `${key}: ${typeof value === "string" ? value : JSON.stringify(value)}`);
  return (
    <li>
      <div>
        {jid ?? "The operator"}: {ACTIONS[action] ?? action} {node && <code>{node}</code>}
        <small>{[subject, ...facts, count > 1 && plural(count, "time")].filter(Boolean).join(", ")}</small>
      </div>
      {jid && isGuestAccount(jid) && <Badge>guest</Badge>}
      {action === "refused" && <Badge tone="warn">refused</Badge>}
      <small>
        <Time time={time} />
      </small>
    </li>
  );
}
