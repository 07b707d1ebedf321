import assert from "node:assert/strict";
import { test } from "node:test";
import {
  counts,
  dialog,
  field,
  fill,
  follow,
  open,
  panel,
  press,
  rows,
  sees,
  store,
  submit,
  visit,
} from "./browser.js";

test("a route is created, edited, shown in the flow and deleted", async (t) => {
  await store.publish("celsius", "0");
  const page = await open(t, "processors");
  await press(page, "New processor");
  await fill(dialog(page), { Name: "convert", "From node": "celsius", "To node": "fahrenheit", Where: "value > ) 5" });
  await press(dialog(page), "Add field");
  await fill(dialog(page), { "Name of field 1": "value", "Value of field 1": "value * 9 / 5 + 32" });
  await press(dialog(page), "Create");
  await dialog(page).getByRole("alert").waitFor();
  await fill(dialog(page), { Where: "value > 5" });
  await submit(page, "Create");
  await store.publish("celsius", "100");
  await sees(rows(page, "Items"), "212");

  await press(page, "Edit");
  await fill(dialog(page), { "Fields to drop": "patient, room" });
  await submit(page, "Save");
  const { where, set, drop } = await store.get("processors/convert");
  assert.deepEqual(
    { where, set, drop },
    { where: "value > 5", set: { value: "value * 9 / 5 + 32" }, drop: ["patient", "room"] },
  );

  await visit(page, "processors");
  const boxes = panel(page, "Flow").getByRole("link");
  await counts(boxes, 3);
  assert.match((await boxes.allInnerTexts()).join(" "), /^celsius\s+convert\s+route · running\s+fahrenheit/);
  await follow(panel(page, "Status"), "convert");
  await press(page, "Delete…");
  await submit(page, "Delete");
  await sees(page, "None yet");
});

test("a failing processor shows its error and lag", async (t) => {
  await store.publish("source", "1");
  await store.call("PUT", "nodes/target", { content_type: "text/plain", publish_model: "open" });
  await store.call("PUT", "processors/copy", { kind: "route", from: "source", to: "target" }, { as: "bob" });
  await store.call("PATCH", "affiliations/target", { "bob@localhost": "outcast" });
  await store.publish("source", "2");
  const page = await open(t, "processors", { as: "bob" });
  await sees(rows(page, "Status"), "failing");
  await sees(rows(page, "Status"), "1 item");
  await sees(rows(page, "Status"), (await store.get("processors/copy", { as: "bob" })).error);
});

test("a group shows its region and members, and takes a message", async (t) => {
  await store.publish("people/r1?location.lat=43.5&location.lon=-80.5", "here");
  const page = await open(t, "processors");
  await press(page, "New processor");
  await field(dialog(page), "Kind").selectOption("group");
  const where = "within('POLYGON((-80.6 43.4, -80.4 43.4, -80.4 43.6, -80.6 43.6))')";
  await fill(dialog(page), { Name: "garden", "From node": "people", "To node": "visits", Where: where });
  await submit(page, "Create");
  await sees(rows(page, "Members"), "people/r1");
  await press(page, "Send a message");
  await fill(dialog(page), { Message: "Tea is ready" });
  await submit(page, "Send");
  await sees(page, "Sent to 1 account");

  await visit(page, "nodes/people/r1");
  await panel(page, "Latest").waitFor();
  const region = await page.locator("path.region").boundingBox();
  const position = await page.locator("path.position").boundingBox();
  assert(Math.abs(region.x + region.width / 2 - position.x - position.width / 2) < 3);
  assert(Math.abs(region.y + region.height / 2 - position.y - position.height / 2) < 3);
});

test("an on-demand producer is listed, and the open page does not wake it", async (t) => {
  await store.publish("sleepy", "1");
  const page = await open(t, "nodes/sleepy");
  const { demand } = await store.call("PUT", "entries/probe", { nodes: ["sleepy"], on_demand: true });
  assert.deepEqual(demand, []);
  await page.reload();
  await sees(rows(page, "Present"), "on demand");
});
