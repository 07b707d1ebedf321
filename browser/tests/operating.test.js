import assert from "node:assert/strict";
import { statfsSync, writeFileSync } from "node:fs";
import { createServer, request } from "node:http";
import { join } from "node:path";
import { test } from "node:test";
import { assertAccessible, open, ownStore, sees, store, treeRow } from "./browser.js";
import { eventually, listen } from "./store.js";

test("an admin is told that the disk is filling up", async (t) => {
  const disk = statfsSync(store.folder);
  const config = join(store.folder, "low.toml");
  writeFileSync(config, `limits.disk_reserve = ${Math.floor((disk.bavail * disk.bsize) / 2)}`);
  const low = await ownStore(t, "--config", config);
  const page = await open(t, "", { as: "admin", on: low });
  await sees(page.getByRole("alert"), "The disk is filling up");
  await assertAccessible(page);
});

test("it works behind a proxy that has it under a path", async (t) => {
  const outside = [];
  const proxy = createServer((from, to) => {
    if (!from.url.startsWith("/lab/")) {
      outside.push(from.url);
      return to.end();
    }
    const { method, headers } = from;
    const passed = request(behind.url + from.url.slice("/lab".length), { method, headers }, (reply) =>
      reply.pipe(to.writeHead(reply.statusCode, reply.headers)),
    );
    from.pipe(passed.on("error", () => to.destroy()));
  });
  t.after(() => proxy.close().closeAllConnections());
  const url = `http://127.0.0.1:${await listen(proxy)}`;
  const behind = await ownStore(t, "--public-url", `${url}/lab`);
  const link = await eventually(() => /http\S+sign-in\S+/.exec(behind.output)[0]);

  const page = await open(t, "", { as: null, url });
  await page.goto(link);
  await sees(page, "Nothing here yet");
  await behind.publish("temp", "21.5");
  await sees(treeRow(page, "temp"), "21.5");
  assert.equal((await page.context().cookies())[0].path, "/lab/api/v1/");
  // `open` itself went to the root, where a browser also looks for an icon.
  assert.deepEqual(
    outside.filter((path) => !["/", "/favicon.ico"].includes(path)),
    [],
  );
});
