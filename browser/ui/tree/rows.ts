import type { BriefNode } from "../api/types";
import { nameWithin } from "../state/catalog";

export interface Row {
  node: BriefNode;
  label: string;
  level: number;
  position: number;
  siblings: number;
  /** Undefined for a node without children. */
  open?: boolean;
}

type Children = ReadonlyMap<string, BriefNode[]>;

/** The visible rows, top to bottom. */
export function flatten(children: Children, isOpen: (node: BriefNode, level: number) => boolean): Row[] {
  const rows: Row[] = [];
  const visit = (parent: string, level: number) =>
    children.get(parent)?.forEach((node, index, { length }) => {
      const open = children.has(node.name) ? isOpen(node, level) : undefined;
      rows.push({ node, label: nameWithin(node.name, parent), level, position: index + 1, siblings: length, open });
      if (open) visit(node.name, level + 1);
    });
  visit("", 1);
  return rows;
}

/** The nodes whose name, title or type holds every word of the filter, and the collections above them. */
export function filterTree(children: Children, filter: string): Children {
  const words = filter.toLowerCase().split(/\s+/);
  const kept = new Map<string, BriefNode[]>();
  const matches = (node: BriefNode) => {
    const stale = node.stats?.stale ? "stale" : "";
    const text = `${node.name} ${node.title ?? ""} ${node.content_type ?? node.kind} ${stale}`.toLowerCase();
    return words.every((word) => text.includes(word));
  };
  const visit = (parent: string): boolean => {
    const list = children.get(parent)?.filter((node) => visit(node.name) || matches(node));
    if (list?.length) kept.set(parent, list);
    return kept.has(parent);
  };
  visit("");
  return kept;
}
