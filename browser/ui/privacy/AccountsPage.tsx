/** For admins: what an account holds, removing it, and the whole store's audit trail. */

import { api, me, send } from "../api/client";
import type { Account, Token } from "../api/types";
import { showNotice } from "../state/notices";
import { go, href } from "../state/route";
import { useGet } from "../state/useGet";
import { confirm } from "../widgets/dialog";
import { Form, Input, optional } from "../widgets/Form";
import { Await, NodeLink, PageHeader, Panel, Properties } from "../widgets/layout";
import { Notices } from "../widgets/Notices";
import { AuditTrail } from "./AuditTrail";

/** No node's name has a line break. */
const NOTICES = "accounts\n";

export function AccountsPage() {
  const tokens = useGet<{ tokens: Token[] }>(api("tokens")).data?.tokens ?? [];
  const people = [...new Set(tokens.map(({ jid }) => jid))].filter((jid) => !jid.endsWith(".invalid")).sort();
  return (
    <>
      <PageHeader title="Accounts">The store keeps no list of accounts. These have a token or a session.</PageHeader>
      <Notices node={NOTICES} />
      <Panel title="Find an account">
        <div class="row padded">
          {people.map((jid) => (
            <a class="button" href={href("accounts", jid)}>
              {jid}
            </a>
          ))}
        </div>
        <Form submit="Show" action={async (data) => go(href("accounts", optional(data, "jid")))}>
          <Input label="Another account" name="jid" placeholder="bob@example.org" required />
        </Form>
      </Panel>
      <AuditTrail name="" />
    </>
  );
}

export function AccountPage({ jid }: { jid: string }) {
  const loaded = useGet<Account>(api("accounts", jid));
  const above = (
    <nav class="breadcrumbs" aria-label="Path">
      <a href={href("accounts")}>Accounts</a>
    </nav>
  );
  const account = loaded.data;
  const actions = account && (
    <button class="danger" onClick={() => confirmRemoval(account)}>
      Remove this account…
    </button>
  );
  const list = (texts: string[]) => texts.join(", ") || "none";
  return (
    <>
      <PageHeader title={jid} above={above} actions={actions} />
      <Panel title="What it holds">
        <Await loaded={loaded}>
          {({ admin, tokens, affiliations, subscriptions, processors, directory_entries, sole_owner_of }) => (
            <Properties
              rows={[
                ["Admin", admin ? "yes, by the configuration" : null],
                ["Tokens", list(tokens.map(({ id, label }) => label ?? id))],
                ...affiliations.map(({ node, affiliation }) => [affiliation, <NodeLink name={node} />] as const),
                ["Subscriptions", list(subscriptions.map(({ node }) => node ?? "all nodes"))],
                ["Processors", list(processors)],
                ["Directory entries", list(directory_entries)],
                ["Only owner of", list(sole_owner_of)],
              ]}
            />
          )}
        </Await>
      </Panel>
    </>
  );
}

function confirmRemoval({ jid, sole_owner_of: owned }: Account): void {
  const question = (
    <>
      <p>
        This ends the tokens, sessions, rights, subscriptions and processors of {jid}, and cannot be undone. Its items
        stay. It bans nobody: if the account is on an XMPP server, delete it there too.
      </p>
      {(owned.length > 0 || jid === me.value?.jid) && (
        <Input
          label="New owner"
          name="to"
          defaultValue={me.value?.jid}
          hint={`Of ${owned.join(", ") || "its nodes"}.`}
          required
        />
      )}
    </>
  );
  confirm("Remove", question, async (data) => {
    const url = api("accounts", jid, { to: optional(data, "to") });
    const { handed_to: heir, warnings } = await send<{ handed_to: string; warnings: string[] }>("DELETE", url);
    const details = owned.length > 0 && <p>{`${heir} now owns ${owned.join(", ")}.`}</p>;
    showNotice({ node: NOTICES, topic: jid, title: `Removed ${jid}`, warnings, details });
    go(href("accounts"));
  });
}
