/** The dialogs that create a dashboard and pin things to it. */

import { useRef, useState } from "preact/hooks";
import { Problem } from "../api/client";
import type { BriefNode } from "../api/types";
import { hasPosition } from "../charts/MapView";
import type { Source } from "../charts/plot";
import { titleOf } from "../display/headline";
import { findNode, leavesBelow, nodesBelow } from "../state/catalog";
import { go, href } from "../state/route";
import { closeDialog, notify, openDialog } from "../widgets/dialog";
import { Checkbox, Form, Input, optional, Select, text } from "../widgets/Form";
import { addTile, createDashboard, dashboards, TILE_TYPES } from "./layout";

type TileType = keyof typeof TILE_TYPES;

const MAX_COLLECTIONS = 500;

export function openNewDashboard(): void {
  async function create(data: FormData) {
    const name = await createFrom(data);
    closeDialog();
    go(href("dashboards", name));
  }
  openDialog(
    "New dashboard",
    <Form submit="Create" action={create} onCancel={closeDialog}>
      <NewDashboardFields />
    </Form>,
  );
}

function NewDashboardFields({ within }: { within?: string | null }) {
  const homes = nodesBelow("").filter(({ kind, rights }) => kind === "collection" && rights.publish);
  const home = homes.find(({ name }) => name === within);
  const names = [...homes.slice(0, MAX_COLLECTIONS), ...(home ? [home] : [])].map(({ name }) => [name, name]);
  return (
    <>
      <Input label="Title" name="title" placeholder="Living room" required autofocus />
      <Select
        label="Keep it in"
        name="collection"
        options={{ "": "No collection", ...Object.fromEntries(names) }}
        initial={home?.name ?? ""}
        hint="It is a node, with a node's access rules. Whoever opens it sees only the readings that they may read."
      />
      <Checkbox label="Only for those on its access list" name="closed" />
    </>
  );
}

function createFrom(data: FormData): Promise<string> {
  const title = optional(data, "title");
  if (!title) throw new Problem("A dashboard needs a title.");
  return createDashboard(title, text(data, "collection"), data.has("closed"));
}

/** The tiles that can show a node. */
function typesFor(node: BriefNode): TileType[] {
  const moves = [node, ...leavesBelow(node.name)].some(({ latest }) => hasPosition(latest));
  const types: TileType[] = node.kind === "collection" ? ["room"] : ["card", "chart"];
  return moves ? [...types, "map"] : types;
}

/** Pins a node; to the dashboard `to`, or else to one that the user chooses. */
export function pinNode(source: Source, { bars, to }: { bars?: string; to?: string } = {}): void {
  const node = findNode(source.node);
  const types = node ? typesFor(node) : (["card", "chart"] as TileType[]);
  openDialog(`Pin ${source.node}`, <PinForm sources={[source]} types={types} bars={bars} to={to} />);
}

export function pinChart(sources: Source[], bars?: string): void {
  openDialog("Pin this chart", <PinForm sources={sources} types={["chart"]} bars={bars} />);
}

interface PinProps {
  sources: Source[];
  types: TileType[];
  bars?: string;
  to?: string;
}

function PinForm({ sources, types, bars, to }: PinProps) {
  const [own] = useState(() => dashboards().filter(({ rights }) => rights.publish));
  const [target, setTarget] = useState(to ?? own[0]?.name ?? "");
  // If pinning fails after the dashboard was made, the next try must not make it again.
  const created = useRef<string>(undefined);

  async function pin(data: FormData) {
    const name = target || (created.current ??= await createFrom(data));
    const type = optional(data, "type") ?? types[0] ?? "card";
    await addTile(name, { type, sources, bars: type === "chart" ? bars : undefined });
    closeDialog();
    notify(`Pinned to ${findNode(name)?.title ?? optional(data, "title") ?? name}`);
  }

  const choices = Object.fromEntries(own.map((node) => [node.name, titleOf(node, null)]));
  // The names of private nodes should stay among those who may see them.
  const within = sources.map(({ node }) => findNode(node)?.private_collection).find(Boolean);
  return (
    <Form submit="Pin" action={pin} onCancel={closeDialog}>
      <Select label="Show as" name="type" options={Object.fromEntries(types.map((type) => [type, TILE_TYPES[type]]))} />
      {!to && own.length > 0 && (
        <Select
          label="Dashboard"
          name="dashboard"
          options={{ ...choices, "": "A new dashboard" }}
          initial={own[0]?.name}
          onChange={setTarget}
        />
      )}
      {!to && own.length === 0 && <p class="muted">This makes your first dashboard.</p>}
      {!target && <NewDashboardFields within={within} />}
    </Form>
  );
}
