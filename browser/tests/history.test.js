import assert from "node:assert/strict";
import { test } from "node:test";
import {
  assertAccessible,
  counts,
  dialog,
  field,
  fill,
  open,
  panel,
  press,
  sees,
  store,
  submit,
  treeRow,
  visit,
} from "./browser.js";
import { eventually } from "./store.js";

const inDays = (days) => new Date(Date.now() + days * 86_400_000).toISOString();

test("keeping less, by a setting or by a move, asks first", async (t) => {
  for (const node of ["kept/t", "loose"]) await store.publish(`${node}?time=${inDays(-40)}`, "1");
  const page = await open(t, "nodes/kept?tab=settings");
  await fill(page, { Keep: "2y", "Keep raw": "30d", "Summary step": "15m" });
  await press(page, "Save");
  await sees(dialog(page), "remove or summarise 1 item in kept");
  await assertAccessible(page);
  assert.equal((await store.get("nodes/kept")).keep_raw, null);
  await submit(page, "Save");
  const { keep, keep_raw, summary_step } = await store.get("nodes/kept");
  assert.deepEqual([keep, keep_raw, summary_step], [2 * 365.25 * 86400, 30 * 86400, 900]);
  await eventually(async () => assert.equal(await field(page, "Keep").inputValue(), "2y"));

  const other = await open(t, "nodes/loose?tab=settings");
  await fill(other, { Collection: "kept" });
  await press(other, "Save");
  await sees(dialog(other), "remove or summarise 1 item in loose");
  await press(dialog(other), "Cancel");
  await fill(other, { "Keep raw": "forever" });
  await press(other, "Save");
  await eventually(async () => assert.equal((await store.get("nodes/loose")).keep_raw, "forever"));
});

test("a new window amends, an edit keeps the choice, and mixing sensors is warned of", async (t) => {
  for (const node of ["rooms/a", "rooms/b"]) await store.publish(node, "1");
  await store.call("PUT", "nodes/means", { content_type: "application/json" });
  const page = await open(t, "processors");
  await press(page, "New processor");
  await dialog(page).getByText("Summarise time windows").click();
  await fill(dialog(page), { Name: "hourly", "From node": "rooms", "To node": "means", Every: "1h" });
  await submit(page, "Create");
  const { window, warnings } = await store.get("processors/hourly");
  assert.equal(window.amend, true);
  await sees(page, warnings[0]);

  await press(page, "Edit");
  await dialog(page).getByLabel("Amend").uncheck();
  await submit(page, "Save");
  await sees(page, "are left out");
  await press(page, "Edit");
  assert.equal(await dialog(page).getByLabel("Amend").isChecked(), false);
});

test("an empty search names a near miss", async (t) => {
  await store.publish("meter", { p1: 5 });
  const page = await open(t, "search?node=meter&where=P1>0");
  const { warnings } = await store.get("items/meter?where=P1>0");
  await sees(page, warnings[0]);
});

test("an item from the future gets a badge and is not the latest, whatever the browser's clock", async (t) => {
  await store.publish("clocks/t", "11");
  const page = await open(t, "nodes/clocks/t");
  await page.clock.setFixedTime(inDays(1000));
  const row = treeRow(page, "clocks/t");
  const shows = (value) =>
    eventually(async () => {
      assert.equal(await row.locator(".value").innerText(), value);
      assert.equal(await panel(page, "Latest").locator(".reading").innerText(), value);
    });
  await store.publish(`clocks/t?time=${inDays(365)}`, "99");
  await row.getByTitle("1 item dated over 5 minutes ahead").waitFor();
  await shows("11");
  await store.publish(`clocks/t?time=${inDays(366)}`, "98");
  await store.publish("clocks/t", "12");
  await shows("12");
  await assertAccessible(page);
  await visit(page, "nodes/clocks");
  await page.locator(".card").getByTitle("A clock may be wrong").waitFor();
});

test("a renamed node leaves the tree under its old name, and its page says so", async (t) => {
  await store.publish("before", "1");
  const page = await open(t, "nodes/before");
  await treeRow(page, "before").waitFor();
  await panel(page, "Latest").waitFor();
  await store.call("PATCH", "nodes/before", { name: "after" });
  await treeRow(page, "after").waitFor();
  await counts(treeRow(page, "before"), 0);
  await sees(page, "renamed to after");
});
