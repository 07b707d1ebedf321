import type { ComponentChildren } from "preact";
import { useLayoutEffect, useRef } from "preact/hooks";
import { MIN_CARD_PX } from "../overview/Rooms";
import { closeDialog, openDialog, report } from "../widgets/dialog";
import { Form, Input, optional, Select } from "../widgets/Form";
import { IconButton } from "../widgets/Icon";
import { useWidth } from "../widgets/useWidth";
import { changeTiles, WIDTHS, type Tile } from "./layout";
import { tileTitle, TileView } from "./TileView";

const DRAGGED_TILE = "application/x-ctxstore-tile";
/** A wall's screen shows what was arranged on a laptop, only larger. */
const MAX_COLUMNS = 6;

function widthOf({ width = "", type }: Tile): string {
  return Object.hasOwn(WIDTHS, width) ? width : type === "card" ? "small" : type === "room" ? "full" : "half";
}

/** A dashboard's tiles in a grid. While `arranging`, each has the controls that move, change and remove it. */
export function Tiles({ name, tiles, arranging }: { name: string; tiles: Tile[]; arranging: boolean }) {
  const [box, width] = useWidth<HTMLUListElement>();
  // An even number, so that two halves fill a row.
  const columns = Math.min(2 * Math.max(1, Math.floor(width / MIN_CARD_PX / 2)), MAX_COLUMNS);
  const spans: Record<string, number> = { small: 1, half: Math.max(2, columns / 2), full: columns };
  return (
    <ul ref={box} class="tiles" style={{ gridTemplateColumns: `repeat(${columns}, minmax(0, 1fr))` }}>
      {tiles.map((tile, index) => (
        <li
          key={tile.id}
          class={tile.type === "card" ? "" : "tall"}
          style={{ gridColumn: `span ${spans[widthOf(tile)]}` }}
        >
          <Arranger name={name} tile={tile} index={index} count={tiles.length} active={arranging}>
            <TileView tile={tile} />
          </Arranger>
        </li>
      ))}
    </ul>
  );
}

interface ArrangerProps {
  name: string;
  tile: Tile;
  index: number;
  count: number;
  active: boolean;
  children: ComponentChildren;
}

function Arranger({ name, tile, index, count, active, children }: ArrangerProps) {
  const title = tileTitle(tile);
  // Moving an element in the page takes the focus from it.
  const pressed = useRef<Element | null>(null);
  useLayoutEffect(() => {
    if (pressed.current instanceof HTMLElement && document.activeElement === document.body) pressed.current.focus();
  }, [index]);

  function move(id: string, destination: (from: number) => number) {
    pressed.current = document.activeElement;
    const reorder = (tiles: Tile[]) => {
      const from = tiles.findIndex((other) => other.id === id);
      const moved = tiles[from];
      return moved ? tiles.toSpliced(from, 1).toSpliced(Math.max(0, destination(from)), 0, moved) : tiles;
    };
    void report(changeTiles(name, reorder));
  }
  const remove = () =>
    report(
      changeTiles(name, (tiles) => tiles.filter(({ id }) => id !== tile.id)),
      `Removed ${title}`,
    );
  const onDrop = ({ dataTransfer }: DragEvent) => {
    const id = dataTransfer?.getData(DRAGGED_TILE);
    if (id) move(id, () => index);
  };
  return (
    <div
      class={active ? "tile arranging" : "tile"}
      draggable={active}
      onDragStart={({ dataTransfer }) => active && dataTransfer?.setData(DRAGGED_TILE, tile.id)}
      onDragOver={(event) => event.dataTransfer?.types.includes(DRAGGED_TILE) && event.preventDefault()}
      onDrop={onDrop}
    >
      {active && (
        <div class="tile-tools" role="group" aria-label={`Arrange ${title}`}>
          <IconButton
            icon="back"
            label="Move earlier"
            disabled={index === 0}
            onClick={() => move(tile.id, (from) => from - 1)}
          />
          <IconButton
            icon="chevron"
            label="Move later"
            disabled={index === count - 1}
            onClick={() => move(tile.id, (from) => from + 1)}
          />
          <span class="spacer" />
          <IconButton
            icon="pencil"
            label="Change"
            onClick={() => openDialog(`Change ${title}`, <TileForm name={name} tile={tile} />)}
          />
          <IconButton icon="close" label="Remove" onClick={remove} />
        </div>
      )}
      <div key="body" class="tile-body" inert={active}>
        {children}
      </div>
    </div>
  );
}

function TileForm({ name, tile }: { name: string; tile: Tile }) {
  async function save(data: FormData) {
    const changes = { title: optional(data, "title"), width: optional(data, "width") };
    await changeTiles(name, (tiles) => tiles.map((other) => (other.id === tile.id ? { ...other, ...changes } : other)));
    closeDialog();
  }
  const usual = tileTitle({ ...tile, title: undefined });
  return (
    <Form submit="Save" action={save} onCancel={closeDialog}>
      <Input label="Title" name="title" defaultValue={tile.title ?? ""} placeholder={usual} autofocus />
      <Select label="Width" name="width" options={WIDTHS} initial={widthOf(tile)} />
    </Form>
  );
}
