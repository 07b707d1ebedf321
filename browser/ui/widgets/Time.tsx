import { signal } from "@preact/signals";
import { storeNow } from "../api/client";
import { formatAge, formatTime } from "../lib/format";

const tick = signal(0);
setInterval(() => document.hidden || tick.value++, 1000);

export function Age({ time }: { time: string }) {
  void tick.value;
  return (
    <time class="age" dateTime={time} title={formatTime(time)}>
      {formatAge(storeNow() - Date.parse(time))}
    </time>
  );
}

export function Clock() {
  void tick.value;
  return <time class="clock">{formatTime(storeNow()).slice(-8, -3)}</time>;
}

export function Time({ time }: { time: string }) {
  return (
    <time dateTime={time} title={time}>
      {formatTime(time)}
    </time>
  );
}
