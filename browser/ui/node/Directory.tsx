import { api, send } from "../api/client";
import type { Item, NodeInfo, Participant } from "../api/types";
import { plural } from "../lib/format";
import { useGet } from "../state/useGet";
import { notify, report } from "../widgets/dialog";
import { Badge, Chips, Empty, NodeLink, Panel, Table } from "../widgets/layout";
import { Age } from "../widgets/Time";

const SHOWN = 100;

/** The producers and consumers that have said they are present at or below a node. */
export function Directory({ node }: { node: NodeInfo }) {
  const loaded = useGet<{ participants: Participant[] }>(api("directory", node.name), { poll: true, cooldownMs: 5000 });
  const participants = loaded.data?.participants ?? [];
  if (!participants.length) return null;
  const collection = node.kind === "collection";
  async function readNow() {
    const { items, silent } = await send<{ items: Item[]; silent: string[] }>("POST", api("fresh"), {
      nodes: [node.name],
    });
    if (silent.length) notify(`No answer for ${silent.join(", ")}`, true);
    else notify(`Read ${plural(items.length, "fresh value")}`);
  }
  const onDemand = participants.some(({ on_demand }) => on_demand);
  return (
    <Panel title="Present" actions={onDemand && <button onClick={() => report(readNow())}>Read now</button>}>
      <Table columns={["Name", "Role", collection && "Node", "Account", "Attributes", "Since"]}>
        {participants.slice(0, SHOWN).map(({ name, role, on_demand, node, jid, attributes, since }) => (
          <tr>
            <td class="clip">{name}</td>
            <td>
              {role} {on_demand && <Badge>on demand</Badge>}
            </td>
            {collection && (
              <td class="clip">
                <NodeLink name={node} />
              </td>
            )}
            <td>{jid}</td>
            <td>
              <Chips attributes={attributes} most={3} />
            </td>
            <td>
              <Age time={since} />
            </td>
          </tr>
        ))}
      </Table>
      {participants.length > SHOWN && (
        <Empty>
          These are {SHOWN} of {participants.length}.
        </Empty>
      )}
    </Panel>
  );
}
