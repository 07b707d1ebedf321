import assert from "node:assert/strict";
import { test } from "node:test";
import { counts, dialog, download, field, fill, follow, open, press, rows, sees, store, submit } from "./browser.js";
import { eventually } from "./store.js";

await store.batch("", [
  { node: "lab/temp", id: "a", content: 18, time: "2024-03-01T12:00:00Z", attributes: { room: "café" } },
  { node: "lab/temp", id: "b", content: -25, time: "2024-03-02T12:00:00Z", attributes: { room: '=1+1,"x"', id: 7 } },
  { node: "lab/door", id: "c", content: { open: true }, time: "2024-03-03T12:00:00Z" },
  { node: "yard/temp", id: "d", content: 30, time: "2024-03-04T12:00:00Z" },
]);

test("a search narrows by filter, node, type and time, and lives in the URL", async (t) => {
  const page = await open(t, "search");
  const results = rows(page, "Results");
  await counts(results, 4);
  await fill(page, { Filter: "value + 1 > 0" });
  await press(page, "Search");
  await counts(results, 2);
  await fill(page, { Filter: "", "In node": "lab", Type: "text/*" });
  await press(page, "Search");
  await sees(results, "-25");
  await press(page, "Dates…");
  await fill(dialog(page), { From: "2024-03-01T07:00", To: "2024-03-02T07:00" });
  await submit(page, "Apply");
  await counts(results, 1);

  const shared = await open(t, page.url().split("#/")[1], { as: "bob" });
  await sees(rows(shared, "Results"), "café");
  await counts(rows(shared, "Results"), 1);

  await page.goBack();
  await page.goBack();
  await eventually(async () => assert.equal(await field(page, "Filter").inputValue(), "value + 1 > 0"));
  await sees(results, "yard/temp");
});

test("a fault in the filter is marked at its place", async (t) => {
  const page = await open(t, "search");
  await fill(page, { Filter: "room = '🙂' AND value > ) OR x" });
  await press(page, "Search");
  assert.equal(await page.getByRole("alert").locator("mark").textContent(), ")");
  await eventually(async () =>
    assert.equal(await field(page, "Filter").evaluate((input) => input.value.slice(input.selectionStart)), ") OR x"),
  );
  for (const example of await page.locator(".examples a").evaluateAll((links) => links.map((link) => link.text))) {
    await store.get(`items?where=${encodeURIComponent(example)}`);
  }
});

test("results export as spreadsheet-safe CSV and as NDJSON", async (t) => {
  const page = await open(t, "search?node=lab&type=text/*");
  const csv = await download(page, () => press(page, "CSV"));
  assert.equal(csv.name, "items.csv");
  assert.deepEqual(csv.bytes.toString().split("\r\n"), [
    "\ufeffnode,id,time,publisher,content_type,size,room,value,attr.id",
    "lab/temp,a,2024-03-01T12:00:00.000000Z,alice@localhost,text/plain,2,café,18,",
    `lab/temp,b,2024-03-02T12:00:00.000000Z,alice@localhost,text/plain,3,"'=1+1,""x""",-25,7`,
    "",
  ]);
  const ndjson = await download(page, () => follow(page, "NDJSON"));
  assert.match(ndjson.name, /\.ndjson$/);
  assert.deepEqual(
    ndjson.bytes
      .toString()
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line).id),
    ["a", "b"],
  );
});
