import assert from "node:assert/strict";
import { test } from "node:test";
import { assertAccessible, fill, open, ownStore, press, sees, store, submit, treeRow } from "./browser.js";
import { eventually, startProsody } from "./store.js";

test("the first start's link signs in once, and the empty store says what to do", async (t) => {
  const fresh = await ownStore(t);
  const view = await eventually(() => /#\/(sign-in\?code=\S+)/.exec(fresh.output)[1]);
  const page = await open(t, view, { as: null, on: fresh });
  await sees(page, "Nothing here yet");
  await sees(page, `${fresh.url}/api/v1/items/home/kitchen/temperature`);
  assert.equal(page.url(), `${fresh.url}/#/`);
  await assertAccessible(page);

  await fresh.publish("home/kitchen/temperature", "21.5");
  await sees(treeRow(page, "home/kitchen/temperature"), "21.5");

  const second = await open(t, view, { as: null, on: fresh });
  await second.getByRole("alert").waitFor();
  assert.deepEqual(await second.context().cookies(), []);
});

test("a token signs in at the shared view, out of scripts' reach, until signing out", async (t) => {
  await store.publish("shared", "7");
  const page = await open(t, "nodes/shared", { as: null });
  await fill(page, { Token: "wrong" });
  await press(page, "Sign in");
  await page.getByRole("alert").waitFor();
  await assertAccessible(page);

  await fill(page, { Token: ` ${store.token()} ` });
  await press(page, "Sign in");
  await page.getByRole("heading", { name: "shared" }).waitFor();
  assert.deepEqual(await page.evaluate(() => [document.cookie, localStorage.length, sessionStorage.length]), [
    "",
    0,
    0,
  ]);

  await press(page, "Sign out");
  await sees(page, "Sign in to ctxstore");
  await page.reload();
  await sees(page, "Sign in to ctxstore");
});

test("a password is checked by Prosody", async (t) => {
  const prosody = await startProsody(t);
  const own = await ownStore(t, "--xmpp-client-server", prosody.address, "--xmpp-client-domain", "localhost");
  const page = await open(t, "", { as: null, on: own });
  await fill(page, { "XMPP account": "alice", Password: "wrong" });
  await press(page, "Sign in");
  await page.getByRole("alert").waitFor();
  await fill(page, { Password: prosody.password });
  await press(page, "Sign in");
  await sees(page.getByRole("banner"), "alice@localhost");
});

test("the next account sees nothing of the last one's", async (t) => {
  await store.call("PUT", "nodes/diary", { content_type: "text/plain", access_model: "whitelist" });
  await store.publish("notice", "for all");
  const page = await open(t, "events");
  await store.publish("diary", "private words");
  await sees(page.getByRole("main"), "private words");
  await press(page, "Sign out");
  await fill(page, { Token: store.token("bob") });
  await press(page, "Sign in");
  await sees(treeRow(page, "notice"), "for all");
  assert.doesNotMatch(await page.locator("body").innerText(), /private words|diary/);
});

test("revoking the session's token signs the page out", async (t) => {
  const page = await open(t, "tokens", { as: "carol" });
  await press(page.getByRole("row", { name: "this browser" }), "Revoke…");
  await submit(page, "Revoke");
  await sees(page, "Sign in to ctxstore");
});

test("limited tokens show what they may", async (t) => {
  await store.publish("inside/a", "1");
  await store.publish("outside", "2");
  const page = await open(t, "", { as: null });
  const signIn = async (limits) => {
    await fill(page, { Token: (await store.call("POST", "tokens", limits)).token });
    await press(page, "Sign in");
  };
  await signIn({ subtree: "inside", access: "read" });
  await page.locator(".connection.live").waitFor();
  await store.publish("inside/a", "33");
  await sees(treeRow(page, "inside/a"), "33");
  assert.equal(await treeRow(page, "outside").count(), 0);

  await press(page, "Sign out");
  await signIn({ access: "publish" });
  await sees(page.locator(".card", { hasText: "outside" }), "No access");
});
