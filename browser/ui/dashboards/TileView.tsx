import { api } from "../api/client";
import { Chart } from "../charts/Chart";
import { asBar } from "../charts/history";
import { MapPanel } from "../charts/MapPanel";
import { usePlot } from "../charts/plot";
import { compareHref } from "../compare/sources";
import { titleOf } from "../display/headline";
import { Card } from "../overview/Card";
import { Rooms } from "../overview/Rooms";
import { findNode, sensorsBelow } from "../state/catalog";
import { currentRange } from "../state/range";
import { useGet } from "../state/useGet";
import { Await, Panel } from "../widgets/layout";
import type { Tile } from "./layout";

export function tileTitle({ title, sources }: Tile): string {
  const names = sources.map(({ node: name, field }) => {
    const node = findNode(name);
    const own = node ? titleOf(node, null) : name;
    return sources.length === 1 && field && field !== "value" ? `${own}: ${field}` : own;
  });
  return title ?? ([...new Set(names)].join(", ") || "Tile");
}

export function TileView({ tile }: { tile: Tile }) {
  const [source] = tile.sources;
  const node = source && findNode(source.node);
  const title = tileTitle(tile);
  if (source && tile.type === "chart") return <ChartTile tile={tile} />;
  if (source && !node) return <Missing name={source.node} />;
  if (node && tile.type === "card") return <Card node={node} scope={null} field={source.field} title={tile.title} />;
  if (node && tile.type === "map") return <MapPanel scope={node.name} title={title} />;
  if (node && tile.type === "room") return <Rooms leaves={sensorsBelow(node.name)} scope={node.name} heading={title} />;
  return <p class="panel empty">This version of ctxstore cannot show this tile.</p>;
}

function ChartTile({ tile }: { tile: Tile }) {
  const range = currentRange();
  const loaded = usePlot(tile.sources, range, { points: 300, bar: asBar(tile.bars), cooldownMs: 10_000 });
  const open = (
    <a class="unless-kiosk" href={compareHref(tile.sources, { bars: tile.bars, ...range })}>
      Open
    </a>
  );
  return (
    <Panel title={tileTitle(tile)} actions={open} landmark={false}>
      <Await loaded={loaded}>{(plot) => <Chart plot={plot} />}</Await>
    </Panel>
  );
}

/** The store says whether the node is gone, renamed or closed. */
function Missing({ name }: { name: string }) {
  const { problem } = useGet(api("nodes", name));
  return <p class="panel empty">{problem?.message ?? name}</p>;
}
