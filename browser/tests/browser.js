// Chromium and a store for each test file, and the steps that tests share.

import assert from "node:assert/strict";
import { after } from "node:test";
import axe from "axe-core";
import { launchChromium } from "./chromium.js";
import { eventually, Store, TIMEOUT } from "./store.js";

const browser = await launchChromium();
export const store = new Store();
after(() => Promise.all([browser.close(), store.close()]));
await store.start();

export async function ownStore(t, ...flags) {
  const own = new Store(...flags);
  t.after(() => own.close());
  return own.start();
}

/**
 * Opens a view, signed in unless `as` is null. The test fails if the page throws, breaks its content
 * security policy, or asks anything of a host other than the store and `tiles`.
 */
export async function open(t, view, { as = "alice", on = store, url = on.url, tiles, ...options } = {}) {
  const context = await browser.newContext({ baseURL: url, timezoneId: "America/Toronto", ...options });
  context.setDefaultTimeout(TIMEOUT);
  const faults = [];
  context.on("weberror", (error) => faults.push(error.error().stack));
  context.on("console", (message) => {
    if (message.type() === "error" && !message.text().startsWith("Failed to load resource"))
      faults.push(message.text());
  });
  context.on("request", (request) => {
    const { protocol, origin } = new URL(request.url());
    if (protocol !== "data:" && origin !== url && origin !== tiles) faults.push(`request to ${request.url()}`);
  });
  t.after(async () => {
    await context.close();
    assert.deepEqual(faults, []);
  });
  if (as) {
    const headers = { "X-Requested-With": "ctxstore" };
    await context.request.post("/api/v1/session", { headers, data: { token: on.token(as) }, failOnStatusCode: true });
  }
  const page = await context.newPage();
  await page.goto(`/#/${view}`);
  if (as) await page.locator(".connection.live").waitFor();
  return page;
}

export const visit = (page, view) => page.evaluate((view) => void (location.hash = `/${view}`), view);
export const panel = (page, name) => page.getByRole("region", { name, exact: true });
export const rows = (page, name) => panel(page, name).locator("tbody tr");
export const dialog = (page) => page.getByRole("dialog");
export const treeRow = (page, name) => page.locator(`[role=treeitem][href="#/nodes/${name}"]`);
export const field = (scope, label) => scope.getByLabel(label, { exact: true });
export const press = (scope, name) => scope.getByRole("button", { name, exact: true }).click();
export const follow = (scope, name) => scope.getByRole("link", { name, exact: true }).click();
export const sees = (scope, text) => scope.getByText(text).first().waitFor();
export const counts = (locator, count) => eventually(async () => assert.equal(await locator.count(), count));

export async function fill(scope, values) {
  for (const [label, value] of Object.entries(values)) await field(scope, label).fill(value);
}

/** Presses a dialog's button, and waits until the store has accepted and the dialog is gone. */
export async function submit(page, name) {
  await press(dialog(page), name);
  await dialog(page).waitFor({ state: "hidden" });
}

export async function download(page, trigger) {
  const [file] = await Promise.all([page.waitForEvent("download"), trigger()]);
  return { name: file.suggestedFilename(), bytes: Buffer.concat(await (await file.createReadStream()).toArray()) };
}

export async function assertAccessible(page) {
  if (!(await page.evaluate(() => "axe" in window))) await page.evaluate(axe.source);
  const { violations } = await page.evaluate(() => window.axe.run({ resultTypes: ["violations"] }));
  const found = violations.flatMap(({ id, nodes }) =>
    nodes.map(({ html, failureSummary }) => `${id}: ${html} ${failureSummary}`),
  );
  assert.deepEqual(found, [], `${page.url()}\n${found.join("\n")}`);
}

/** Whether the view passes axe, and neither it nor its dialog is wider than its box. */
export async function assertFits(page) {
  await counts(page.locator(".loading"), 0);
  await assertAccessible(page);
  const overflowing = await page.evaluate(() =>
    [...document.querySelectorAll("html, main, dialog")]
      .filter((box) => box.scrollWidth > box.clientWidth)
      .map((box) => box.tagName),
  );
  assert.deepEqual(overflowing, [], page.url());
}

export async function picture(page, width) {
  const url = await page.evaluate(
    (width) => Object.assign(document.createElement("canvas"), { width }).toDataURL("image/jpeg"),
    width,
  );
  return Buffer.from(url.split(",")[1], "base64");
}
