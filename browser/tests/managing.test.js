import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import {
  counts,
  dialog,
  field,
  fill,
  follow,
  open,
  panel,
  picture,
  press,
  rows,
  sees,
  store,
  submit,
  treeRow,
  visit,
} from "./browser.js";
import { eventually, ROOT } from "./store.js";

const newest = async (node) => (await store.get(`items/${node}?limit=1`)).items[0];

test("every kind of node is created, and a taken name is refused", async (t) => {
  const page = await open(t, "");
  for (const kind of ["collection", "plain", "typed"]) {
    await press(page, "Create a node");
    await fill(dialog(page), { "Node name": `made/${kind}` });
    await field(dialog(page), "Kind").selectOption(kind);
    if (kind === "typed") await fill(dialog(page), { "Content type": "image/png" });
    await submit(page, "Create");
    await page.getByRole("heading", { name: kind, level: 1 }).waitFor();
    assert.equal((await store.get(`nodes/made/${kind}`)).kind, kind);
  }
  await press(page, "Create a node");
  await fill(dialog(page), { "Node name": "made/typed", "Content type": "image/png" });
  await press(dialog(page), "Create");
  await sees(dialog(page).getByRole("alert"), "exists");
  assert.equal(await field(dialog(page), "Content type").inputValue(), "image/png");
});

test("text, JSON and XML are published with attributes and a location", async (t) => {
  const page = await open(t, "");
  await press(page, "Publish");
  await fill(dialog(page), { "Node name": "sent/text", Content: "21.5" });
  for (const [index, [name, value]] of [
    ["floor", "3"],
    ["code", "007"],
    ["a&b", "x+y=z"],
  ].entries()) {
    await press(dialog(page), "Add attribute");
    await fill(dialog(page), { [`Name of attribute ${index + 1}`]: name, [`Value of attribute ${index + 1}`]: value });
  }
  await dialog(page).getByText("Location").click();
  await fill(dialog(page), { Latitude: "43.5", Room: "Küche" });
  await press(dialog(page), "Publish");
  await sees(dialog(page).getByRole("alert"), "lon");
  await fill(dialog(page), { Longitude: "-80.5" });
  await submit(page, "Publish");
  const { attributes, location } = await newest("sent/text");
  assert.deepEqual(attributes, { value: 21.5, floor: 3, code: "007", "a&b": "x+y=z" });
  assert.deepEqual(location, { lat: 43.5, lon: -80.5, room: "Küche" });

  for (const [node, spec, text, content] of [
    ["json", { content_type: "application/json" }, '{"on": true}', /"on":true/],
    ["xml", { kind: "plain" }, "<on xmlns='urn:x'/>", /<on xmlns=/],
  ]) {
    await store.call("PUT", `nodes/sent/${node}`, spec);
    await treeRow(page, `sent/${node}`).click();
    await page.getByRole("heading", { name: node, level: 1, exact: true }).waitFor();
    await press(page, "Publish");
    await fill(dialog(page), { Content: text });
    await submit(page, "Publish");
    assert.match(JSON.stringify((await newest(`sent/${node}`)).content), content);
  }
});

test("a dropped file is published byte for byte", async (t) => {
  await store.call("PUT", "nodes/dropped", { content_type: "image/jpeg" });
  const page = await open(t, "nodes/dropped");
  const jpeg = await picture(page, 20);
  const dataTransfer = await page.evaluateHandle(
    (bytes) => {
      const transfer = new DataTransfer();
      transfer.items.add(new File([new Uint8Array(bytes)], "door.jpg", { type: "image/jpeg" }));
      return transfer;
    },
    [...jpeg],
  );
  await panel(page, "Latest").dispatchEvent("drop", { dataTransfer });
  await sees(dialog(page), "door.jpg");
  await submit(page, "Publish");
  assert.deepEqual(Buffer.from(await (await store.fetch("GET", "content/dropped")).arrayBuffer()), jpeg);
});

test("settings change only what was edited, and ask before losing items", async (t) => {
  const attributes = { code: "21", flag: "true", note: "two\nlines", big: 1e20, size: 2 };
  await store.call("PUT", "nodes/tuned", { content_type: "text/plain", description: "a\nb", attributes });
  await store.batch("tuned", [{ content: 1 }, { content: 2 }, { content: 3 }]);
  const page = await open(t, "nodes/tuned?tab=settings");
  await fill(page, { Title: "Tuned", "Stale after a silence of": "soon", "Value of attribute 5": "3" });
  await field(page, "Accept subscriptions").uncheck();
  await store.call("PATCH", "nodes/tuned", { language: "fr" });
  await press(page, "Save");
  await sees(page.getByRole("alert"), "“soon” is not a span");
  await fill(page, { "Stale after a silence of": "2h", "Most items": "2" });
  await press(page, "Save");
  await submit(page, "Save");
  const node = await store.get("nodes/tuned");
  const expected = {
    title: "Tuned",
    expect_every: 7200,
    max_items: 2,
    subscribe: false,
    description: "a\nb",
    language: "fr",
  };
  assert.deepEqual(node, { ...node, ...expected, attributes: { ...attributes, size: 3 } });
});

test("retracting, purging and deleting ask first", async (t) => {
  await store.batch(
    "gone/leaf",
    ["a", "b", "c"].map((id) => ({ id, content: id })),
  );
  const count = async () => (await store.get("nodes/gone/leaf")).stats.items;
  const page = await open(t, "item/gone/leaf?id=b");
  await press(page, "Retract…");
  await submit(page, "Cancel");
  assert.equal(await count(), 3);
  await press(page, "Retract…");
  await submit(page, "Retract");
  await counts(rows(page, "Items"), 2);

  await follow(page, "Settings");
  await press(page, "Purge all items…");
  await submit(page, "Purge");
  assert.equal(await count(), 0);

  await visit(page, "nodes/gone?tab=settings");
  await page.getByRole("heading", { name: "gone", level: 1 }).waitFor();
  await press(page, "Delete this node…");
  await dialog(page).getByRole("checkbox").check();
  await submit(page, "Delete");
  await counts(treeRow(page, "gone"), 0);
  assert.equal((await store.fetch("GET", "nodes/gone/leaf")).status, 404);
});

test("a request to read is approved, feeds its events, and is ended", async (t) => {
  await store.call("PUT", "nodes/ward", { content_type: "text/plain", access_model: "authorize" });
  await store.publish("ward", "asleep");
  const bob = await open(t, "nodes/ward", { as: "bob" });
  await sees(bob.getByRole("alert"), "approv");
  await press(bob, "Request access");
  await submit(bob, "Request access");

  const alice = await open(t, "subscriptions");
  await sees(alice.getByRole("banner"), "1 pending");
  await press(alice.getByRole("row", { name: "bob@localhost" }), "Approve");
  await sees(bob.getByRole("main"), "asleep");

  await visit(bob, "events?from=subscribed");
  await store.publish("elsewhere", "noise");
  await store.publish("ward", "awake");
  await sees(bob.getByRole("main"), "awake");
  await counts(bob.getByRole("main").getByText("noise"), 0);

  await visit(bob, "nodes/ward");
  await press(bob, "Unsubscribe");
  await sees(alice, "Nobody subscribes");
  await sees(bob.getByRole("alert"), "approv");
});

test("owners see a durable subscriber's lag, and manage affiliations", async (t) => {
  await store.publish("owned", "0");
  await store.call("POST", "subscriptions/owned", { options: { durable: "logger" } }, { as: "bob" });
  await store.batch("owned", [{ content: 1 }, { content: 2 }]);
  const page = await open(t, "nodes/owned?tab=subscribers");
  assert.match(await rows(page, "Subscribers").innerText(), /bob@localhost\s+subscribed\s+2 items.*logger/s);

  const bobIs = (role) =>
    eventually(async () => {
      const { affiliations } = await store.get("affiliations/owned");
      assert.equal(affiliations.find(({ jid }) => jid === "bob@localhost")?.affiliation, role);
    });
  await follow(page, "Access");
  await fill(page, { Account: "bob@localhost" });
  await press(page, "Add");
  await bobIs("member");
  await field(page, "Affiliation of bob@localhost").selectOption("publisher");
  await bobIs("publisher");
  await press(page.getByRole("row", { name: "bob@localhost" }), "Remove");
  await bobIs(undefined);
});

test("a token made here runs the shown curl and Python lines, until it is revoked", async (t) => {
  const page = await open(t, "tokens");
  await press(page, "New token");
  await fill(dialog(page), { Label: "sensor", "Only in node": "coded", "Expires after": "7d" });
  await store.call("PUT", "nodes/coded", { kind: "collection" });
  await field(dialog(page), "May do").selectOption("publish");
  await press(dialog(page), "Create");
  const token = await dialog(page).locator("pre").textContent();
  await submit(page, "Close");

  writeFileSync(join(store.folder, "example.png"), "picture");
  const python = `${ROOT}/.venv/bin:${process.env.PATH}`;
  const options = {
    cwd: store.folder,
    env: { PATH: python, PYTHONPATH: `${ROOT}/sdk/python/src`, CTXSTORE_TOKEN: token },
    stdio: "pipe",
  };
  for (const [leaf, content_type] of [
    [`it's "$HOME" \\ é`, "text/plain"],
    ["json", "application/json"],
    ["png", "image/png"],
    ["xml", undefined],
  ]) {
    const node = `coded/${encodeURIComponent(leaf)}`;
    await store.call("PUT", `nodes/${node}`, { content_type });
    await visit(page, `nodes/${node}?tab=code`);
    await sees(page.getByRole("heading", { level: 1 }), leaf);
    await page.locator(".code pre").nth(1).waitFor();
    const [curl, script] = await page.locator(".code pre").allTextContents();
    execFileSync("sh", ["-c", curl], options);
    execFileSync("python3", ["-c", script], options);
    assert.equal((await store.get(`nodes/${node}`)).stats.items, 2, leaf);
  }

  await visit(page, "tokens");
  await press(page.getByRole("row", { name: "sensor" }), "Revoke…");
  await submit(page, "Revoke");
  assert.equal((await fetch(`${store.url}/api/v1/me`, { headers: { Authorization: `Bearer ${token}` } })).status, 401);
});
