import assert from "node:assert/strict";
import { test } from "node:test";
import {
  assertAccessible,
  counts,
  dialog,
  download,
  field,
  fill,
  follow,
  open,
  panel,
  press,
  sees,
  store,
  submit,
  treeRow,
  visit,
} from "./browser.js";
import { card, HOUR, hourly, hoursAgo, pieces, queryOf, says, zigbee } from "./readings.js";
import { eventually } from "./store.js";

const texts = (locator, expected) =>
  eventually(async () => assert.deepEqual(await locator.allTextContents(), expected));

/** Toronto's 10 March 2024 has 23 hours. */
const MARCH = "since=2024-03-09T05:00:00Z&until=2024-03-12T04:00:00Z";
const march = (content, more) =>
  Array.from({ length: 72 }, (_, n) => ({
    time: new Date(Date.UTC(2024, 2, 9, 4 + n)).toISOString(),
    content: content(n),
    ...more,
  }));
await store.batch(
  "flat/meter",
  march((n) => 100 + n, { attributes: { unit: "kWh" } }),
);
await store.batch(
  "flat/climate",
  march((n) => zigbee(20 + n / 10)),
);
await store.batch("flat/window", [
  { time: "2024-03-01T00:00:00Z", content: { battery: 90, contact: true } },
  { time: "2024-03-09T05:00:00Z", content: { battery: 90, contact: true } },
  { time: "2024-03-10T17:00:00Z", content: { battery: 90, contact: false } },
  { time: "2024-03-10T17:30:00Z", content: { battery: 90, contact: true } },
]);

test("a door is a timeline with durations, also without a change or with too many to draw", async (t) => {
  await store.batch(
    "door",
    [200, 100, 99].map((hours, n) => ({ time: hoursAgo(hours), content: n % 2 })),
  );
  const page = await open(t, "nodes/door?since=7d");
  const chart = panel(page, "Chart");
  await sees(chart, "open 1h (0.6%)");
  await sees(chart, "closed 6d 23h (99.4%)");
  await counts(chart.locator("path.line"), 0);
  await sees(panel(page, "Latest"), "closed");
  await field(page, "Time range").selectOption("24h");
  await sees(chart, "closed 1d (100%)");

  const flicker = (n) => ({ time: new Date(Date.UTC(2024, 0, 1, 0, n)).toISOString(), content: n % 4 ? "off" : "on" });
  await store.batch(
    "relay",
    Array.from({ length: 1440 }, (_, n) => flicker(n)),
  );
  await visit(page, "nodes/relay?since=2024-01-01T00:00:00Z&until=2024-01-02T00:00:00Z");
  await sees(chart, "on 6h (25%)");
  await says(chart, /off 80%, on 20%/);
});

test("a line breaks at an outage and at unavailable, and its axis runs to now", async (t) => {
  const lines = [
    ...hourly(200, 160, () => 20),
    ...hourly(100, 50, (hours) => (hours > 60 && hours < 80 ? "unavailable" : 22)),
  ];
  await store.batch("outages", [...lines, { time: hoursAgo(49), content: "unavailable" }]);
  const page = await open(t, "nodes/outages");
  const chart = panel(page, "Chart");
  await sees(chart, "The last reading was at");
  await sees(panel(page, "Latest"), "unavailable");
  const drawn = (await pieces(chart)).flat();
  const expected = [0, 20.5, 50, 60.5, 70, 75.5];
  assert(drawn.length === 6 && drawn.every((place, n) => Math.abs(place - expected[n]) < 1), String(drawn));

  await chart.getByRole("slider").press("Home");
  await sees(chart.locator(".readout"), /\d20$/);
  await chart.getByRole("slider").press("End");
  await says(chart, /: 22$/);
  await assertAccessible(page);
});

test("a JSON sensor leads with its main field whatever came last, and its owner can set the display", async (t) => {
  await store.batch("zigbee/study", [...hourly(9, 1, () => zigbee(21.349)), { content: { linkquality: 12 } }]);
  const page = await open(t, "nodes/zigbee");
  await sees(card(page, "zigbee/study"), "21.3 °C");
  await card(page, "zigbee/study").click();
  const chart = panel(page, "Chart");
  await texts(field(chart, "Attribute").locator("option"), ["temperature", "humidity", "battery", "linkquality"]);
  await store.publish("zigbee/study", zigbee(25));
  await sees(treeRow(page, "zigbee/study"), "25 °C");
  await store.publish("zigbee/study", '"unavailable"', "application/json");
  await sees(panel(page, "Latest"), "unavailable");
  await sees(chart, "max 25 °C");
  await sees(panel(page, "Items"), /^temperature: 25, humidity/);

  await store.publish("zigbee/study", zigbee(25));
  await press(chart, "Display…");
  await field(dialog(page), "Field").selectOption("humidity");
  await fill(dialog(page), { Title: "Damp", Room: "Attic", Unit: "% RH", Decimals: "3" });
  await field(dialog(page), "Always show this field first").check();
  await assertAccessible(page);
  await submit(page, "Save");
  await sees(chart, "max 48.260 % RH");
  assert.deepEqual((await store.get("nodes/zigbee/study")).attributes, {
    room: "Attic",
    "display.field": "humidity",
    "display.humidity.unit": "% RH",
    "display.humidity.decimals": 3,
  });
  await press(chart, "Display…");
  await field(dialog(page), "Kind").selectOption("state");
  await submit(page, "Save");
  await sees(chart, /^48\.26 9h.*\(100%\)$/);
  await visit(page, "nodes/zigbee");
  await sees(page.locator(".room", { hasText: "Attic" }), "Damp");
});

test("a counter has a bar for each local day or week", async (t) => {
  const page = await open(t, `nodes/flat/meter?${MARCH}&bars=day`);
  const chart = panel(page, "Chart");
  await sees(chart, "total 71 kWh");
  await chart.getByRole("slider").press("ArrowLeft");
  await says(chart, /23 kWh on 2024-03-10$/);
  await field(chart, "Bars").selectOption("week");
  await sees(chart, "highest week 47 kWh");
});

test("a comparison has one cursor, lives in its URL, steps through periods and exports what it shows", async (t) => {
  await store.call("PATCH", "nodes/flat/window", { title: "=Window" });
  const page = await open(t, `nodes/flat/climate?${MARCH}`);
  const chart = panel(page, "Chart");
  await follow(chart, "Compare");
  for (const [index, name] of ["meter", "window", "climate"].entries()) {
    await press(page, "Add a node");
    await field(dialog(page), "Find a node").fill(`flat ${name}`);
    await page.keyboard.press("Enter");
    await counts(chart.locator(".statistics"), index + 2);
  }
  assert.equal(await field(page, "Field 4").inputValue(), "humidity");
  await panel(page, "Compared").getByRole("button", { name: "Remove flat/climate" }).last().click();
  await counts(chart.locator(".lane"), 3);
  await field(chart, "Bars").selectOption("day");
  await page.reload();
  await sees(chart, "highest day 24 kWh");

  const { x, y, width } = await chart.getByRole("slider").boundingBox();
  await page.mouse.move(x + (width * 36.25) / 71, y + 20);
  await says(chart, /^2024-03-10 13:.*temperature 23\.7 °C; flat\/meter 23 kWh.*contact open for 30m$/);
  await assertAccessible(page);

  const { name, bytes } = await download(page, () => press(chart, "Export"));
  assert.equal(name, "flat-climate, flat-meter, =Window 2024-03-09 to 2024-03-11.csv");
  const [header, ...lines] = bytes.toString().split("\r\n");
  assert.match(
    header,
    /^\ufefftime \(America\/Toronto\),"flat\/climate: temperature, mean \(°C\)",.*increase \(kWh\)",'=Window: contact$/,
  );
  assert.equal(lines[0], "2024-03-09 00:00:00,20.1,20.1,20.1,24,closed");
  assert(lines.includes("2024-03-10 13:00:00,23.7,23.7,23.7,,open"));

  await press(page, "Previous period");
  await sees(chart, "closed 3d (100%)");
  assert.equal(queryOf(page).since, "2024-03-06T05:00:00.000Z");
  await press(page, "Next period");
  await sees(chart, "open 30m");
});

test("the time range follows from page to page, and stepping back to the present follows new readings", async (t) => {
  const page = await open(t, "nodes/flat/climate?since=24h");
  await press(page, "Previous period");
  await eventually(() => assert.equal(Date.parse(queryOf(page).until) - Date.parse(queryOf(page).since), 24 * HOUR));
  await press(page, "Next period");
  await eventually(() => assert.deepEqual(queryOf(page), { since: "24h" }));
  await follow(page, "Tokens");
  await page.getByRole("treeitem", { name: /^meter/ }).click();
  await follow(page.getByRole("navigation", { name: "Path" }), "flat");
  await card(page, "flat/window").click();
  await sees(panel(page, "Chart"), "closed 1d (100%)");
});

test("on a phone the chart is on the first screen, no tab is clipped, and pinching zooms", async (t) => {
  const viewport = { width: 360, height: 740 };
  const page = await open(t, `nodes/flat/climate?${MARCH}`, { viewport, hasTouch: true });
  const chart = panel(page, "Chart");
  await sees(chart, "71 readings");
  const { x, y, width, height } = await chart.locator(".lane").boundingBox();
  assert(y + height <= viewport.height, `the chart ends at ${y + height}`);
  const edges = await page
    .locator(".toolbar .tabs a")
    .evaluateAll((tabs) => tabs.map((tab) => tab.getBoundingClientRect().right));
  assert(edges.length === 5 && edges.every((edge) => edge <= viewport.width), String(edges));

  const device = await page.context().newCDPSession(page);
  const touch = (type, ...places) =>
    device.send("Input.dispatchTouchEvent", {
      type,
      touchPoints: places.map((place, id) => ({ id, x: x + place * width, y: y + 40 })),
    });
  await touch("touchStart", 0.4, 0.6);
  for (const spread of [0.2, 0.3, 0.4]) await touch("touchMove", 0.5 - spread, 0.5 + spread);
  await chart.locator(".selection").waitFor();
  await touch("touchEnd");
  await sees(chart, /^1[78] readings/);
});

test("the overview has every room without paging, after what needs attention", async (t) => {
  await store.batch(
    "house/cellar/dead",
    hourly(60, 30, () => 12),
  );
  await store.batch(
    "house/cellar/daily",
    Array.from({ length: 12 }, (_, n) => ({ time: hoursAgo(24 * n + 10), content: 5 })),
  );
  await store.publish("house/cellar/leak", { battery: 80, water_leak: false });
  await store.batch(
    "house",
    Array.from({ length: 250 }, (_, n) => ({ node: `house/store/shelf${n}`, content: 2.34567 })),
  );
  await store.call("PATCH", "nodes/house/cellar", { title: "The cellar" });
  const page = await open(t, "nodes/house");
  const urgent = page.locator(".attention .card-name");
  await texts(page.locator(".room h2"), ["Needs attention", "The cellar", "store"]);
  await texts(urgent, ["cellar/dead"]);
  await sees(card(page, "house/cellar/dead"), "silent");
  await store.publish("house/cellar/leak", { battery: 80, water_leak: true });
  await texts(urgent, ["cellar/leak", "cellar/dead"]);
  await card(page, "house/cellar/leak").locator(".swatch.tone-alarm").waitFor();
  await page.getByText("13 more nodes").evaluate((note) => note.scrollIntoView());
  await sees(card(page, "house/store/shelf249"), /^2\.35$/);
  assert.doesNotMatch(await page.getByRole("main").innerText(), /text\/plain|application\/json|typed/);
});

test("cards that share a request each get their own line", async (t) => {
  for (const n of [0, 1, 2, 3, 4])
    await store.batch(
      `row/s${n}`,
      hourly(48, 8 * n, () => n + 2),
    );
  const page = await open(t, "tokens");
  const asked = [];
  page.on("request", (request) => request.url().includes("points=") && asked.push(request.url()));
  await visit(page, "nodes/row?since=48h");
  for (const n of [0, 1, 2, 3, 4]) {
    const [[, end]] = await pieces(card(page, `row/s${n}`));
    assert(Math.abs(end - Math.min(100, (49 - 8 * n) / 0.48)) < 3, `s${n} ends at ${end}`);
  }
  assert(
    asked.some((url) => url.includes("by=node")),
    String(asked),
  );
});

test("nothing is offered that the store cannot do", async (t) => {
  await store.call("PUT", "nodes/listed", { content_type: "text/plain", access_model: "whitelist" });
  const bob = await open(t, "nodes/listed", { as: "bob" });
  await sees(bob, "This node takes no requests");
  await counts(bob.getByRole("button", { name: "Request access" }), 0);

  const alice = await open(t, "nodes/listed?tab=settings");
  await field(alice, "Keep raw").waitFor();
  await press(alice, "Subscribe");
  await sees(dialog(alice), "sends you no messages");
  await counts(alice.getByText("XMPP"), 0);
});
