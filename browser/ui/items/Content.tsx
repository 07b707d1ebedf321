import { useEffect, useState } from "preact/hooks";
import { Problem, request } from "../api/client";
import { isGuest } from "../api/share";
import type { Item } from "../api/types";
import { formatBytes, mediumOf } from "../lib/format";
import { indentJson, indentXml, type Piece } from "../lib/indent";
import type { Loaded } from "../state/useGet";
import { report } from "../widgets/dialog";
import { Icon } from "../widgets/Icon";
import { Await, Empty } from "../widgets/layout";
import { saveContent, useContentUrl } from "./guestContent";

const PREVIEW_BYTES = 64 * 1024;

export function DownloadLink({ item }: { item: Item }) {
  if (!item.content_type) return null;
  if (isGuest)
    return (
      <button onClick={() => report(saveContent(item))}>
        <Icon name="download" /> Download
      </button>
    );
  return (
    <a class="button" href={`${item.content_url}&download=true`} download>
      <Icon name="download" /> Download
    </a>
  );
}

/** A replaced item keeps its URL, and a page reuses the pictures it has shown under the same one. */
function versionedUrl(item: Item): string {
  return `${item.content_url}&v=${item.seq}`;
}

export function Thumbnail({ item }: { item: Item }) {
  return <img class="thumbnail" src={useContentUrl(versionedUrl(item))} alt="" loading="lazy" />;
}

export function Content({ item }: { item: Item }) {
  const [unplayable, setUnplayable] = useState<string>();
  const medium = mediumOf(item.content_type);
  const src = useContentUrl(["image", "audio", "video"].includes(medium) ? versionedUrl(item) : undefined);
  const media = { src, class: "media", onError: () => setUnplayable(src) };
  if (!item.content_type) return <Empty>This item has no content.</Empty>;
  if (medium === "binary" || (src && unplayable === src)) {
    return (
      <Empty>
        This browser cannot show these {formatBytes(item.size)} of {item.content_type}. Download them to open them.
      </Empty>
    );
  }
  if (medium === "image") return <img {...media} alt={`Item ${item.id} of ${item.node}`} />;
  if (medium === "audio") return <audio {...media} controls preload="metadata" />;
  if (medium === "video") return <video {...media} controls preload="metadata" />;
  return (
    <Text item={item} indent={medium === "json" ? indentJson : medium === "xml" ? indentXml : (text) => [{ text }]} />
  );
}

function Text({ item, indent }: { item: Item; indent: (text: string) => Piece[] }) {
  const [loaded, setLoaded] = useState<Loaded<string>>({});
  const { content_url: url, charset, seq } = item;
  const cut = item.size > PREVIEW_BYTES;
  useEffect(() => {
    const run = new AbortController();
    request(url, { signal: run.signal, headers: cut ? { Range: `bytes=0-${PREVIEW_BYTES - 1}` } : {} })
      .then((response) => response.arrayBuffer())
      .then((bytes) => setLoaded({ data: new TextDecoder(charset).decode(bytes, { stream: cut }) }))
      .catch((error) => run.signal.aborted || setLoaded({ problem: Problem.from(error) }));
    return () => run.abort();
  }, [url, charset, cut, seq]);
  return (
    <Await loaded={loaded}>
      {(text) => (
        <>
          <pre class="document" tabIndex={0}>
            {indent(text).map(({ text, kind }) => (kind ? <span class={kind}>{text}</span> : text))}
          </pre>
          {cut && (
            <Empty>
              These are the first {formatBytes(PREVIEW_BYTES)} of {formatBytes(item.size)}. Download it for the rest.
            </Empty>
          )}
        </>
      )}
    </Await>
  );
}
