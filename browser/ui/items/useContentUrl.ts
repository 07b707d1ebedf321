import { useEffect, useState } from "preact/hooks";
import { request } from "../api/client";
import { isGuest } from "../api/share";

/** Where a picture or a player finds content. Such elements send no token, so for a guest the page fetches it. */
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

/** Opened in a tab of its own, a `blob:` URL has this page's origin, which a document with scripts must not get. */
export function inertUrl(blob: Blob): Promise<string> | string {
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
