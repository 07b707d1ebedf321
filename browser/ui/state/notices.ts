/** What the store replied to a change, kept for a node's page until the user dismisses it. */

import { signal } from "@preact/signals";
import type { ComponentChildren } from "preact";

export interface Notice {
  /** The node whose page shows it; "" is the root. */
  node: string;
  /** A later notice on the same node and topic replaces this one. */
  topic: string;
  title: string;
  warnings: string[];
  details?: ComponentChildren;
}

export const notices = signal<Notice[]>([]);

export function showNotice(notice: Notice): void {
  dismissNotice(notice);
  notices.value = [notice, ...notices.value];
}

export function dismissNotice({ node, topic }: Pick<Notice, "node" | "topic">): void {
  notices.value = notices.value.filter((other) => other.node !== node || other.topic !== topic);
}

export function clearNotices(): void {
  notices.value = [];
}
