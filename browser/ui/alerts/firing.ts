/** What fires now, for the header, the overview and the alerts' pages. */

import { computed, effect, signal } from "@preact/signals";
import { api, epoch, get, me, Problem } from "../api/client";
import type { Firing } from "../api/types";
import { throttle } from "../lib/throttle";
import { onEvent } from "../state/live";
import { href } from "../state/route";
import type { Loaded } from "../state/useGet";

/** Acknowledging and muting elsewhere raise no event, and nor does an alert whose items we may not read. */
const POLL_MS = 15_000;

export const firing = signal<Loaded<Firing[]>>({});
export const firingNodes = computed(() => new Set(firing.value.data?.map(({ node }) => node)));

/** Keeps `firing` current until the returned function is called. */
export function startFiring(): () => void {
  const run = new AbortController();
  const load = throttle(async () => {
    try {
      firing.value = { data: (await get<{ alerts: Firing[] }>(api("alerts"), run.signal)).alerts };
    } catch (error) {
      if (!run.signal.aborted) firing.value = { ...firing.peek(), problem: Problem.from(error) };
    }
  }, 500);
  const timer = setInterval(() => document.hidden || load(), POLL_MS);
  const stops = [
    effect(() => void (epoch.value, load())),
    onEvent((event) => event.type === "item" && "alert" in event.item.attributes && load()),
  ];
  return () => {
    stops.forEach((stop) => stop());
    run.abort();
    load.cancel();
    clearInterval(timer);
    firing.value = {};
  };
}

/** Whether the session may declare and act on processors, as a limited token may not. */
export function isUnlimited(): boolean {
  return me.value?.token.access === "full" && !me.value.token.subtree;
}

export function alertHref(name: string, owner: string): string {
  return href("alerts", name, { owner: owner === me.value?.jid ? null : owner });
}
