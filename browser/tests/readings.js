// Simulated histories, and ways to read a chart.

import assert from "node:assert/strict";
import { eventually } from "./store.js";

export const HOUR = 3_600_000;
const NOW = Date.now();

export const hoursAgo = (hours) => new Date(NOW - hours * HOUR).toISOString();

/** A line for each hour from `from` hours ago down to `to`. */
export const hourly = (from, to, content, more) =>
  Array.from({ length: from - to + 1 }, (_, n) => ({ time: hoursAgo(from - n), content: content(from - n), ...more }));

export const zigbee = (temperature) => ({ battery: 97, humidity: 48.26, linkquality: 120, temperature });

export const card = (scope, name) => scope.locator(`.card[title="${name}"]`);

/** Where each unbroken piece of a line begins and ends, in hundredths of the chart's width. */
export async function pieces(scope) {
  const path = await scope.locator("path.line").getAttribute("d");
  return path
    .split("M")
    .slice(1)
    .map((piece) => [0, -1].map((end) => parseFloat(piece.split(" ").at(end)) / 10));
}

/** Waits until the chart's cursor, as a screen reader hears it, matches. */
export const says = (scope, pattern) =>
  eventually(async () => assert.match(await scope.getByRole("slider").getAttribute("aria-valuetext"), pattern));

export const queryOf = (page) => Object.fromEntries(new URLSearchParams(page.url().split("?")[1]));
