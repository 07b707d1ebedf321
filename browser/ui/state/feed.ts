import { signal } from "@preact/signals";
import type { StoreEvent } from "../api/types";
import { throttle } from "../lib/throttle";
import { onEvent } from "./live";

export const FEED_LENGTH = 1000;

export interface FeedEntry {
  key: number;
  received: number;
  event: StoreEvent;
  /** How many items of the node the rate-limited stream left out before this one. */
  skipped: number;
}

/** What the page has received since it was opened, newest first. */
export const feed = signal<FeedEntry[]>([]);

export function startFeed(): () => void {
  let arrived: FeedEntry[] = [];
  let key = 0;
  const lastSeq = new Map<string, number>();
  const show = throttle(() => {
    feed.value = [...arrived.reverse(), ...feed.peek()].slice(0, FEED_LENGTH);
    arrived = [];
  }, 300);
  const stop = onEvent((event) => {
    let skipped = 0;
    if (event.type === "item") {
      skipped = Math.max(0, event.item.seq - 1 - (lastSeq.get(event.node) ?? Infinity));
      lastSeq.set(event.node, event.item.seq);
    }
    arrived.push({ key: key++, received: Date.now(), event, skipped });
    show();
  });
  return () => {
    stop();
    show.cancel();
    feed.value = [];
  };
}
