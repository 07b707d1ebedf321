import type { ComponentChildren } from "preact";
import { api, send, type Query } from "../api/client";
import type { Erasure, NodeInfo } from "../api/types";
import { plural } from "../lib/format";
import { showNotice } from "../state/notices";
import { go, itemHref, nodeHref } from "../state/route";
import { confirm, notify } from "../widgets/dialog";
import { Checkbox, Switch } from "../widgets/Form";
import { NodeLink, Panel, Table } from "../widgets/layout";

const SHOWN_IDS = 20;
export const ERASE_HINT =
  "Also removes the bytes from the database's files. On a large store this takes minutes, and publishing waits.";

interface Removal {
  verb: string;
  question: ComponentChildren;
  route: "nodes" | "items";
  name: string;
  query: (data: FormData) => Query;
  /** What is removed, to follow the word "Erased". */
  subject: string;
  /** The message after a removal without erasure. */
  done: string;
  /** The node to open afterwards. Without it, the view stays. */
  next?: string;
}

/** Asks before removing nodes or items, offers to erase them, and reports the copies that an erasure left. */
export function confirmRemoval({ verb, question, route, name, query, subject, done, next }: Removal): void {
  const body = (
    <>
      {question}
      <Switch label="Erase" name="erase" hint={ERASE_HINT} />
    </>
  );
  confirm(verb, body, async (data) => {
    const url = api(route, name, { ...query(data), erase: data.has("erase") || null });
    const erasure = await send<Erasure | undefined>("DELETE", url);
    if (erasure) {
      const title = `Erased ${subject}`;
      const details = <Copies copies={erasure.copies} />;
      showNotice({ node: next ?? name, topic: title, title, warnings: erasure.warnings, details });
    } else {
      notify(done);
    }
    if (next !== undefined) go(nodeHref(next));
  });
}

export function Copies({ copies }: Pick<Erasure, "copies">) {
  if (!copies.length) return <p>The store knows of no copies made by processors.</p>;
  const withIds = copies.some(({ ids }) => ids.length);
  return (
    <>
      <p>Processors made copies, which were not erased:</p>
      <Table columns={["Node", "Made by", withIds && "Items"]}>
        {copies.map(({ node, processor, ids }) => (
          <tr class="wraps">
            <td class="clip">
              <NodeLink name={node} />
            </td>
            <td class="clip">{processor && `the processor ${processor}`}</td>
            {withIds && (
              <td class="prose">
                {ids
                  .slice(0, SHOWN_IDS)
                  .map((id, index) => [index > 0 && ", ", <a href={itemHref({ node, id })}>{id}</a>])}
                {ids.length > SHOWN_IDS && ` and ${ids.length - SHOWN_IDS} more`}
              </td>
            )}
          </tr>
        ))}
      </Table>
    </>
  );
}

export function RemovalPanel({ node }: { node: NodeInfo }) {
  const { name } = node;
  const collection = node.kind === "collection";
  const items = plural(node.stats?.items ?? 0, "item");
  const purge = () =>
    confirmRemoval({
      verb: "Purge",
      question: <p>{`This removes ${items} from ${name}, and cannot be undone.`}</p>,
      route: "items",
      name,
      query: () => ({ all: true }),
      subject: `the items of ${name}`,
      done: `Purged ${name}`,
    });
  const remove = () =>
    confirmRemoval({
      verb: "Delete",
      question: (
        <>
          <p>{`This deletes ${name}${collection ? "" : ` and its ${items}`}, and cannot be undone.`}</p>
          {collection && <Checkbox label="Also delete every node inside it, with their items" name="recursive" />}
        </>
      ),
      route: "nodes",
      name,
      query: (data) => ({ recursive: data.has("recursive") }),
      subject: name,
      done: `Deleted ${name}`,
      next: node.parent ?? "",
    });
  return (
    <Panel title="Remove">
      <div class="row padded">
        {!collection && (
          <button class="danger" onClick={purge}>
            Purge all items…
          </button>
        )}
        <button class="danger" onClick={remove}>
          Delete this node…
        </button>
      </div>
    </Panel>
  );
}
