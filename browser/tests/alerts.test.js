import assert from "node:assert/strict";
import { createServer } from "node:http";
import { test } from "node:test";
import {
  assertFits,
  counts,
  dialog,
  field,
  fill,
  follow,
  open,
  ownStore,
  panel,
  press,
  sees,
  store,
  submit,
  visit,
} from "./browser.js";
import { eventually, listen } from "./store.js";

const NOW = Date.now();
const minutesAgo = (minutes) => new Date(NOW - minutes * 60_000).toISOString();

async function receiver(t) {
  const hook = { status: 200, bodies: [] };
  const server = createServer(async (request, response) => {
    hook.bodies.push(JSON.parse(Buffer.concat(await request.toArray())));
    response.writeHead(hook.status).end();
  });
  t.after(() => server.close().closeAllConnections());
  return Object.assign(hook, { url: `http://127.0.0.1:${await listen(server)}/hook` });
}

test("the preview shows when a condition or a silence would have fired", async (t) => {
  const values = { 300: -19, 290: -12, 285: -19, 280: -10, 270: "unavailable", 260: -11, 250: -16, 240: -19, 10: -19 };
  const lines = Object.entries(values).map(([ago, content]) => ({ content, time: minutesAgo(ago) }));
  await store.batch("cellar/freezer", lines.reverse());
  const page = await open(t, "nodes/cellar/freezer");
  await press(page, "Alert me when…");
  const preview = panel(page, "Preview");
  await fill(dialog(page), { Value: "-15" });
  await sees(preview, "would have fired 2 times");
  await fill(dialog(page), { For: "10m" });
  await sees(preview, "would have fired 1 time");
  await sees(preview, /^20m$/);
  await dialog(page).getByText("Resolving, silence and wording").click();
  await fill(dialog(page), { "Resolve only when": "value < -17" });
  await sees(preview, /^30m$/);
  await assertFits(page);
  await field(page, "Test").selectOption("silent");
  await sees(preview, "2h 50m, silent");
  await submit(page, "Create");
  const alert = await store.get("processors/cellar-freezer");
  assert.deepEqual([alert.kind, alert.where, alert.silent_for], ["alert", null, 3600]);
});

test("an alert is made, counted, acknowledged, muted, tested and edited", async (t) => {
  const [own, hook] = await Promise.all([ownStore(t, "--webhook-allow", "127.0.0.1/32"), receiver(t)]);
  await own.publish("home/attic", { temperature: 20 });
  await own.publish("home/shed", { "air <b>": 1, battery: 90 });
  const page = await open(t, "nodes/home/shed", { on: own });
  await press(page, "Alert me when…");
  await press(page, "Add a destination");
  await field(page, "Kind of destination 1").selectOption("json");
  await fill(dialog(page), { Value: "5", "Address of destination 1": `${hook.url}?key=hush` });
  await submit(page, "Create");
  await sees(panel(page, "Signing secret"), "whsec_");
  await sees(page, "Nothing is firing");

  await own.publish("home/shed", { "air <b>": 9, battery: 90 });
  await visit(page, "nodes/home");
  await page.locator('.room.attention .card.firing[title="home/shed"]').waitFor();
  await follow(page, "Alerts 1 firing");
  await press(page, "Acknowledge");
  await sees(page, "acknowledged by alice@localhost");
  await eventually(() => assert.equal(hook.bodies[0]?.type, "alert.firing"));
  await press(page, "Mute…");
  await submit(page, "Mute");
  await sees(panel(page, "Firing now"), "muted until");
  await assertFits(page);
  await press(page, "Unmute");
  await page.getByRole("button", { name: "Mute…" }).waitFor();

  await follow(panel(page, "All alerts"), "home-shed");
  await press(page, "Edit");
  await fill(dialog(page), { "Remind every": "2h" });
  await submit(page, "Save");
  const { where, repeat } = await own.get("processors/home-shed");
  assert.deepEqual([where, repeat], ['attr."air <b>" > 5', 7200]);
  assert.equal(await page.getByText("hush").count(), 0);
  await press(page, "Send a test");
  await sees(page, "The test was delivered");
  assert(hook.bodies.some(({ type }) => type === "alert.test"));
  hook.status = 500;
  await press(page, "Send a test");
  await sees(page, "The test did not reach");
  await sees(panel(page, "Deliveries"), /Last failed .*500/);
  await assertFits(page);

  await own.publish("home/shed", { "air <b>": 2, battery: 90 });
  await counts(page.locator(".bell .badge"), 0);
});

test("a webhook processor is made, drawn and edited without losing its address", async (t) => {
  const [own, hook] = await Promise.all([ownStore(t, "--webhook-allow", "127.0.0.1/32"), receiver(t)]);
  await own.publish("door", "shut");
  const page = await open(t, "processors", { on: own });
  await press(page, "New processor");
  await field(page, "Kind").selectOption("webhook");
  await fill(dialog(page), { Name: "doors", "From node": "door", URL: `${hook.url}?key=hush` });
  await submit(page, "Create");
  await press(page, "Edit");
  await fill(dialog(page), { Where: "value = 'open'" });
  await submit(page, "Save");
  assert.equal((await own.get("processors/doors")).where, "value = 'open'");
  await own.publish("door", "open");
  await sees(panel(page, "Deliveries"), "Last delivered");
  assert.equal(hook.bodies[0].data.content, "open");
  await visit(page, "processors");
  await counts(page.locator(".flow a"), 3);
  await sees(page.locator(".flow"), hook.url);
});
