import assert from "node:assert/strict";
import { createServer } from "node:http";
import { test } from "node:test";
import {
  counts,
  download,
  field,
  follow,
  open,
  ownStore,
  panel,
  picture,
  press,
  rows,
  sees,
  store,
  treeRow,
  visit,
} from "./browser.js";
import { eventually, listen } from "./store.js";

const minute = (n) => new Date(Date.UTC(2024, 2, 10, 12, n)).toISOString();
const widthOf = (image, width) =>
  eventually(async () => assert.equal(await image.evaluate((img) => img.naturalWidth), width));

function silentWave(seconds) {
  const header = Buffer.from(
    "RIFF....WAVEfmt \x10\0\0\0\x01\0\x01\0\x40\x1f\0\0\x40\x1f\0\0\x01\0\x08\0data....",
    "latin1",
  );
  header.writeUInt32LE(36 + seconds * 8000, 4);
  header.writeUInt32LE(seconds * 8000, 40);
  return Buffer.concat([header, Buffer.alloc(seconds * 8000, 128)]);
}

async function recordVideo() {
  const canvas = Object.assign(document.createElement("canvas"), { width: 64, height: 48 });
  const recorder = new MediaRecorder(canvas.captureStream(), { mimeType: "video/webm;codecs=vp8" });
  const drawing = setInterval(() => canvas.getContext("2d").fillRect(0, 0, 9, 9), 20);
  const parts = [];
  recorder.ondataavailable = ({ data }) => data.size && parts.push(data) === 3 && recorder.stop();
  recorder.start(50);
  await new Promise((resolve) => (recorder.onstop = resolve));
  clearInterval(drawing);
  return [...new Uint8Array(await new Blob(parts).arrayBuffer())];
}

test("the tree follows values, staleness, retractions and deletions", async (t) => {
  const page = await open(t, "");
  await store.publish("live/temp?attr.unit=Cel&id=a", "20.5");
  const row = treeRow(page, "live/temp");
  await sees(row, "20.5 °C");
  await store.publish("live/temp?id=b", "22");
  await sees(row, /^22$/);
  await store.call("DELETE", "items/live/temp?id=b");
  await sees(row, "20.5 °C");
  await store.call("PATCH", "nodes/live/temp", { expect_every: 1 });
  await sees(row, "stale");
  await sees(page, "Silent for longer than expected: 1 node");
  await store.call("DELETE", "nodes/live?recursive=true");
  await counts(row, 0);
});

test("items are paged newest first and arrive live, and Back works", async (t) => {
  await store.batch(
    "paged",
    Array.from({ length: 70 }, (_, n) => ({ content: `line ${n}`, time: minute(n) })),
  );
  const page = await open(t, "nodes/paged");
  const items = rows(page, "Items");
  await counts(items, 50);
  assert.match(await items.first().innerText(), /2024-03-10 09:09:00\s+line 69/);
  await follow(page, "Older");
  await counts(items, 20);
  await page.reload();
  await sees(items.first(), "line 19");
  await page.goBack();
  await sees(items.first(), "line 69");

  await store.batch(
    "paged",
    [1, 2, 3].map((n) => ({ content: `burst ${n}` })),
  );
  await counts(items.filter({ hasText: "burst" }), 3);
});

test("numbers are charted, and dragging zooms in", async (t) => {
  await store.batch(
    "ramp",
    Array.from({ length: 1001 }, (_, n) => ({ content: { up: n, down: -n }, time: minute(n) })),
  );
  const page = await open(t, "nodes/ramp");
  const chart = panel(page, "Chart");
  await follow(chart, "Zoom to the readings");
  await field(chart, "Attribute").selectOption("up");
  await sees(chart, "max 1000");
  await sees(chart, "mean 500");
  await sees(chart, "in steps of 2m");

  const plot = chart.locator(".cursor-area");
  await plot.scrollIntoViewIfNeeded();
  const { x, y, width } = await plot.boundingBox();
  await page.mouse.move(x + width / 4, y + 50);
  await page.mouse.down();
  await page.mouse.move(x + width / 2, y + 50, { steps: 3 });
  await page.mouse.up();
  await sees(chart, /^2[45]\d readings/);
  await sees(chart, /^min 2[45]\d/);
  await press(chart, "Zoom out");
  await sees(chart, /^(49|50)\d readings/);
  await page.goBack();
  await page.goBack();
  await sees(chart, "1,001 readings");
  await field(page, "Time range").selectOption("1h");
  await sees(chart, "No readings in this time range");
});

test("pictures make a gallery, download as they were, and show their replacement", async (t) => {
  const page = await open(t, "");
  const jpeg = await picture(page, 40);
  await store.publish("camera?id=door", jpeg, "image/jpeg");
  await visit(page, "nodes/camera");
  await widthOf(page.locator(".gallery img"), 40);
  await page.locator(".gallery a").click();
  await sees(page, "Item door");
  assert.deepEqual(await download(page, () => follow(page, "Download")), { name: "camera-door.jpg", bytes: jpeg });
  await store.publish("camera?id=door", await picture(page, 60), "image/jpeg");
  await widthOf(panel(page, "Content").locator("img"), 60);
});

test("audio and video play", async (t) => {
  const page = await open(t, "");
  await store.publish("audio", silentWave(2), "audio/wav");
  await store.publish("video", Buffer.from(await page.evaluate(recordVideo)), "video/webm");
  for (const kind of ["audio", "video"]) {
    await treeRow(page, kind).click();
    await page.locator(kind).evaluate((player) => player.play());
    await eventually(async () => assert((await page.locator(kind).evaluate((player) => player.currentTime)) > 0));
  }
});

test("JSON, XML and text are readable and unchanged", async (t) => {
  const page = await open(t, "");
  const shown = async (node, content, type) => {
    await store.publish(`${node}?id=1`, content, type);
    await visit(page, `item/${node}?id=1`);
    await sees(page.getByRole("navigation", { name: "Path" }), node);
    return page.locator(".document").textContent();
  };
  assert.equal(
    await shown("json", '{"serial":12345678901234567890,"a":[1.50,"x\\"{,"],"e":{}}', "application/json"),
    '{\n  "serial": 12345678901234567890,\n  "a": [\n    1.50,\n    "x\\"{,"\n  ],\n  "e": {}\n}',
  );
  assert.equal(
    await shown("xml", "<a xmlns='urn:x'><b c='>'>1 &lt; 2</b><d/></a>", "application/xml"),
    "<a xmlns='urn:x'>\n  <b c='>'>1 &lt; 2</b>\n  <d/>\n</a>",
  );
  assert.equal(await shown("latin", Buffer.from("21 \xb0C", "latin1"), "text/plain; charset=windows-1252"), "21 °C");
  assert.equal(await shown("long", "x".repeat(200_000)), "x".repeat(65_536));
  await sees(page, "the first 64 KiB of 195.3 KiB");
});

test("positions make a trace without tiles, and tiles come from the operator's server", async (t) => {
  const walk = [0, 1, 2].map((n) => ({
    time: minute(n),
    content: "here",
    location: { lat: 43 + n / 100, lon: -80 + (n % 2) / 100 },
  }));
  await store.batch("walk", walk);
  const page = await open(t, "nodes/walk");
  const map = panel(page, "Map");
  await sees(map, /^43\.0\d*°N$/);
  assert.match(await map.locator("path.trace-0:not(.position)").getAttribute("d"), /^M[^L]+L[^L]+L[^L]+$/);
  await map.locator("path.position").click();
  await sees(panel(page, "Location"), "43.02");

  await store.batch("fleet/parked", walk.slice(0, 1));
  await store.batch("fleet/it's busy", Array(1000).fill(walk[1]));
  await visit(page, "nodes/fleet");
  await sees(map, "The newest 1,000 positions");
  await counts(map.locator("path.position"), 2);

  const asked = [];
  const server = createServer((request, response) => asked.push(request.url) && response.end());
  const tiles = `http://127.0.0.1:${await listen(server)}`;
  t.after(() => server.close().closeAllConnections());
  const own = await ownStore(t, "--map-tiles", `${tiles}/{z}/{x}/{y}.png`, "--map-attribution", "Our survey");
  await own.batch("walk", walk);
  await sees(await open(t, "nodes/walk", { on: own, tiles }), "Our survey");
  await eventually(() => assert.match(asked[0], /^\/\d+\/\d+\/\d+\.png$/));
});

test("the feed leads to an item, and its causes both ways", async (t) => {
  await store.publish("hall/motion?id=m1", "moved");
  const page = await open(t, "events");
  await store.publish("hall/alarm?id=a1&caused_by=hall/motion@m1", "ringing");
  await follow(page.getByRole("main"), "ringing");
  await sees(page, "Item a1");
  await rows(page, "Caused by").getByRole("link").first().click();
  await sees(page, "Item m1");
  await sees(panel(page, "Led to"), "ringing");
});
