import assert from "node:assert/strict";
import { test } from "node:test";
import { assertAccessible, counts, dialog, field, open, press, sees, store, treeRow, visit } from "./browser.js";

await store.batch(
  "home/kitchen/temperature",
  [20, 21].map((content) => ({ id: `${content}`, content, location: { lat: content, lon: 2 } })),
);
await store.publish("home/door?id=1&caused_by=home/kitchen/temperature@20", { open: true, by: "key" });
await store.publish("home/plan", '<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9"/>', "image/svg+xml");
await store.call("POST", "subscriptions/home", { options: { durable: "logger" } });
await store.call("PUT", "processors/copy", { kind: "route", from: "home/door", to: "copies" });

/** Each view, and something that shows it has loaded. */
const VIEWS = [
  ["", ".map .position"],
  ["nodes/home/kitchen/temperature", ".chart .line"],
  ["compare?node1=home/kitchen/temperature&node2=home/door", ".chart .spells"],
  ["nodes/home/plan", ".gallery"],
  ["nodes/home/door?tab=settings", "fieldset"],
  ["nodes/home/door?tab=access", "td select"],
  ["item/home/door?id=1", ".document"],
  ["search?where=value+>", "mark"],
  ["events", ".panel"],
  ["processors", ".flow"],
  ["subscriptions", "td"],
  ["tokens", "td button"],
];

for (const [name, options] of Object.entries({
  "in light on a desktop": { colorScheme: "light" },
  "in dark on a phone": { colorScheme: "dark", viewport: { width: 360, height: 740 } },
})) {
  test(`every view passes axe and fits the screen ${name}`, async (t) => {
    const page = await open(t, "", options);
    for (const [view, loaded] of VIEWS) {
      await visit(page, view);
      await page.locator(`main ${loaded}`).first().waitFor();
      await assertAccessible(page);
      const overflow = await page.evaluate(() =>
        [...document.querySelectorAll("html, main")].map((box) => box.scrollWidth - box.clientWidth),
      );
      assert.deepEqual(overflow, [0, 0], view);
    }
    await visit(page, "nodes/home");
    await page.locator(".card").first().waitFor();
    await press(page, "Publish");
    await dialog(page).waitFor();
    await assertAccessible(page);
  });
}

test("the keyboard alone finds a node and publishes to it", async (t) => {
  const page = await open(t, "");
  const type = async (...keys) => {
    for (const key of keys) await page.keyboard.press(key);
  };
  await treeRow(page, "home").waitFor();
  await field(page, "Filter nodes").fill("home");
  await type("ArrowDown", "ArrowLeft");
  await counts(page.getByRole("treeitem"), 1);
  await type("ArrowRight", "ArrowDown", "ArrowDown", "ArrowRight", "Enter");
  await page.getByRole("heading", { name: "temperature", level: 1 }).waitFor();
  const publish = page.getByRole("button", { name: "Publish" });
  const focused = () => publish.evaluate((button) => button === document.activeElement);
  for (let tabs = 0; tabs < 10 && !(await focused()); tabs++) await type("Tab");
  await type("Enter");
  await dialog(page).waitFor();
  await page.keyboard.type("42");
  await dialog(page).getByRole("button", { name: "Publish" }).press("Enter");
  await sees(treeRow(page, "home/kitchen/temperature"), "42");
  assert(await focused());
});

test("a phone reaches the tree, and the chosen theme is kept", async (t) => {
  const page = await open(t, "", { viewport: { width: 360, height: 740 } });
  await press(page, "Menu");
  await treeRow(page, "home/door").click();
  await page.getByRole("heading", { name: "door", level: 1 }).waitFor();
  await press(page, "Dark theme");
  await page.reload();
  await page.getByRole("button", { name: "Light theme" }).waitFor();
  assert.equal(await page.evaluate(() => getComputedStyle(document.body).colorScheme), "dark");
});
