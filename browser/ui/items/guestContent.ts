/** Pictures, players and links send no token, so for the guest of a shared link the page fetches their content. */

import { useEffect, useState } from "preact/hooks";
import { request } from "../api/client";
import { isGuest } from "../api/share";
import type { Item } from "../api/types";

/** Where a picture or a player finds content. */
export function useContentUrl(url: string | undefined): string | undefined {
  const [fetched, setFetched] = useState<string>();
  useEffect(() => {
    if (!isGuest || !url) return;
    const run = new AbortController();
    request(url, { signal: run.signal })
      .then(async (response) => inertUrl(await response.blob()))
      .then((made) => (run.signal.aborted ? URL.revokeObjectURL(made) : setFetched(made)))
      .catch(() => run.signal.aborted || setFetched(undefined));
    return () => run.abort();
  }, [url]);
  useEffect(() => () => void (fetched && URL.revokeObjectURL(fetched)), [fetched]);
  return isGuest ? fetched : url;
}

export async function saveContent({ content_url: url, node, id, content_type: type }: Item): Promise<void> {
  const href = await inertUrl(await (await request(url)).blob());
  const extension = type === "text/plain" ? "txt" : /\/(\w+)/.exec(type ?? "")?.[1];
  Object.assign(document.createElement("a"), { href, download: `${node}-${id}.${extension}` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** Opened in a tab of its own, a `blob:` URL has this page's origin, which a document with scripts must not get. */
function inertUrl(blob: Blob): Promise<string> | string {
  if (!blob.type.startsWith("image/svg")) {
    const isMedia = /^(image|audio|video)\/[\w.-]+(;|$)/.test(blob.type);
    return URL.createObjectURL(isMedia ? blob : new Blob([blob], { type: "application/octet-stream" }));
  }
  return new Promise((resolve) => {
    const reader = new FileReader();
    reader.onload = () => resolve(String(reader.result));
    reader.readAsDataURL(blob);
  });
}
