import { api, me, send } from "../api/client";
import type { Token } from "../api/types";
import { go, hrefWith, route } from "../state/route";
import { useGet } from "../state/useGet";
import { closeDialog, confirm, openDialog } from "../widgets/dialog";
import { deadline, Form, Input, optional, Select } from "../widgets/Form";
import { Icon } from "../widgets/Icon";
import { Await, Badge, Code, Empty, NodeLink, PageHeader, Panel, Table } from "../widgets/layout";
import { Age, Time } from "../widgets/Time";

const ACCESS = { full: "Everything you may do", read: "Read only", publish: "Publish only" };

export function TokensPage() {
  const { jid, subtree } = route.value.query;
  const loaded = useGet<{ tokens: Token[] }>(api("tokens", "", { jid }));
  const create = (
    <button class="primary" onClick={() => openDialog("New token", <TokenForm subtree={subtree} jid={jid} />)}>
      <Icon name="plus" /> New token
    </button>
  );
  const account = me.value?.admin && (
    <input
      aria-label="Show the tokens of"
      placeholder="Another account"
      defaultValue={jid}
      onChange={(event) => go(hrefWith({ jid: event.currentTarget.value.trim() }))}
    />
  );
  return (
    <>
      <PageHeader title="Tokens" actions={create}>
        A token lets a script or a device act for you over HTTP.
      </PageHeader>
      <Panel title={jid ? `Tokens of ${jid}` : "Your tokens"} actions={account}>
        <Await loaded={loaded}>
          {({ tokens }) =>
            tokens.length ? (
              <Table columns={["Label", "May", "On", "Created", "Expires", "Actions"]}>
                {tokens.map((token) => (
                  <Row key={token.id} token={token} all={tokens} />
                ))}
              </Table>
            ) : (
              <Empty>No tokens.</Empty>
            )
          }
        </Await>
      </Panel>
    </>
  );
}

const nameOf = (token: Token) => token.label ?? token.id;

/** The tokens that end with one: those that it made, and those that they made. */
function dependants({ id }: Token, all: Token[]): Token[] {
  return all.filter(({ made_by }) => made_by === id).flatMap((made) => [made, ...dependants(made, all)]);
}

function Row({ token, all }: { token: Token; all: Token[] }) {
  const name = nameOf(token);
  const maker = all.find(({ id }) => id === token.made_by);
  const current = token.id === me.value?.token.id;
  const effect = `Whatever uses “${name}” stops working at once${current ? ", this browser included" : ""}.`;
  function revoke() {
    const others = dependants(token, all).map(
      (other) => `“${nameOf(other)}”${other.id === me.value?.token.id ? " (this browser)" : ""}`,
    );
    const question = (
      <>
        <p>{effect}</p>
        {others.length > 0 && <p class="notice">These end with it: {others.join(", ")}.</p>}
      </>
    );
    confirm("Revoke", question, () => send("DELETE", api("tokens", token.id)));
  }
  return (
    <tr>
      <td class="prose">
        {name} {current && <Badge tone="good">this browser</Badge>} {token.admin && <Badge tone="warn">admin</Badge>}
        {token.made_by && <small class="below">ends with {maker ? nameOf(maker) : token.made_by}</small>}
      </td>
      <td>{token.access === "full" ? "everything" : token.access}</td>
      <td class="clip">
        <NodeLink name={token.subtree} />
      </td>
      <td>
        <Age time={token.created} />
      </td>
      <td>{token.expires ? <Age time={token.expires} /> : "never"}</td>
      <td class="actions">
        <button onClick={revoke}>Revoke…</button>
      </td>
    </tr>
  );
}

function TokenForm({ subtree, jid }: { subtree?: string; jid?: string }) {
  async function create(data: FormData) {
    const fields = Object.fromEntries(
      ["label", "access", "subtree", "jid"].map((name) => [name, optional(data, name)]),
    );
    const { token, made_by, expires } = await send<Token & { token: string }>("POST", api("tokens"), {
      ...fields,
      expires: deadline(data, "expires"),
    });
    openDialog(
      "Your new token",
      <div class="stack padded">
        <p>Copy it now. It is not shown again.</p>
        <Code text={token} label="the token" />
        {made_by && (
          <p class="notice">
            It cannot outlive the token that this browser signed in with, and is revoked with it.
            {expires && (
              <>
                {" "}
                It expires at <Time time={expires} />.
              </>
            )}
          </p>
        )}
      </div>,
    );
  }
  return (
    <Form submit="Create" action={create} onCancel={closeDialog}>
      <Input label="Label" name="label" placeholder="Kitchen sensor" autofocus />
      <div class="columns">
        <Select label="May do" name="access" options={ACCESS} initial={subtree && "publish"} />
        <Input label="Only in node" name="subtree" defaultValue={subtree} placeholder="all nodes" />
        <Input label="Expires after" name="expires" placeholder="never; or 90d" />
        {me.value?.admin && <Input label="For account" name="jid" defaultValue={jid} placeholder={me.value.jid} />}
      </div>
      {me.value?.token.admin && <p class="muted">The new token does not get the admin rights of this session.</p>}
    </Form>
  );
}
