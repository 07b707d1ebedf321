import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import {
  assertAccessible,
  counts,
  dialog,
  field,
  fill,
  follow,
  open,
  ownStore,
  panel,
  press,
  rows,
  sees,
  store,
  submit,
  treeRow,
  visit,
} from "./browser.js";
import { eventually } from "./store.js";

const toggle = (scope, name) => scope.getByRole("switch", { name, exact: true });
const button = (scope, name) => scope.getByRole("button", { name, exact: true });
const lock = (page, name) => treeRow(page, name).getByRole("img");
const badge = (page) => page.locator(".badge.access");
const preview = (page) => page.locator(".preview");
const choices = (select) => select.locator("option").evaluateAll((options) => options.map(({ value }) => value));
const statusFor = async (as, path) => (await store.fetch("GET", path, undefined, { as })).status;

/** An open collection with two beds, each with a reading. */
async function createWard(name, settings) {
  for (const bed of ["bed1", "bed2"]) await store.publish(`${name}/${bed}/pulse?id=first`, "60");
  if (settings) await store.call("PATCH", `nodes/${name}`, settings);
}

/** A route named as its target, once it has copied an item. */
async function createRoute(from, to) {
  await store.call("PUT", `processors/${to}`, { kind: "route", from, to, start: "beginning" });
  await eventually(async () => assert((await store.get(`items/${to}`)).items.length));
}

test("the Private switch closes a collection, and the remaining grants stay until dismissed", async (t) => {
  await createWard("closing");
  await store.call("PATCH", "affiliations/closing/bed1", { "carol@localhost": "member" });
  const page = await open(t, "nodes/closing?tab=access");
  await follow(page, "Make it private in the settings");
  await toggle(page, "Private").check();
  await sees(preview(page), "Not saved yet");
  assert.equal(await statusFor("bob", "items/closing/bed1/pulse"), 200);
  await page.clock.install();
  await press(page, "Save");
  const notice = panel(page, "closing is now private");
  await sees(notice.getByRole("row", { name: "carol@localhost" }), "closing/bed1");
  assert.equal(await statusFor("bob", "items/closing/bed1/pulse"), 404);
  await eventually(async () => assert(await notice.evaluate((box) => box === document.activeElement)));

  await page.clock.fastForward(15_000);
  await follow(page, "Overview");
  await sees(panel(page, "About"), "because this collection is private");
  await assertAccessible(page);
  await press(notice, "Dismiss");
  await counts(notice, 0);

  await follow(page, "Settings");
  await toggle(page, "Private").uncheck();
  await sees(preview(page), "Saving opens each node below");
  await press(page, "Save");
  await counts(lock(page, "closing/bed1/pulse"), 0);
  assert.equal(await statusFor("bob", "items/closing/bed1/pulse"), 200);
});

test("a refusal to make a collection private shows before saving", async (t) => {
  await createWard("squatted");
  await store.call("PUT", "nodes/squatted/bed8", { kind: "collection", parent: null }, { as: "bob" });
  const page = await open(t, "nodes/squatted?tab=settings");
  await toggle(page, "Private").check();
  await sees(preview(page).getByRole("alert"), "squatted/bed8");
});

test("an access model on a collection says what stays open, and offers Private", async (t) => {
  await createWard("half");
  const page = await open(t, "nodes/half?tab=settings");
  await field(page, "Who may read").selectOption("whitelist");
  await sees(preview(page), /\d+ nodes.*open/);
  assert.equal((await store.get("nodes/half")).access_model, "open");
  await press(page, "Save");
  await sees(panel(page, "Access saved"), /\d+ nodes.*open/);
  await sees(badge(page), "not the nodes below");
  await counts(lock(page, "half"), 0);

  await field(page, "Who may read").selectOption("authorize");
  await press(page, "Make it private");
  assert(await toggle(page, "Private").isChecked());
  await press(page, "Save");
  await lock(page, "half").waitFor();
  await counts(panel(page, "Access saved"), 0);
  assert.equal((await store.get("nodes/half")).private, true);
});

test("a collection is created private, and so is what is created in it", async (t) => {
  const page = await open(t, "");
  await press(page, "Create a node");
  await fill(dialog(page), { "Node name": "house" });
  await counts(toggle(page, "Private"), 0);
  await field(dialog(page), "Kind").selectOption("collection");
  await field(dialog(page), "Who may read").selectOption("whitelist");
  await sees(dialog(page), "does not close the nodes");
  await assertAccessible(page);
  await press(dialog(page), "Make it private");
  await submit(page, "Create");
  await lock(page, "house").waitFor();
  assert.equal((await store.get("nodes/house")).private, true);

  await press(page, "New node");
  await fill(dialog(page), { "Node name": "house/hall/door", "Content type": "text/plain" });
  await sees(dialog(page), "It will be private, because house is");
  await submit(page, "Create");
  await sees(badge(page), "Private, in house");
});

test("a setting that removes items says how many, and one that removes none does not ask", async (t) => {
  await store.batch(
    "kept",
    [1, 2, 3, 4, 5].map((content) => ({ content })),
  );
  const page = await open(t, "nodes/kept?tab=settings");
  await fill(page, { "Most items": "5" });
  await press(page, "Save");
  await sees(page.getByRole("status"), "Settings saved");

  await fill(page, { "Most items": "1" });
  await press(page, "Save");
  await sees(dialog(page), "remove 4 items from kept");
  await assertAccessible(page);
  await submit(page, "Cancel");
  await fill(page, { "Most items": "5" });
  await field(page, "Store items").uncheck();
  await press(page, "Save");
  await sees(dialog(page), "remove 5 items from kept");
  await submit(page, "Cancel");
  assert.equal((await store.get("nodes/kept")).stats.items, 5);

  await field(page, "Store items").check();
  await fill(page, { "Items expire after": "1s" });
  await sleep(1100);
  await press(page, "Save");
  await sees(dialog(page), "remove 5 items from kept");
  await submit(page, "Save");
  await eventually(async () => assert.deepEqual((await store.get("items/kept")).items, []));
});

test("removing an account from the list says what it still holds", async (t) => {
  await createWard("leaving", { private: true });
  for (const node of ["leaving", "leaving/bed2"])
    await store.call("PATCH", `affiliations/${node}`, { "bob@localhost": "member" });
  const page = await open(t, "nodes/leaving?tab=access");
  await press(rows(page, "Access list").filter({ hasText: "bob@localhost" }), "Remove");
  await sees(panel(page, "Removed bob@localhost from the list"), "leaving/bed2");
  await assertAccessible(page);
});

test("an owner below a private collection is offered nothing that gives access", async (t) => {
  await createWard("managed", { private: true });
  await store.call("PATCH", "affiliations/managed/bed1", {
    "bob@localhost": "owner",
    "carol@localhost": "member",
    "dave@localhost": "outcast",
  });
  const page = await open(t, "nodes/managed/bed1?tab=access", { as: "bob" });
  await sees(panel(page, "Access list"), "Only the owners of managed");
  await field(page, "Affiliation of carol@localhost").waitFor();
  assert.deepEqual(await choices(field(page, "Affiliation of carol@localhost")), ["member", "outcast"]);
  await counts(panel(page, "Add an account"), 0);
  await assertAccessible(page);
  const row = (jid) => rows(page, "Access list").filter({ hasText: jid });
  await counts(button(row("dave@localhost"), "Remove"), 0);
  await press(row("carol@localhost"), "Remove");
  await counts(row("carol@localhost"), 0);

  await follow(page, "Settings");
  await sees(panel(page, "Settings"), "This node is private, because managed is");
  assert.deepEqual(await choices(field(page, "Who may publish")), ["publishers"]);
  await counts(toggle(page, "Private"), 0);
  assert.deepEqual(await choices(field(page, "Who may read")), ["open", "whitelist"]);
  await fill(page, { Title: "Bed 1" });
  await press(page, "Save");
  await page.getByRole("heading", { name: "Bed 1", level: 1 }).waitFor();
});

test("an open page shows that its node has become private, to an owner and to a stranger", async (t) => {
  await createWard("watched");
  const leaf = "watched/bed1/pulse";
  const alice = await open(t, `nodes/${leaf}`);
  const bob = await open(t, "nodes/watched/bed2/pulse", { as: "bob" });
  await sees(badge(alice), "Open");
  await sees(badge(bob), "Open");
  await store.call("PATCH", "nodes/watched", { private: true });
  await sees(panel(alice, "About"), "because watched is private");
  assert.doesNotMatch(await alice.getByRole("main").innerText(), /\bopen\b|every account/i);
  assert.equal(await lock(alice, leaf).getAttribute("aria-label"), "Private, in watched");
  await follow(badge(alice), "watched");
  await alice.getByRole("heading", { name: "watched", level: 1 }).waitFor();

  await visit(bob, `nodes/${leaf}`);
  await sees(bob.getByRole("alert"), leaf);
  await counts(treeRow(bob, leaf), 0);
  await counts(treeRow(bob, "watched"), 0);
  await store.call("PATCH", `affiliations/${leaf}`, { "bob@localhost": "member" });
  await sees(badge(bob), "Private, in watched");
  await lock(bob, leaf).waitFor();
});

test("a processor's target follows its sources until its access is set on purpose", async (t) => {
  await createWard("source");
  await createRoute("source/bed1/pulse", "derived");
  await store.call("PATCH", "nodes/source", { private: true });
  const page = await open(t, "nodes/derived?tab=settings");
  await sees(badge(page), "Limited by its sources");
  await lock(page, "derived").waitFor();
  await fill(page, { Title: "Derived" });
  const [request] = await Promise.all([page.waitForRequest((sent) => sent.method() === "PATCH"), press(page, "Save")]);
  assert.deepEqual(request.postDataJSON(), { title: "Derived" });
  await page.getByRole("heading", { name: "Derived", level: 1, exact: true }).waitFor();
  assert.equal((await store.get("nodes/derived")).access_model, "open");
  assert.notEqual(await statusFor("bob", "items/derived"), 200);

  await field(page, "Who may read").selectOption("open");
  await sees(preview(page), "Those who cannot read its sources");
  assert.notEqual(await statusFor("bob", "items/derived"), 200);
  await press(page, "Save");
  await sees(badge(page), "Open");
  await counts(lock(page, "derived"), 0);
  assert.equal(await statusFor("bob", "items/derived"), 200);
});

test("the access tab lists who can read, processors included", async (t) => {
  await createWard("listed");
  const page = await open(t, "nodes/listed?tab=access");
  const readers = rows(page, "Who can read this");
  await sees(readers, "everyone");
  await store.call("PATCH", "nodes/listed", { private: true });
  await fill(page, { Account: "bob@localhost" });
  await press(page, "Add");
  await sees(readers, "bob@localhost");
  await counts(readers.getByText("everyone", { exact: true }), 0);
  await store.call("PUT", "processors/tap", { kind: "route", from: "listed/bed1", to: "tapped" }, { as: "bob" });
  await sees(readers.filter({ hasText: "processor tap" }), "bob@localhost");
});

test("erasing an item, a node's items and a node removes the bytes and names the copies", async (t) => {
  const inFiles = (text) =>
    readdirSync(store.folder).some(
      (file) => file.startsWith("store.db") && readFileSync(join(store.folder, file)).includes(text),
    );
  await store.publish("notes/copied?id=a", "a copied note");
  await store.publish("notes/single", "an erasable note");
  await createRoute("notes/copied", "transcript");
  const page = await open(t, "item/notes/copied?id=a");
  const erase = async (verb) => {
    await toggle(dialog(page), "Erase").check();
    await submit(page, verb);
  };
  await press(page, "Retract…");
  await erase("Retract");
  const [copy] = (await store.get("items/transcript")).items;
  await sees(rows(page, "Erased the item a").filter({ hasText: "transcript" }), copy.id);
  await assertAccessible(page);

  assert(inFiles("an erasable note"));
  await visit(page, "nodes/notes/single?tab=settings");
  await press(page, "Purge all items…");
  await erase("Purge");
  await sees(panel(page, "Erased the items of notes/single"), "no copies");
  assert(!inFiles("an erasable note"));

  await visit(page, "nodes/notes?tab=settings");
  await page.getByRole("heading", { name: "notes", level: 1 }).waitFor();
  await press(page, "Delete this node…");
  await dialog(page).getByRole("checkbox").check();
  await erase("Delete");
  await page.getByRole("heading", { name: "All nodes", level: 1 }).waitFor();
  await follow(panel(page, "Erased notes").locator("td").first(), "transcript");
  await page.getByRole("heading", { name: "transcript", level: 1 }).waitFor();

  await press(page, "Sign out");
  await fill(page, { Token: store.token("bob") });
  await press(page, "Sign in");
  await visit(page, "");
  await page.getByRole("heading", { name: "All nodes", level: 1 }).waitFor();
  await counts(panel(page, "Erased notes"), 0);
});

test("the tokens page says which tokens end with another", async (t) => {
  const as = "frank";
  const { token } = await store.call("POST", "tokens", { label: "laptop", expires: "2100-01-01T00:00:00Z" }, { as });
  const page = await open(t, "tokens", { as: null });
  await fill(page, { Token: token });
  await press(page, "Sign in");
  await press(page, "New token");
  await fill(dialog(page), { Label: "script" });
  await press(dialog(page), "Create");
  await sees(dialog(page), "It cannot outlive");
  await assertAccessible(page);
  await submit(page, "Close");
  await sees(page.getByRole("row", { name: "script" }), "ends with laptop");
  await press(page.getByRole("row", { name: "this browser" }), "Revoke…");
  await sees(dialog(page), /These end with it:.*“script”/);
  await assertAccessible(page);
  await submit(page, "Revoke");
  await sees(page, "Sign in to ctxstore");
});

test("the tokens page marks the first start's session as an admin's", async (t) => {
  const fresh = await ownStore(t);
  const view = await eventually(() => /#\/(sign-in\?code=\S+)/.exec(fresh.output)[1]);
  const page = await open(t, view, { as: null, on: fresh });
  await follow(page, "Tokens");
  const admin = (name) => page.getByRole("row", { name }).getByText("admin", { exact: true });
  await admin("this browser").waitFor();
  await press(page, "New token");
  await sees(dialog(page), "does not get the admin rights");
  await fill(dialog(page), { Label: "sensor" });
  await press(dialog(page), "Create");
  await dialog(page).locator("pre").waitFor();
  await submit(page, "Close");
  await page.getByRole("row", { name: "sensor" }).waitFor();
  await counts(admin("sensor"), 0);
  await assertAccessible(page);
});

for (const [name, options] of Object.entries({
  light: { colorScheme: "light" },
  dark: { colorScheme: "dark" },
  phone: { viewport: { width: 360, height: 740 } },
})) {
  test(`the privacy controls pass axe and fit the screen: ${name}`, async (t) => {
    const ward = `${name}-ward`;
    await createWard(ward);
    await store.call("PATCH", `affiliations/${ward}/bed1`, { "carol@localhost": "member" });
    await createRoute(`${ward}/bed1/pulse`, `${name}-copy`);
    const page = await open(t, `nodes/${ward}?tab=settings`, options);
    async function check(loaded) {
      await loaded.first().waitFor();
      await assertAccessible(page);
      const overflow = await page.evaluate(() =>
        [...document.querySelectorAll("html, main, dialog")].map((box) => box.scrollWidth - box.clientWidth),
      );
      assert.deepEqual(overflow, [0, 0, 0], page.url());
    }
    await field(page, "Who may read").selectOption("whitelist");
    await check(preview(page).locator(".notice"));
    await press(page, "Make it private");
    await press(page, "Save");
    await check(rows(page, `${ward} is now private`));
    await press(page, "Dismiss");
    await follow(page, "Access");
    await check(rows(page, "Who can read this"));
    await press(page, "New node");
    await fill(dialog(page), { "Node name": "another" });
    await field(dialog(page), "Kind").selectOption("collection");
    await check(toggle(dialog(page), "Private"));
    await visit(page, `nodes/${name}-copy?tab=settings`);
    await check(page.getByText("A processor made this node"));
    await visit(page, `nodes/${ward}/bed1/pulse`);
    await check(panel(page, "About"));
    await follow(page, "Settings");
    await press(page, "Delete this node…");
    await toggle(page, "Erase").check();
    await check(dialog(page));
    await submit(page, "Delete");
    await check(rows(page, `Erased ${ward}/bed1/pulse`));
    await store.call("POST", "tokens", { label: ward });
    await visit(page, "tokens");
    await check(page.getByText("ends with"));
  });
}
