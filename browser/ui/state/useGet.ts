import { useEffect, useRef, useState } from "preact/hooks";
import { epoch, get, Problem } from "../api/client";
import { throttle } from "../lib/throttle";
import { isWithin } from "./catalog";
import { onEvent } from "./live";

export interface Loaded<T> {
  data?: T;
  problem?: Problem;
  /** Whether `data` answers an earlier question. */
  outdated?: boolean;
}

interface Refresh {
  /** Reload on events from these nodes or below them; "" is the root. */
  on?: string | string[];
  /** Reload without events, for what raises none. */
  poll?: boolean;
  /** Ignore events for now. */
  paused?: boolean;
  /** The least time between reloads. */
  cooldownMs?: number;
  /** Also reload this often. */
  everyMs?: number;
}

/** Reads a URL and keeps the reply current. The last reply stays until the next has come. */
export function useGet<T>(url: string | null, refresh?: Refresh): Loaded<T> {
  return useLoad(url, (signal) => get<T>(url ?? "", signal), refresh);
}

/** The same for what takes several requests. `key` stands for all that `loader` depends on; null loads nothing. */
export function useLoad<T>(
  key: string | null,
  loader: (signal: AbortSignal) => Promise<T>,
  { on = [], poll = false, paused = false, cooldownMs = 500, everyMs = 0 }: Refresh = {},
): Loaded<T> {
  const [loaded, setLoaded] = useState<Loaded<T> & { key?: string }>({});
  const newest = useRef({ loader, on });
  newest.current = { loader, on };
  const current = epoch.value;
  useEffect(() => {
    if (key === null) return setLoaded((old) => (old.key === undefined ? old : {}));
    const { loader } = newest.current;
    const run = new AbortController();
    const load = throttle(async () => {
      try {
        if (!(poll && document.hidden)) {
          const data = await loader(run.signal);
          if (!run.signal.aborted) setLoaded({ key, data });
        }
      } catch (error) {
        const problem = Problem.from(error);
        if (!run.signal.aborted)
          setLoaded((old) => ({ key, problem, data: problem.transient && old.key === key ? old.data : undefined }));
      }
      if (poll && !run.signal.aborted) load();
    }, cooldownMs);
    load();
    const concerns = (node: string) => [newest.current.on].flat().some((scope) => isWithin(node, scope));
    const stopListening = onEvent(({ node }) => !paused && concerns(node) && load());
    const timer = everyMs ? setInterval(() => document.hidden || load(), everyMs) : undefined;
    return () => {
      run.abort();
      load.cancel();
      stopListening();
      clearInterval(timer);
    };
  }, [key, poll, paused, cooldownMs, everyMs, current]);
  return loaded.key === key ? loaded : { data: loaded.data, outdated: true };
}

export const POLL: Refresh = { poll: true, cooldownMs: 2000 };
