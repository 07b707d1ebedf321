import type { ComponentChildren } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import { useLoad } from "../state/useGet";
import { Await } from "./layout";

const TYPING_PAUSE_MS = 300;

interface PreviewProps<T> {
  /** Finds out what the surrounding form would do with these entries, and changes nothing. */
  load: (data: FormData, signal: AbortSignal) => Promise<T>;
  /** The entries that it depends on. */
  fields: string[];
  children: (outcome: T) => ComponentChildren;
}

/** The outcome of the surrounding form, which follows what is typed. */
export function Preview<T>({ load, fields, children }: PreviewProps<T>) {
  const ref = useRef<HTMLElement>(null);
  const [data, setData] = useState<FormData>();
  useEffect(() => {
    const form = ref.current?.closest("form");
    if (!form) return;
    let timer: ReturnType<typeof setTimeout>;
    const readSoon = () => {
      clearTimeout(timer);
      timer = setTimeout(() => setData(new FormData(form)), TYPING_PAUSE_MS);
    };
    setData(new FormData(form));
    form.addEventListener("input", readSoon);
    return () => {
      clearTimeout(timer);
      form.removeEventListener("input", readSoon);
    };
  }, []);
  const key = data ? JSON.stringify(fields.map((name) => data.get(name))) : null;
  const loaded = useLoad(key, (signal) => load(data ?? new FormData(), signal));
  return (
    <section ref={ref} class="forecast" aria-label="Preview" aria-live="polite" aria-busy={loaded.outdated}>
      <Await loaded={loaded}>{children}</Await>
    </section>
  );
}
