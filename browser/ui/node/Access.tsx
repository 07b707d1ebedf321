import { useState } from "preact/hooks";
import { api, me, send } from "../api/client";
import type { Affiliations, NodeInfo } from "../api/types";
import { AuditTrail } from "../privacy/AuditTrail";
import { SharesPanel } from "../privacy/Share";
import { dismissNotice, showNotice } from "../state/notices";
import { useGet } from "../state/useGet";
import { confirm, report } from "../widgets/dialog";
import { Form, Input, optional, Options, Select, text } from "../widgets/Form";
import { Await, NodeLink, Panel, Table } from "../widgets/layout";
import { Readers } from "./Readers";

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
  const { grant } = node.rights;
  async function set(jid: string, affiliation: string) {
    const { warnings } = await send<{ warnings: string[] }>("PATCH", url, { [jid]: affiliation });
    const notice = { node: node.name, topic: `affiliation ${jid}` };
    const title = affiliation === "none" ? `Removed ${jid} from the list` : `Changed the access of ${jid}`;
    if (warnings.length) showNotice({ ...notice, title, warnings });
    else dismissNotice(notice);
  }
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
    // Without the right to grant, an owner can only remove or ban an account, and cannot lift a ban.
    const allowed = (role: string) => grant || role === affiliation || role === "outcast";
    const removable = own && (grant || affiliation !== "outcast");
    const roles = Object.fromEntries(Object.entries(ROLES).filter(([role]) => allowed(role)));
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
              <Options options={roles} />
            </select>
          ) : (
            <span class="inherited">
              {ROLES[affiliation]}, inherited from <NodeLink name={source} />
            </span>
          )}
        </td>
        <td class="actions">{removable && <button onClick={() => change(jid, "none")}>Remove</button>}</td>
      </tr>
    );
  };
  return (
    <>
      <Panel title="Access list">
        {!grant && node.private_collection && (
          <p class="muted">
            Only the owners of <NodeLink name={node.private_collection} /> can give access here.
          </p>
        )}
        <Await loaded={loaded}>
          {({ affiliations }) => <Table columns={["Account", "Affiliation", "Actions"]}>{affiliations.map(row)}</Table>}
        </Await>
      </Panel>
      {grant && (
        <Panel title="Add an account">
          <Form key={added} submit="Add" action={add}>
            <div class="columns">
              <Input label="Account" name="jid" placeholder="bob@example.org" required />
              <Select label="Role" name="affiliation" options={ROLES} />
            </div>
          </Form>
        </Panel>
      )}
      <SharesPanel node={node} />
      <Readers node={node} />
      <AuditTrail name={node.name} />
    </>
  );
}
