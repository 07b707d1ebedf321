// Getting data in, and tidying it.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { test } from "node:test";
import {
  assertFits,
  dialog,
  field,
  fill,
  follow,
  open,
  ownStore,
  panel,
  press,
  sees,
  store,
  submit,
  visit,
} from "./browser.js";
import { eventually, startMosquitto } from "./store.js";

const daysAgo = (days) => new Date(Date.now() - days * 86_400_000).toISOString();
const contents = async (node) => (await store.get(`items/${node}?order=asc`)).items.map(({ content }) => content);

async function choose(page, action) {
  await press(page, "More actions");
  await press(page, action);
}

test("a device's recipe works as pasted, and its first reading shows", async (t) => {
  const page = await open(t, "devices");
  await press(page, "Add a device");
  await fill(dialog(page), { Node: "yard/it's $(wet)", Label: "rain gauge" });
  await assertFits(page);
  await press(dialog(page), "Add");
  await sees(dialog(page), "Waiting for the first reading");
  const paste = await dialog(page).locator("pre").textContent();
  const run = () => execFileSync("sh", ["-c", paste], { env: { PATH: process.env.PATH }, stdio: "pipe" }).toString();
  run();
  await sees(dialog(page), /It works yard\/it's \$\(wet\): temp.* 21\.5/);
  await assertFits(page);
  await submit(page, "Done");
  await sees(page, /rain gauge.*heard/);
  await assertFits(page);
  await press(page, "Remove…");
  await submit(page, "Remove");
  assert.equal(JSON.parse(run()).code, "unauthenticated");
});

test("an MQTT device gets a processor, which can be seen and edited", async (t) => {
  const broker = await startMosquitto(t);
  const own = await ownStore(t, "--mqtt", broker.url);
  const page = await open(t, "", { on: own, as: "admin" });
  await press(page, "Add a device…");
  await field(page, "What it is").selectOption("tasmota");
  await fill(dialog(page), { Collection: "home" });
  await press(dialog(page), "Add");
  await sees(dialog(page), "Waiting for the first reading");
  broker.retain("tele/plug/SENSOR", '{"Time": "2026-02-03T09:00:00", "Power": 41}');
  await follow(dialog(page), "Open the node");
  const { items } = await own.get("items/home/tele/plug/SENSOR", { as: "admin" });
  assert.equal(items[0].time, "2026-02-03T09:00:00.000000Z");
  await visit(page, "processors");
  await sees(page.locator(".flow"), "MQTT topic");
  await follow(panel(page, "Status"), "tele");
  await press(page, "Edit");
  await fill(dialog(page), { "Topics to leave out": "tele/+/LWT" });
  await submit(page, "Save");
  await sees(panel(page, "Definition"), "tele/+/LWT");
  const { topic, to } = await own.get("processors/tele", { as: "admin" });
  assert.deepEqual([topic, to], ["tele/#", "home"]);
});

test("a dropped CSV is imported row by row, after its questions are answered", async (t) => {
  await store.call("PUT", "nodes/logs", { kind: "collection" });
  const page = await open(t, "nodes/logs");
  const dataTransfer = await page.evaluateHandle(() => {
    const csv = "time,temp\n01.02.2026 13:00,20.5\n01.03.2026 13:00,21\n01.04.2026 13:00,warm\n";
    const transfer = new DataTransfer();
    transfer.items.add(new File([csv], "Kitchen Log.csv", { type: "text/csv" }));
    return transfer;
  });
  // The heading is there before the node has loaded; only the loaded page takes a file.
  await page.getByRole("navigation", { name: "Views of the node" }).dispatchEvent("drop", { dataTransfer });
  await sees(dialog(page), "Which date is meant?");
  await assertFits(page);
  await press(dialog(page), "2026-02-01");
  await press(dialog(page), "America/Toronto, as this computer");
  await sees(
    panel(page, "Preview"),
    "2 readings for logs/kitchen-log, from 2026-02-01 13:00:00 to 2026-03-01 13:00:00",
  );
  await sees(panel(page, "Preview"), "Left out: 1 row. Line 4");
  await assertFits(page);
  assert.equal((await store.fetch("GET", "nodes/logs/kitchen-log")).status, 404);
  await submit(page, "Import");
  await sees(page, "Imported 2 items from Kitchen Log.csv");
  const { items } = await store.get("items/logs/kitchen-log?order=asc");
  assert.deepEqual([items[0].time, items[0].content], ["2026-02-01T18:00:00.000000Z", { temp: 20.5 }]);
});

test("the range on the page is deleted, and the node renamed", async (t) => {
  await store.batch(
    "shed/temp",
    [20, 850, 21, 900].map((content, day) => ({ content, time: daysAgo(4 - day) })),
  );
  await store.publish("shed/taken", "1");
  const layout = JSON.stringify({
    tiles: [{ type: "chart", sources: [{ node: "shed/temp" }, { node: "shed/taken" }] }],
  });
  await store.publish("board?id=layout", layout, "application/vnd.ctxstore.dashboard+json");
  const page = await open(t, `nodes/shed/temp?since=${daysAgo(3.5)}&until=${daysAgo(1.5)}`);
  await choose(page, "Delete a range…");
  await sees(dialog(page), "This deletes 2 items");
  await fill(dialog(page), { "Only where": "value > 100" });
  await sees(dialog(page), "This deletes 1 item from");
  await assertFits(page);
  await submit(page, "Delete");
  assert.deepEqual(await contents("shed/temp"), ["20", "21", "900"]);

  await page.getByRole("treeitem", { name: /board/ }).waitFor();
  await choose(page, "Rename…");
  await fill(dialog(page), { "New name": "shed/taken" });
  await sees(dialog(page).getByRole("alert"), "shed/taken");
  await fill(dialog(page), { "New name": "barn/warmth" });
  await sees(dialog(page), "History, access");
  await assertFits(page);
  await submit(page, "Rename");
  await page.getByRole("heading", { name: "warmth", level: 1 }).waitFor();
  await page.getByRole("treeitem", { name: /warmth/ }).waitFor();
  assert.deepEqual((await store.get("content/board")).tiles[0].sources, [
    { node: "barn/warmth" },
    { node: "shed/taken" },
  ]);
  assert.deepEqual(await contents("barn/warmth"), ["20", "21", "900"]);
});

test("retention says what it saves, and asks before it removes", async (t) => {
  await store.batch(
    "old/temp",
    [40, 30, 20, 1].map((days) => ({ content: days, time: daysAgo(days) })),
  );
  const page = await open(t, "nodes/old");
  await choose(page, "Retention…");
  await sees(dialog(page), /It holds 4 items in [1-9].* This removes nothing now/);
  await fill(dialog(page), { Keep: "10d" });
  await sees(dialog(page), /This saves about [1-9]/);
  await sees(dialog(page), "this removes 3 items");
  await assertFits(page);
  await press(dialog(page), "Save");
  await sees(dialog(page), "That cannot be undone");
  assert.equal((await store.get("nodes/old")).keep, null);
  await submit(page, "Save");
  await eventually(async () => assert.deepEqual(await contents("old/temp"), ["1"]));
});

test("the settings correct a node's type, and take times from its payloads", async (t) => {
  await store.publish("plug", "booting");
  const page = await open(t, "nodes/plug?tab=settings");
  await fill(page, {
    "Type of new items": "application/json",
    "Field with the time": "Time",
    "Zone of that time": "Europe/Berlin",
  });
  await press(page, "Save");
  await sees(page, "New ones are application/json");
  const { time } = await store.publish("plug", { Time: "2026-02-03T09:00:00" });
  assert.equal(time, "2026-02-03T08:00:00.000000Z");
});
