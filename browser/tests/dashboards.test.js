import assert from "node:assert/strict";
import { test } from "node:test";
import {
  assertAccessible,
  counts,
  dialog,
  field,
  fill,
  follow,
  open,
  press,
  sees,
  store,
  submit,
  visit,
} from "./browser.js";
import { card, hourly, queryOf, zigbee } from "./readings.js";
import { eventually } from "./store.js";

const TYPE = "application/vnd.ctxstore.dashboard+json";

await store.batch(
  "home/climate",
  hourly(30, 0, () => zigbee(21)),
);
await store.batch(
  "home/door",
  hourly(3, 0, (hours) => (hours % 2 ? "open" : "closed")),
);
await store.batch("home/bike", [{ content: { lat: 43, lon: -80 } }]);

const tiles = (page) => page.locator(".tiles > li");

test("cards, charts and maps are pinned, arranged and kept in the store", async (t) => {
  const stored = (expected) =>
    eventually(async () => {
      const layout = await store.get("content/my-wall-dashboard?id=layout");
      assert.deepEqual(
        layout.tiles.map(({ type, title }) => title ?? type),
        expected,
      );
    });
  const page = await open(t, "nodes/home/climate?attribute=humidity", { viewport: { width: 1280, height: 1200 } });
  await press(page, "Pin…");
  await fill(dialog(page), { Title: "My wall" });
  await assertAccessible(page);
  await submit(page, "Pin");
  await page.getByRole("treeitem", { name: "My wall" }).waitFor();
  await visit(page, "compare?node1=home/climate&node2=home/door");
  await sees(page, "open 2h");
  await press(page, "Pin…");
  await submit(page, "Pin");

  await follow(page, "Dashboards");
  await follow(page.getByRole("main"), "My wall");
  await sees(card(page, "home/climate"), "48.3 %");
  assert.deepEqual(queryOf(page), { since: "24h" });
  await press(page, "Add");
  await press(dialog(page), "home/bike");
  await field(dialog(page), "Show as").selectOption("map");
  await submit(page, "Pin");
  await tiles(page).locator(".map .position").waitFor();
  await sees(tiles(page).nth(1), "open 2h");

  await press(page, "Arrange");
  await press(page.getByRole("group", { name: "Arrange home/climate: humidity" }), "Move later");
  await stored(["chart", "card", "map"]);
  await card(tiles(page).nth(1), "home/climate").waitFor();
  assert.equal(await page.evaluate(() => document.activeElement.ariaLabel), "Move later");
  await tiles(page).nth(2).locator(".spacer").dragTo(tiles(page).first());
  await stored(["map", "chart", "card"]);
  await press(page.getByRole("group", { name: "Arrange home/bike" }), "Change");
  await fill(dialog(page), { Title: "Where" });
  await submit(page, "Save");
  await field(page, "Opens with").selectOption("7d");
  await assertAccessible(page);
  await press(page.getByRole("group", { name: "Arrange home/climate: humidity" }), "Remove");
  await stored(["Where", "chart"]);

  await visit(page, "dashboards");
  await follow(page.getByRole("main"), "My wall");
  await counts(tiles(page), 2);
  assert.deepEqual(queryOf(page), { since: "7d" });
});

test("a dashboard follows the access rules, and its kiosk stays current on a phone", async (t) => {
  await store.call("PUT", "nodes/secret", { content_type: "text/plain", access_model: "whitelist" });
  await store.publish("secret", "4711");
  await store.call("PUT", "nodes/shared", { content_type: TYPE, title: "<b>Shared</b>", access_model: "whitelist" });
  const layout = (...list) => JSON.stringify({ tiles: list.map(([type, node]) => ({ type, sources: [{ node }] })) });
  await store.publish("shared?id=layout", layout(["card", "secret"], ["chart", "secret"], ["room", "home"]), TYPE);
  const bob = await open(t, "dashboards/shared", {
    as: "bob",
    colorScheme: "dark",
    viewport: { width: 360, height: 740 },
  });
  await sees(bob.getByRole("alert"), "may not read shared");

  await store.call("PATCH", "affiliations/shared", { "bob@localhost": "member" });
  await bob.reload();
  await sees(card(bob, "home/door"), "closed");
  await counts(bob.getByText("may not read secret"), 2);
  await counts(bob.getByText("4711"), 0);
  await counts(bob.getByRole("button", { name: "Arrange" }), 0);
  await follow(bob, "Kiosk");
  await bob.getByRole("button", { name: "Sign out" }).waitFor({ state: "hidden" });
  await sees(bob.getByRole("heading", { level: 1 }), "<b>Shared</b>");
  await store.publish("home/door", "open");
  await sees(card(bob, "home/door"), "open");
  await assertAccessible(bob);

  await store.publish("shared?id=layout", layout(["gauge", "home/door"], ["card", 7]), TYPE);
  await counts(bob.getByText("cannot show this tile"), 2);
  await store.publish("shared?id=layout", "[]", TYPE);
  await sees(bob.getByRole("alert"), "is not a dashboard");
  await follow(bob, "Leave kiosk");
  await bob.getByRole("button", { name: "Sign out" }).waitFor();
});
