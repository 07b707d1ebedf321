import assert from "node:assert/strict";
import { connect, createServer } from "node:net";
import { test } from "node:test";
import { counts, field, open, ownStore, rows, sees, store, treeRow, visit } from "./browser.js";
import { eventually, listen } from "./store.js";

const MARKUP = `<img class=injected src=x onerror="document.title='ran'"><b class='injected'>&amp;#?%41`;

test("markup in names, attributes and content stays text in every view", async (t) => {
  const page = await open(t, "events");
  const quoted = encodeURIComponent(MARKUP);
  const node = `${quoted}/${quoted}`;
  const attributes = { [MARKUP]: MARKUP, unit: MARKUP, [`${MARKUP}2`]: 1, constructor: "c" };
  await store.call("PUT", `nodes/${node}`, {
    content_type: "text/html",
    title: MARKUP,
    description: MARKUP,
    attributes,
  });
  await store.batch(node, [{ id: MARKUP, content: MARKUP, attributes, location: { lat: 1, lon: 2, room: MARKUP } }]);
  await store.call("POST", `subscriptions/${node}`, { options: { durable: MARKUP } });
  await store.call("POST", "tokens", { label: MARKUP });
  await store.call("PUT", `processors/${quoted}`, {
    kind: "group",
    from: MARKUP,
    to: `${MARKUP}!`,
    where: "near(1, 2, 50)",
  });
  const svg = `<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9"><script>top.document.title='ran'</script></svg>`;
  await store.publish(`drawing?id=${quoted}`, svg, "image/svg+xml");

  for (const [view, place] of [
    ["events", "td"],
    ["", ".card"],
    [`nodes/${node}`, ".leaflet-tooltip"],
    [`compare?node1=${node}&node2=${node}`, ".statistics"],
    [`nodes/${node}?tab=subscribers`, ".chip"],
    [`item/${node}?id=${quoted}`, ".document"],
    [`item/drawing?id=${quoted}`, "h1"],
    [`search?where=${quoted}`, ".alert"],
    ["tokens", "td"],
    ["processors", ".flow"],
    [`processors/${quoted}`, ".leaflet-tooltip"],
    [`nodes/missing${quoted}`, "h1"],
  ]) {
    await visit(page, view);
    await sees(page.locator(`main ${place}`), MARKUP);
    assert.equal(await page.locator(".injected").count(), 0, view);
    assert.notEqual(await page.title(), "ran");
  }
  await page.getByRole("treeitem", { name: MARKUP, level: 2 }).click();
  await sees(page.getByRole("main"), "1 item");
});

test("names with dot segments and doubled slashes reach their own node", async (t) => {
  const page = await open(t, "");
  for (const name of ["odd/../x", "odd//y"]) {
    await store.publish(encodeURIComponent(name), `in ${name}`);
    await treeRow(page, encodeURIComponent(name)).click();
    await sees(rows(page, "Items"), `in ${name}`);
  }
});

test("the tree holds 10,000 nodes and draws only those in view", async (t) => {
  const big = await ownStore(t);
  await big.call("PUT", "nodes/fleet", { kind: "collection" }, { as: "admin" });
  const lines = Array.from({ length: 10_000 }, (_, n) => JSON.stringify({ node: `fleet/unit${n}`, content: n }));
  await big.call("POST", "batch", lines.join("\n"), { as: "admin", type: "application/x-ndjson" });
  const page = await open(t, "nodes/fleet/unit9000", { on: big });
  await page.getByPlaceholder("Filter 10,001 nodes").waitFor();
  await sees(page.getByRole("treeitem", { selected: true }), "unit9000");
  await treeRow(page, "fleet/unit9001").waitFor();
  assert((await page.getByRole("treeitem").count()) < 60);

  await page.getByRole("tree").press("End");
  await treeRow(page, "fleet/unit9998").waitFor();
  await field(page, "Filter nodes").fill("UNIT777");
  await counts(page.getByRole("treeitem"), 12);
  await big.call("POST", "items/fleet/unit7777", "-1", { as: "admin" });
  await sees(treeRow(page, "fleet/unit7777"), "-1");
});

test("a page that loads before its stream opens finds its node in the whole tree", async (t) => {
  const own = await ownStore(t);
  await own.batch(
    "fleet",
    Array.from({ length: 200 }, (_, n) => ({ node: `fleet/unit${n}`, content: n })),
  );
  const page = await open(t, "nodes/fleet/unit150", { on: own });
  await page.route("**/api/v1/events*", () => {});
  await page.reload();
  await treeRow(page, "fleet/unit151").waitFor();
});

test("the tree goes on at once after the computer slept during a request", async (t) => {
  const page = await open(t, "");
  await page.clock.install();
  const held = new Promise((resolve) => void page.route("**/api/v1/nodes/before-sleep", resolve, { times: 1 }));
  await store.publish("before-sleep", "1");
  const request = await held;
  await page.clock.fastForward(20_000);
  await request.continue();
  await treeRow(page, "before-sleep").waitFor();
  await store.publish("after-sleep", "1");
  await treeRow(page, "after-sleep").waitFor();
});

test("a killed store shows, and the page recovers when it is back", async (t) => {
  const own = await ownStore(t);
  await own.publish("meter", "before");
  const page = await open(t, "nodes/meter", { on: own });
  await sees(rows(page, "Items"), "before");
  await own.kill();
  await sees(page.getByRole("alert"), "connection to the store is lost");
  await sees(rows(page, "Items"), "before");
  await own.start();
  await own.publish("meter", "after");
  await own.publish("newcomer", "1");
  await sees(rows(page, "Items"), "after");
  await treeRow(page, "newcomer").waitFor();
  await counts(page.getByRole("alert"), 0);
});

test("a stream that goes silent is replaced, and the feed misses nothing", async (t) => {
  const streams = [];
  const proxy = createServer((client) => {
    const upstream = connect(store.port, "127.0.0.1");
    client.on("data", (data) => data.includes("GET /api/v1/events") && streams.push(upstream));
    client.on("error", () => {}).on("close", () => upstream.destroy());
    client.pipe(upstream.on("error", () => {})).pipe(client);
  });
  const url = `http://127.0.0.1:${await listen(proxy)}`;
  t.after(() => proxy.close());
  await store.publish("quiet", "first");
  const page = await open(t, "events", { url });
  await page.clock.install();
  await page.reload();
  await page.locator(".connection.live").waitFor();

  streams.forEach((stream) => stream.unpipe());
  const before = streams.length;
  await store.publish("quiet", "unheard");
  await page.clock.fastForward(26_000);
  await sees(page.getByRole("main"), "unheard");
  await eventually(() => assert.equal(streams.length, before + 1));
});
