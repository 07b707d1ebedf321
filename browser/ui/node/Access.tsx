import { useState } from "preact/hooks";
import { api, me, send } from "../api/client";
import type { Affiliations, NodeInfo } from "../api/types";
import { useGet } from "../state/useGet";
import { confirm, report } from "../widgets/dialog";
import { Form, Input, optional, Options, Select, text } from "../widgets/Form";
import { Await, NodeLink, Panel, Table } from "../widgets/layout";
import { ACCESS_MODELS } from "./fields";

const ROLES: Record<string, string> = {
  member: "Member: reads",
  publisher: "Publisher: reads and publishes",
  "publish-only": "Publish only",
  owner: "Owner: does everything",
  outcast: "Outcast: does nothing",
};

export function Access({ node }: { node: NodeInfo }) {
  const url = api("affiliations", node.name);
  const loaded = useGet<Affiliations>(url);
  const [added, setAdded] = useState(0);
  const set = (jid: string, affiliation: string) => send("PATCH", url, { [jid]: affiliation });
  const change = (jid: string, affiliation: string) => {
    if (jid !== me.value?.jid) return report(set(jid, affiliation), `Changed the access of ${jid}`);
    confirm("Change your own access", <p>You may then be unable to manage {node.name}.</p>, () =>
      set(jid, affiliation),
    );
  };
  async function add(data: FormData) {
    await set(optional(data, "jid") ?? "", text(data, "affiliation"));
    setAdded(added + 1);
  }
  const row = ({ jid, affiliation, node: source }: Affiliations["affiliations"][number]) => {
    const own = source === node.name;
    const choose = ({ currentTarget: select }: { currentTarget: HTMLSelectElement }) => {
      void change(jid, select.value);
      // The list shows the change once the store has accepted it.
      select.value = affiliation;
    };
    return (
      <tr key={`${jid} ${source}`}>
        <td>{jid}</td>
        <td>
          {own ? (
            <select aria-label={`Affiliation of ${jid}`} value={affiliation} onChange={choose}>
              <Options options={ROLES} />
            </select>
          ) : (
            <span class="inherited">
              {ROLES[affiliation]}, inherited from <NodeLink name={source} />
            </span>
          )}
        </td>
        <td class="actions">{own && <button onClick={() => change(jid, "none")}>Remove</button>}</td>
      </tr>
    );
  };
  return (
    <>
      <Panel
        title="Access list"
        actions={<span class="muted">Who may read: {ACCESS_MODELS[node.access_model].toLowerCase()}</span>}
      >
        <Await loaded={loaded}>
          {({ affiliations }) => <Table columns={["Account", "Affiliation", "Actions"]}>{affiliations.map(row)}</Table>}
        </Await>
      </Panel>
      <Panel title="Add an account">
        <Form key={added} submit="Add" action={add}>
          <div class="columns">
            <Input label="Account" name="jid" placeholder="bob@example.org" required />
            <Select label="Role" name="affiliation" options={ROLES} />
          </div>
        </Form>
      </Panel>
    </>
  );
}
