import type { RefObject } from "preact";
import { useLayoutEffect, useMemo, useState } from "preact/hooks";
import { headlineOf } from "../display/headline";
import { ClockBadge } from "../node/ClockBadge";
import { Lock } from "../node/visibility";
import { isDashboard, watchValues } from "../state/catalog";
import { go, nodeHref } from "../state/route";
import { Icon, NodeIcon } from "../widgets/Icon";
import { Badge } from "../widgets/layout";
import { Age } from "../widgets/Time";
import type { Row } from "./rows";

const COLLECTION_HEIGHT = 30;
const LEAF_HEIGHT = 44;
const OVERSCAN = 200;

const heightOf = (row: Row) => (row.node.kind === "collection" ? COLLECTION_HEIGHT : LEAF_HEIGHT);

interface TreeProps {
  box: RefObject<HTMLDivElement | null>;
  rows: Row[];
  selected: string;
  onToggle: (name: string, open: boolean) => void;
}

/** Draws only the rows in view, and the one that the keyboard is on. */
export function Tree({ box, rows, selected, onToggle }: TreeProps) {
  watchValues();
  const [scroll, setScroll] = useState(0);
  const [cursor, setCursor] = useState(selected);
  const tops = useMemo(() => {
    let top = 0;
    return [0, ...rows.map((row) => (top += heightOf(row)))];
  }, [rows]);
  const found = useMemo(() => rows.findIndex((row) => row.node.name === cursor), [rows, cursor]);
  const active = Math.max(0, found);
  const cursorShown = found >= 0;

  useLayoutEffect(() => setCursor(selected), [selected]);
  useLayoutEffect(() => {
    if (!cursorShown || !box.current) return;
    box.current.querySelector(".active")?.scrollIntoView({ block: "nearest" });
    // The scroll event waits for a frame, and until then the row would have no neighbours.
    setScroll(box.current.scrollTop);
  }, [box, cursor, cursorShown]);

  function onKeyDown(event: KeyboardEvent) {
    const row = rows[active];
    if (!row || event.altKey || event.ctrlKey || event.metaKey) return;
    const move = (index: number) => setCursor(rows[Math.max(0, Math.min(index, rows.length - 1))]?.node.name ?? "");
    const parent = () => rows.findLastIndex((other, index) => index <= active && other.level < Math.max(2, row.level));
    const actions: Record<string, () => void> = {
      ArrowDown: () => move(active + 1),
      ArrowUp: () => move(active - 1),
      PageDown: () => move(active + 15),
      PageUp: () => move(active - 15),
      Home: () => move(0),
      End: () => move(rows.length),
      ArrowRight: () => (row.open === false ? onToggle(row.node.name, true) : row.open && move(active + 1)),
      ArrowLeft: () => (row.open ? onToggle(row.node.name, false) : move(parent())),
      Enter: () => go(nodeHref(row.node.name)),
    };
    if (actions[event.key]) event.preventDefault();
    actions[event.key]?.();
  }

  const drawn = rows.flatMap((row, index) => {
    const top = tops[index] ?? 0;
    if (index !== active && (top < scroll - OVERSCAN || top > scroll + innerHeight + OVERSCAN)) return [];
    const { node, level, open } = row;
    const headline = isDashboard(node) ? undefined : headlineOf(node);
    const field = headline?.display?.field;
    const toggle = (event: Event) => {
      event.preventDefault();
      event.stopPropagation();
      onToggle(node.name, !open);
    };
    return (
      <a
        key={node.name}
        id={`row-${index}`}
        role="treeitem"
        class={index === active ? "active" : ""}
        style={{ top: `${top}px`, height: `${heightOf(row)}px`, paddingLeft: `${Math.min(level - 1, 10) * 12 + 4}px` }}
        href={nodeHref(node.name)}
        title={node.title ? `${node.name}\n${node.title}` : node.name}
        tabIndex={-1}
        aria-level={level}
        aria-posinset={row.position}
        aria-setsize={row.siblings}
        aria-expanded={open}
        aria-selected={node.name === selected}
        onClick={() => {
          if (open === false) onToggle(node.name, true);
          box.current?.focus({ preventScroll: true });
        }}
      >
        <span class="expander" onClick={open === undefined ? undefined : toggle}>
          {open !== undefined && <Icon name="chevron" />}
        </span>
        <NodeIcon node={node} />
        <span class="label">
          <span class="name">{row.label}</span>
          <Lock node={node} />
        </span>
        {node.kind !== "collection" && (
          <>
            <span class="value">{headline?.text}</span>
            <span class="detail">
              <span class="about">{[node.title, field !== "value" && field].filter(Boolean).join(" · ")}</span>
              {node.stats?.stale && <Badge tone="warn">stale</Badge>}
              <ClockBadge node={node} />
              {node.latest && <Age time={node.latest.time} />}
            </span>
          </>
        )}
      </a>
    );
  });

  return (
    <div
      ref={box}
      class="tree"
      role="tree"
      aria-label="Nodes"
      aria-activedescendant={`row-${active}`}
      tabIndex={0}
      onKeyDown={onKeyDown}
      onScroll={(event) => setScroll(event.currentTarget.scrollTop)}
    >
      <div role="none" style={{ height: `${tops.at(-1)}px` }}>
        {drawn}
      </div>
    </div>
  );
}
