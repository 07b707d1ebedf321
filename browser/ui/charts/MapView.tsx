import * as L from "leaflet";
import { useEffect, useRef } from "preact/hooks";
import type { Item, Shape } from "../api/types";
import { formatTime } from "../lib/format";
import { go, itemHref } from "../state/route";
import { server } from "../state/session";
import { addGraticule, textElement } from "./graticule";

const TRACE_COLORS = 5;
/** With more nodes than this, a name shows only under the pointer. */
const MAX_LABELS = 8;

type Region = Shape & { name: string };

export const hasPosition = (item?: Item | null): item is Item => item?.location?.lat !== undefined;

interface MapProps {
  /** Newest first. Each node's positions are joined to a trace. */
  items: Item[];
  regions?: Region[];
}

export function MapView({ items, regions }: MapProps) {
  const box = useRef<HTMLDivElement>(null);
  const shown = useRef<{ map: L.Map; layer: L.FeatureGroup; fitted: boolean; steered: boolean; drawn?: string }>(null);
  const { map_tiles: tiles, map_attribution: attribution } = server.value ?? {};

  useEffect(() => {
    const element = box.current;
    if (!element) return;
    // Leaflet's zoom animation fails if the map is removed while it runs.
    const map = L.map(element, {
      attributionControl: false,
      scrollWheelZoom: false,
      zoomAnimation: false,
      zoomSnap: 0.25,
      maxZoom: 19,
    });
    // Tile servers may refuse requests that do not name a site.
    if (tiles) L.tileLayer(tiles, { maxZoom: 19, referrerPolicy: "origin" }).addTo(map);
    else addGraticule(map);
    L.control.scale({ imperial: false }).addTo(map);
    map.setView([0, 0], 1);
    const state = { map, layer: L.featureGroup().addTo(map), fitted: false, steered: false };
    shown.current = state;
    // The wheel scrolls the page until the map is chosen.
    map.on("focus", () => map.scrollWheelZoom.enable()).on("blur", () => map.scrollWheelZoom.disable());
    for (const type of ["pointerdown", "keydown"]) element.addEventListener(type, () => (state.steered = true), true);
    const resizing = new ResizeObserver(() => map.invalidateSize());
    resizing.observe(element);
    return () => {
      resizing.disconnect();
      map.remove();
    };
  }, [tiles]);

  useEffect(() => {
    const state = shown.current;
    if (!state) return;
    const { map, layer } = state;
    // A marker that is replaced between the press and the release of a button would lose the click.
    const content = JSON.stringify([items.map(({ node, seq }) => [node, seq]), regions ?? []]);
    if (content === state.drawn) return;
    state.drawn = content;
    layer.clearLayers();
    regions?.forEach((region) => drawRegion(region, layer));
    drawTraces(items, layer);
    const bounds = layer.getBounds();
    if (!bounds.isValid() || state.steered || (state.fitted && map.getBounds().contains(bounds))) return;
    map.fitBounds(bounds, { padding: [36, 36], maxZoom: 17, animate: false });
    state.fitted = true;
  }, [items, regions, tiles]);

  return (
    <div class="map">
      <div ref={box} role="group" aria-label="Map of positions" />
      {tiles && attribution && <small>{attribution}</small>}
    </div>
  );
}

function drawRegion(region: Region, layer: L.FeatureGroup) {
  const style = { className: "region", weight: 2, dashArray: "6 5" };
  const shape =
    region.shape === "polygon"
      ? L.polygon(L.GeoJSON.coordsToLatLngs(region.rings, 1), style)
      : L.circle([region.lat, region.lon], { ...style, radius: region.radius });
  shape.bindTooltip(textElement(region.name), { sticky: true }).addTo(layer);
}

function drawTraces(items: Item[], layer: L.FeatureGroup) {
  const traces = new Map<string, { newest: Item; points: L.LatLngTuple[] }>();
  for (const item of items.filter(hasPosition)) {
    const trace = traces.get(item.node) ?? { newest: item, points: [] };
    const { lat = 0, lon = 0 } = item.location ?? {};
    // A trace that crosses the date line takes the short way.
    const previous = trace.points.at(-1)?.[1] ?? lon;
    trace.points.push([lat, lon + 360 * Math.round((previous - lon) / 360)]);
    traces.set(item.node, trace);
  }
  [...traces.keys()].sort().forEach((node, index) => {
    const { newest, points = [] } = traces.get(node) ?? {};
    if (!newest || !points[0]) return;
    const className = `trace-${index % TRACE_COLORS}`;
    if (points.length > 1) L.polyline(points, { className, weight: 3, interactive: false }).addTo(layer);
    const label = textElement(`${node} · ${formatTime(newest.time)}`);
    L.circleMarker(points[0], { className: `${className} position`, radius: 7, fillOpacity: 1 })
      .bindTooltip(label, { permanent: traces.size <= MAX_LABELS, direction: "top", offset: [0, -8] })
      .on("click", () => go(itemHref(newest)))
      .addTo(layer);
  });
}
