import { useState } from "preact/hooks";
import type { BriefNode } from "../api/types";
import { plural } from "../lib/format";
import { isDashboard, nodesBelow } from "../state/catalog";
import { closeDialog, openDialog } from "./dialog";
import { Input } from "./Form";
import { NodeIcon } from "./Icon";
import { Empty } from "./layout";

const SHOWN = 50;

interface Props {
  admits: (node: BriefNode) => boolean;
  onPick: (name: string) => void;
}

/** Lets the user choose one of the nodes that they may read. */
export function pickNode(title: string, admits: Props["admits"], onPick: Props["onPick"]): void {
  openDialog(title, <NodePicker admits={admits} onPick={onPick} />);
}

function NodePicker({ admits, onPick }: Props) {
  const [filter, setFilter] = useState("");
  const words = filter.toLowerCase().split(/\s+/);
  const found = nodesBelow("").filter((node) => {
    const text = `${node.name} ${node.title ?? ""}`.toLowerCase();
    return node.rights.read && !isDashboard(node) && admits(node) && words.every((word) => text.includes(word));
  });
  const pick = ({ name }: BriefNode) => {
    closeDialog();
    onPick(name);
  };
  return (
    <form
      class="form"
      onSubmit={(event) => {
        event.preventDefault();
        if (found[0]) pick(found[0]);
      }}
    >
      <Input
        label="Find a node"
        name="filter"
        type="search"
        autofocus
        onInput={(event) => setFilter(event.currentTarget.value)}
      />
      <ul class="picker">
        {found.slice(0, SHOWN).map((node) => (
          <li key={node.name}>
            <button type="button" onClick={() => pick(node)}>
              <NodeIcon node={node} /> <span>{node.name}</span> <span class="muted">{node.title}</span>
            </button>
          </li>
        ))}
      </ul>
      {found.length === 0 && <Empty>No node matches.</Empty>}
      {found.length > SHOWN && <Empty>Type to narrow down {plural(found.length, "node")}.</Empty>}
    </form>
  );
}
