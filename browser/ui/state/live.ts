/** The page's one event stream. Browsers allow six connections to a host, over all tabs, so a hidden tab has none. */

import { signal } from "@preact/signals";
import { api, epoch, Problem } from "../api/client";
import { readEvents, type Message } from "../api/stream";
import type { StoreEvent } from "../api/types";
import { sleep } from "../lib/throttle";

/** Keeps a fast sensor from flooding the page. Lists reload on an event, so they still show every item. */
const MIN_INTERVAL = "200ms";
/** After a longer absence the stream starts afresh, since catching up could take long. */
const RESUME_WITHIN_MS = 10 * 60_000;

export const connection = signal<"connecting" | "live" | "lost">("connecting");

type Listener = (event: StoreEvent) => void;
const listeners = new Set<Listener>();
const connectListeners = new Set<() => void>();

export function onEvent(listener: Listener): () => void {
  listeners.add(listener);
  return () => listeners.delete(listener);
}

export function onConnect(listener: () => void): () => void {
  connectListeners.add(listener);
  return () => connectListeners.delete(listener);
}

/** Keeps the stream open until the returned function is called. */
export function startLive(): () => void {
  let run = new AbortController();
  let resume: { cursor: string; at: number } | undefined;
  connection.value = "connecting";

  function connected() {
    connection.value = "live";
    epoch.value++;
    connectListeners.forEach((listener) => listener());
  }

  function handle({ event: type, data, id }: Message) {
    if (id) resume = { cursor: id, at: Date.now() };
    if (type === "ready") return connected();
    const body = JSON.parse(data);
    const event: StoreEvent = type === "item" ? { type, node: body.node, item: body } : { ...body, type };
    if (event.node) listeners.forEach((listener) => listener(event));
  }

  async function follow(stop: AbortSignal) {
    for (let failures = 0; !stop.aborted; await sleep(Math.min(250 * 2 ** failures++, 3000))) {
      const cursor = resume && Date.now() - resume.at < RESUME_WITHIN_MS ? resume.cursor : null;
      try {
        // Passive: an open page must not wake on-demand sensors.
        await readEvents(api("events", "", { passive: true, min_interval: MIN_INTERVAL, cursor }), stop, (message) => {
          failures = 0;
          handle(message);
        });
      } catch (error) {
        if (Problem.from(error).code === "invalid_cursor") resume = undefined;
      }
      if (!stop.aborted) connection.value = "lost";
    }
  }

  function restart() {
    run.abort();
    if (resume && connection.value === "live") resume.at = Date.now();
    run = new AbortController();
    if (!document.hidden) void follow(run.signal);
  }

  restart();
  document.addEventListener("visibilitychange", restart);
  return () => {
    document.removeEventListener("visibilitychange", restart);
    run.abort();
  };
}
