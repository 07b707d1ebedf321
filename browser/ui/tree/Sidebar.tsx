import { useEffect, useMemo, useRef, useState } from "preact/hooks";
import { isGuest } from "../api/share";
import { plural } from "../lib/format";
import { openCreate } from "../node/CreateForm";
import { ancestors, catalogState, children, findNode, nodeCount } from "../state/catalog";
import { route } from "../state/route";
import { IconButton } from "../widgets/Icon";
import { Alert, Empty } from "../widgets/layout";
import { flatten, filterTree } from "./rows";
import { Tree } from "./Tree";

/** A store with no more nodes than this starts with its whole tree open. */
const SMALL_STORE = 100;

type Toggles = ReadonlyMap<string, boolean>;

export function Sidebar() {
  const [filter, setFilter] = useState("");
  const [toggles, setToggles] = useState<Toggles>(new Map());
  // Matches start open, whatever was closed before.
  const [matchToggles, setMatchToggles] = useState<Toggles>(new Map());
  const tree = useRef<HTMLDivElement>(null);
  const all = children.value;
  const small = nodeCount.value <= SMALL_STORE;
  const { page, name } = route.value;
  const selected = page === "nodes" || page === "item" ? name : "";
  const known = findNode(selected) !== undefined;

  useEffect(() => {
    setToggles((old) => new Map([...old, ...ancestors(selected).map((name) => [name, true] as const)]));
  }, [selected, known]);

  const rows = useMemo(
    () =>
      filter
        ? flatten(filterTree(all, filter), (node) => matchToggles.get(node.name) ?? true)
        : flatten(all, (node) => toggles.get(node.name) ?? small),
    [all, filter, toggles, matchToggles, small],
  );
  const state = catalogState.value;
  const collection = findNode(selected)?.kind === "collection" ? selected : findNode(selected)?.parent;

  return (
    <aside class="sidebar" id="sidebar" aria-label="Node tree">
      <div class="row">
        <input
          type="search"
          aria-label="Filter nodes"
          placeholder={`Filter ${plural(nodeCount.value, "node")}`}
          value={filter}
          onInput={(event) => {
            setFilter(event.currentTarget.value);
            setMatchToggles(new Map());
          }}
          onKeyDown={(event) => event.key === "ArrowDown" && tree.current?.focus()}
        />
        {!isGuest && <IconButton icon="plus" label="Create a node" onClick={() => openCreate(collection ?? "")} />}
      </div>
      {typeof state !== "string" && <Alert problem={state} />}
      {state === "ready" && !rows.length && <Empty>{filter ? "No node matches." : "No nodes yet."}</Empty>}
      {rows.length > 0 && (
        <Tree
          key={filter}
          box={tree}
          rows={rows}
          selected={selected}
          onToggle={(name, open) => (filter ? setMatchToggles : setToggles)((old) => new Map(old).set(name, open))}
        />
      )}
    </aside>
  );
}
