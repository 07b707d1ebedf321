import { api } from "../api/client";
import type { NodeInfo, Reader } from "../api/types";
import { nodeHref } from "../state/route";
import { useGet } from "../state/useGet";
import { Await, Badge, Empty, NodeLink, Panel, Table } from "../widgets/layout";
import { AccessSummary } from "./visibility";

const SHOWN = 500;
/** The least expected readers come first, so that a long list of accounts does not hide them. */
const ORDER: Reader["kind"][] = ["everyone", "processor", "copy", "account", "subscription", "token"];

export function Readers({ node }: { node: NodeInfo }) {
  const loaded = useGet<{ readers: Reader[] }>(api("readers", node.name), { poll: true, cooldownMs: 5000 });
  const closable = node.kind === "collection" && !node.private_collection && node.rights.grant;
  return (
    <Panel title="Who can read this">
      <p>
        <AccessSummary node={node} />{" "}
        {closable && <a href={nodeHref(node.name, { tab: "settings" })}>Make it private in the settings</a>}
      </p>
      <Await loaded={loaded}>
        {({ readers }) => (readers.length ? <ReaderTable readers={readers} /> : <Empty>Only admins.</Empty>)}
      </Await>
    </Panel>
  );
}

export function ReaderTable({ readers }: { readers: Reader[] }) {
  const shown = readers.toSorted((a, b) => ORDER.indexOf(a.kind) - ORDER.indexOf(b.kind)).slice(0, SHOWN);
  return (
    <>
      <Table columns={["Reader", "Account", "Node", "Why"]}>
        {shown.map(({ kind, id, jid, node, why }) => (
          <tr class="wraps">
            <td class="clip">
              <Badge tone={kind === "everyone" ? "warn" : undefined}>{kind}</Badge> {kind !== "subscription" && id}
            </td>
            <td class="clip">{jid}</td>
            <td class="clip">{node && <NodeLink name={node} />}</td>
            <td class="prose">{why}</td>
          </tr>
        ))}
      </Table>
      {readers.length > SHOWN && (
        <Empty>
          These are {SHOWN} of {readers.length.toLocaleString("en")}. <code>ctxstore access who</code> lists all.
        </Empty>
      )}
    </>
  );
}
