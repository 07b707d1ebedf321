import { request } from "./client";

/** The store sends a comment every 15 seconds. */
const IDLE_TIMEOUT_MS = 25_000;

export interface Message {
  event: string;
  data: string;
  id?: string;
}

/** Reads server-sent events until the stream ends. EventSource would hide comments, and so a dead connection. */
export async function readEvents(url: string, stop: AbortSignal, onMessage: (message: Message) => void): Promise<void> {
  const idle = new AbortController();
  const watch = () => setTimeout(() => idle.abort(), IDLE_TIMEOUT_MS);
  let watchdog = watch();
  try {
    const response = await request(url, { signal: AbortSignal.any([stop, idle.signal]), cache: "no-store" });
    const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
    let unfinished = "";
    for (let chunk; (chunk = await reader?.read()) && !chunk.done;) {
      clearTimeout(watchdog);
      watchdog = watch();
      const blocks = (unfinished + chunk.value).split("\n\n");
      unfinished = blocks.pop() ?? "";
      for (const message of blocks.map(parse)) if (message.event) onMessage(message);
    }
  } finally {
    clearTimeout(watchdog);
    idle.abort();
  }
}

function parse(block: string): Message {
  const message: Message = { event: "", data: "" };
  for (const line of block.split("\n")) {
    const [, field, value = ""] = /^(\w+): ?(.*)$/s.exec(line) ?? [];
    if (field === "data") message.data += `${value}\n`;
    else if (field === "event" || field === "id") message[field] = value;
  }
  return message;
}
