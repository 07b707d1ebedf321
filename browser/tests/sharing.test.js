import assert from "node:assert/strict";
import { test } from "node:test";
import {
  assertFits,
  counts,
  dialog,
  download,
  field,
  follow,
  open,
  panel,
  picture,
  press,
  sees,
  store,
  submit,
  treeRow,
  visit,
} from "./browser.js";
import { eventually } from "./store.js";

const DASHBOARD = "application/vnd.ctxstore.dashboard+json";

async function makeLink(page, label) {
  await field(page, "Whom it is for").fill(label);
  await press(page, "Create a link");
  const link = await dialog(page).locator("pre").textContent();
  await assertFits(page);
  await submit(page, "Done");
  return link;
}

const names = (page) =>
  page.getByRole("treeitem").evaluateAll((all) => all.map(({ hash }) => hash.split(/nodes\/|\?/)[1]));

test("a link shows one room to a guest, until it is revoked", async (t) => {
  await store.call("PUT", "nodes/ward", { kind: "collection", private: true });
  for (const node of ["ward/hall/temp", "ward/bed/pulse", "weather"]) await store.publish(node, "21");
  const owner = await open(t, "nodes/ward/hall");
  const jpeg = await picture(owner, 20);
  await store.publish("ward/hall/camera", jpeg, "image/jpeg");
  await press(owner, "Share…");
  const link = await makeLink(owner, "<b>visitors</b>");

  const guest = await open(t, link.split("#/")[1], { as: null });
  const urls = [];
  guest.on("request", (request) => urls.push(request.url()));
  await guest.getByRole("heading", { name: "hall", exact: true, level: 1 }).waitFor();
  await sees(guest.getByRole("banner"), "Guest");
  await eventually(async () =>
    assert.deepEqual(await names(guest), ["ward/hall", "ward/hall/camera", "ward/hall/temp"]),
  );
  await store.publish("ward/hall/temp", "23.5");
  await sees(guest.locator(".card"), "23.5");
  await guest.waitForFunction(() => document.querySelector(".card img")?.naturalWidth === 20);
  await counts(guest.getByRole("button", { name: /Publish|Share|Subscribe|Alert|Pin|Create|Sign out|More/ }), 0);
  await assertFits(guest);
  await guest.locator('.card[title="ward/hall/camera"]').click();
  await guest.reload();
  assert.deepEqual((await download(guest, () => press(guest, "Download"))).bytes, jpeg);
  assert.deepEqual(
    urls.filter((url) => url.split("#")[0].includes("ctx_")),
    [],
  );

  await visit(owner, "nodes/ward?tab=access");
  await sees(panel(owner, "Who can read this"), 'the shared link "<b>visitors</b>"');
  await field(owner, "Only this action").selectOption("read");
  await panel(owner, "Audit trail")
    .getByRole("listitem")
    .filter({ hasText: "@guest.invalid" })
    .filter({ hasText: "ward/hall/temp" })
    .first()
    .waitFor();
  await assertFits(owner);
  await press(panel(owner, "Shared links"), "Revoke");
  await sees(guest, "This link does not work");
  await assertFits(guest);
});

test("a dashboard's link has only what its owner may share, and leaves a sign-in alone", async (t) => {
  for (const node of ["flat/temp", "flat/diary"]) await store.publish(node, "19");
  await store.call("POST", "items/bobs", "7", { as: "bob" });
  const tiles = ["flat/temp", "bobs"].map((node) => ({ type: "card", sources: [{ node }] }));
  await store.publish("flat/board?id=layout", JSON.stringify({ tiles }), DASHBOARD);
  const page = await open(t, "dashboards/flat/board");
  await press(page, "Share…");
  await sees(dialog(page), "Not yours to share, and so left out: bobs");
  await assertFits(page);
  await page.goto(await makeLink(page, "wall"));
  await sees(page.getByRole("banner"), "Guest");
  await sees(page.locator(".card"), "19");
  await eventually(async () => assert.deepEqual(await names(page), ["flat/board", "flat/temp"]));
  await page.goto("/#/nodes/flat");
  await treeRow(page, "flat/diary").waitFor();
  await sees(page.getByRole("banner"), "alice@localhost");

  await page.goto(`/#/nodes?share=${store.token("bob")}`);
  await sees(page, "This link does not work");
});

test("an admin sees what an account holds, and removes it", async (t) => {
  await store.call("POST", "items/carols/temp", "1", { as: "carol" });
  const page = await open(t, "", { as: "admin" });
  await follow(page, "Accounts");
  await panel(page, "Audit trail").getByRole("listitem").first().waitFor();
  await assertFits(page);
  await follow(page, "carol@localhost");
  await sees(panel(page, "What it holds"), "carols");
  await press(page, "Remove this account…");
  await field(page, "New owner").fill("bob@localhost");
  await assertFits(page);
  await submit(page, "Remove");
  await sees(page, "bob@localhost now owns carols");
  await sees(panel(page, "Audit trail").getByRole("list"), "Removed an account");
  assert.equal((await store.fetch("GET", "me", undefined, { as: "carol" })).status, 401);
});
