/** A run also looks slow if the computer slept during it, and the page must not stand still for three times as long. */
const LONGEST_PAUSE_MS = 5000;

export interface Throttled {
  (): void;
  cancel(): void;
}

/**
 * Runs `task` soon after a call, never twice at once, and once more if it was called meanwhile.
 * Between runs it waits for `cooldownMs`, or longer after a slow run, so live views cannot overload the store.
 */
export function throttle(task: () => unknown, cooldownMs: number): Throttled {
  let busy = false;
  let wanted = false;
  async function run() {
    busy = true;
    while (wanted) {
      wanted = false;
      const started = performance.now();
      await task();
      const pause = Math.min(3 * (performance.now() - started), LONGEST_PAUSE_MS);
      await sleep(Math.max(cooldownMs, pause));
    }
    busy = false;
  }
  const call = () => {
    wanted = true;
    if (!busy) void run();
  };
  return Object.assign(call, { cancel: () => void (wanted = false) });
}

export function sleep(ms: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, ms));
}
