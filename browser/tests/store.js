// The real executable, and a real Prosody, as child processes on loopback.

import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdtempSync, rmSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";

export const TIMEOUT = 30_000;
export const ROOT = resolve(import.meta.dirname, "../..");
const EXECUTABLE = resolve(ROOT, process.env.CTXSTORE_BIN || "target/debug/ctxstore");

/** Runs `check` until it stops throwing. */
export async function eventually(check) {
  for (const deadline = Date.now() + TIMEOUT; ; await sleep(40)) {
    try {
      return await check();
    } catch (error) {
      if (Date.now() > deadline) throw error;
    }
  }
}

export async function listen(server) {
  await once(server.listen(0, "127.0.0.1"), "listening");
  return server.address().port;
}

export class Store {
  folder = mkdtempSync(join(tmpdir(), "ctxstore-browser-"));
  env = { HOME: this.folder, NO_COLOR: "1", CTXSTORE_DATABASE: `sqlite://${this.folder}/store.db` };
  output = "";
  #tokens = new Map();

  constructor(...flags) {
    this.flags = ["--admin", "admin@localhost", ...flags];
  }

  async start() {
    assert(existsSync(EXECUTABLE), `${EXECUTABLE} is missing: run \`cargo build\`, or set CTXSTORE_BIN`);
    if (!this.port) {
      const probe = createServer();
      this.port = await listen(probe);
      await once(probe.close(), "close");
    }
    this.url = `http://127.0.0.1:${this.port}`;
    this.child = spawn(EXECUTABLE, ["serve", "--http", `127.0.0.1:${this.port}`, ...this.flags], { env: this.env });
    this.exited = once(this.child, "exit");
    for (const stream of [this.child.stdout, this.child.stderr]) stream.on("data", (text) => (this.output += text));
    await eventually(async () => assert((await fetch(`${this.url}/readyz`).catch(() => ({}))).ok, this.output));
    return this;
  }

  async kill() {
    this.child?.kill("SIGKILL");
    await this.exited;
  }

  async close() {
    await this.kill();
    rmSync(this.folder, { recursive: true });
  }

  token(account = "alice") {
    const create = () => execFileSync(EXECUTABLE, ["token", "create", `${account}@localhost`], { env: this.env });
    if (!this.#tokens.has(account)) this.#tokens.set(account, create().toString().trim());
    return this.#tokens.get(account);
  }

  fetch(method, path, body, { as = "alice", type } = {}) {
    const json = body !== undefined && typeof body !== "string" && !Buffer.isBuffer(body);
    return fetch(`${this.url}/api/v1/${path}`, {
      method,
      body: json ? JSON.stringify(body) : body,
      headers: {
        Authorization: `Bearer ${this.token(as)}`,
        "Content-Type": type ?? (json ? "application/json" : "text/plain"),
      },
    });
  }

  async call(method, path, body, options) {
    const response = await this.fetch(method, path, body, options);
    const text = await response.text();
    assert(response.ok, `${method} ${path}: ${text}`);
    return text && JSON.parse(text);
  }

  get(path, options) {
    return this.call("GET", path, undefined, options);
  }

  publish(path, content, type) {
    return this.call("POST", `items/${path}`, content, { type });
  }

  batch(node, lines) {
    const body = lines.map((line) => JSON.stringify(line)).join("\n");
    return this.call("POST", `batch/${node}`, body, { type: "application/x-ndjson" });
  }
}

const PROSODY = `
import sys
from tests.harness import PASSWORD, Prosody
with Prosody(slots=1) as server:
    server.register("alice")
    print(server.client_address, PASSWORD, flush=True)
    sys.stdin.read()
`;

const MOSQUITTO = `
import sys
from tests.harness.mqtt import Device, Mosquitto
with Mosquitto() as broker:
    print(broker.port, flush=True)
    device = Device(broker.port)
    for line in sys.stdin:
        device.publish(*line.strip().split(" ", 1), retain=True)
    device.close()
`;

/** Runs a server of the Python harness until the test ends. Returns the first line that it prints, and its input. */
async function startHarness(t, script) {
  const venv = join(ROOT, ".venv/bin/python");
  const child = spawn(existsSync(venv) ? venv : "python3", ["-c", script], {
    cwd: ROOT,
    stdio: ["pipe", "pipe", "inherit"],
  });
  const exited = once(child, "exit");
  t.after(() => child.stdin.end() && exited);
  for await (const line of createInterface(child.stdout)) return [line, child.stdin];
  assert.fail("the server did not start");
}

/** A Prosody with the account alice@localhost. */
export async function startProsody(t) {
  const [line] = await startHarness(t, PROSODY);
  const [address, password] = line.split(" ");
  return { address, password };
}

/** A Mosquitto. What is retained there also reaches a client that subscribes later. */
export async function startMosquitto(t) {
  const [port, input] = await startHarness(t, MOSQUITTO);
  return { url: `mqtt://127.0.0.1:${port}`, retain: (topic, payload) => input.write(`${topic} ${payload}\n`) };
}
