import { useEffect, useState } from "preact/hooks";
import { epoch, get, Problem } from "../api/client";
import { throttle } from "../lib/throttle";
import { isWithin } from "./catalog";
import { onEvent } from "./live";

export interface Loaded<T> {
  data?: T;
  problem?: Problem;
  /** Whether `data` answers an earlier URL. */
  outdated?: boolean;
}

interface Refresh {
  /** Reload on events from this node or below it; "" is the root. */
  on?: string;
  /** Reload without events, for what raises none. */
  poll?: boolean;
  /** Ignore events for now. */
  paused?: boolean;
  /** The least time between reloads. */
  cooldownMs?: number;
}

/** Reads a URL and keeps the reply current. The last reply stays until the next has come. */
export function useGet<T>(
  url: string | null,
  { on, poll = false, paused = false, cooldownMs = 500 }: Refresh = {},
): Loaded<T> {
  const [loaded, setLoaded] = useState<Loaded<T> & { url?: string }>({});
  const current = epoch.value;
  useEffect(() => {
    if (url === null) return setLoaded({});
    const run = new AbortController();
    const load = throttle(async () => {
      try {
        if (!(poll && document.hidden)) setLoaded({ url, data: await get<T>(url, run.signal) });
      } catch (error) {
        const problem = Problem.from(error);
        if (!run.signal.aborted)
          setLoaded((old) => ({ url, problem, data: problem.transient && old.url === url ? old.data : undefined }));
      }
      if (poll && !run.signal.aborted) load();
    }, cooldownMs);
    load();
    const stopListening = onEvent(({ node }) => !paused && on !== undefined && isWithin(node, on) && load());
    return () => {
      run.abort();
      load.cancel();
      stopListening();
    };
  }, [url, on, poll, paused, cooldownMs, current]);
  return loaded.url === url ? loaded : { data: loaded.data, outdated: true };
}

export const POLL: Refresh = { poll: true, cooldownMs: 2000 };
