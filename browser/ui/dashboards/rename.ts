import type { BriefNode } from "../api/types";
import { changeTiles, loadLayout, type Tile } from "./layout";

/** Has these dashboards, as they were named before, follow a rename. Returns a warning for each that could not. */
export async function followRename(dashboards: BriefNode[], old: string, now: string): Promise<string[]> {
  const renamed = (name: string) => (name === old || name.startsWith(`${old}/`) ? now + name.slice(old.length) : name);
  const isAffected = ({ sources }: Tile) => sources.some(({ node }) => renamed(node) !== node);
  const follow = (tile: Tile) => ({
    ...tile,
    sources: tile.sources.map((each) => ({ ...each, node: renamed(each.node) })),
  });
  const warnings = [];
  for (const name of dashboards.flatMap(({ name, rights }) => (rights.publish ? renamed(name) : []))) {
    try {
      if ((await loadLayout(name)).tiles.some(isAffected)) await changeTiles(name, (tiles) => tiles.map(follow));
    } catch {
      warnings.push(`The dashboard ${name} may still show the old name.`);
    }
  }
  return warnings;
}
