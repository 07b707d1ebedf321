import * as L from "leaflet";
import { formatNumber } from "../lib/format";

const STEPS = [-5, -4, -3, -2, -1, 0, 1].flatMap((power) => [1, 2, 5].map((digit) => digit * 10 ** power));

/** Leaflet takes a string as HTML, and an element as it is. */
export function textElement(text: string): HTMLElement {
  return Object.assign(document.createElement("span"), { textContent: text });
}

/** Labelled lines of latitude and longitude, for orientation on a map without tiles. */
export function addGraticule(map: L.Map): void {
  const layer = L.layerGroup().addTo(map);
  map.on("moveend", () => {
    layer.clearLayers();
    const view = map.getBounds();
    const wide = view.pad(1);
    const draw = (from: L.LatLngTuple, to: L.LatLngTuple, at: L.LatLngTuple, label: string) => {
      L.polyline([from, to], { className: "graticule", weight: 1, interactive: false }).addTo(layer).bringToBack();
      const icon = L.divIcon({ html: textElement(label), className: "graticule-label", iconAnchor: [-4, -2] });
      L.marker(at, { icon, interactive: false, keyboard: false }).addTo(layer);
    };
    const { x, y } = map.getSize();
    const labelLon = map.containerPointToLatLng([x - 84, 0]).lng;
    for (const lat of ticks(view.getSouth(), view.getNorth(), y / 70)) {
      draw([lat, wide.getWest()], [lat, wide.getEast()], [lat, labelLon], degrees(lat, "N", "S"));
    }
    for (const lon of ticks(view.getWest(), view.getEast(), x / 120)) {
      const label = degrees(L.Util.wrapNum(lon, [-180, 180], true), "E", "W");
      draw([wide.getSouth(), lon], [wide.getNorth(), lon], [view.getNorth(), lon], label);
    }
  });
}

function ticks(least: number, most: number, count: number): number[] {
  const step = STEPS.find((step) => (most - least) / step <= count) ?? 90;
  const first = Math.ceil(least / step);
  return Array.from({ length: Math.floor(most / step) - first + 1 }, (_, index) => (first + index) * step);
}

function degrees(angle: number, positive: string, negative: string): string {
  return `${formatNumber(Math.abs(angle), 9)}°${angle < 0 ? negative : positive}`;
}
