import { useState } from "preact/hooks";
import type { Item, NodeInfo } from "../api/types";
import { ChartPanel } from "../charts/ChartPanel";
import { MapPanel } from "../charts/MapPanel";
import { hasPosition } from "../charts/MapView";
import { Content, DownloadLink } from "../items/Content";
import { ItemList } from "../items/ItemList";
import { formatSpan, mediumOf, numericKeys, summarize, unitOf } from "../lib/format";
import { findNode, watchValues } from "../state/catalog";
import { itemHref } from "../state/route";
import { Empty, Panel, Properties } from "../widgets/layout";
import { Age, Time } from "../widgets/Time";
import { Directory } from "./Directory";
import { Snippets } from "./Snippets";
import { acceptsRequests, AccessSummary } from "./visibility";

export function LeafOverview({ node }: { node: NodeInfo }) {
  watchValues();
  const latest = findNode(node.name)?.latest;
  // A node may mix kinds of item, and a panel should not come and go with them.
  const [seen] = useState(() => ({ keys: new Set<string>(), flags: new Set<string>(), position: false }));
  for (const key of latest ? numericKeys(latest) : []) {
    seen.keys.add(key);
    if (typeof latest?.attributes[key] === "boolean") seen.flags.add(key);
  }
  seen.position ||= hasPosition(latest);
  if (!node.rights.read) return <Unreadable node={node} />;
  const unused = node.stats?.last_seq === 0 && !latest;
  return (
    <>
      <div class="side-by-side">
        <Latest node={node} item={latest} />
        <About node={node} />
      </div>
      {seen.position && <MapPanel scope={node.name} />}
      {seen.keys.size > 0 && (
        <ChartPanel
          node={node.name}
          keys={[...seen.keys]}
          flags={[...seen.flags]}
          unit={latest ? unitOf(latest, node) : ""}
        />
      )}
      <Directory node={node} />
      {unused && node.rights.publish ? <Snippets name={node.name} node={node} /> : <ItemList scope={node.name} leaf />}
    </>
  );
}

function Latest({ node, item: newest }: { node: NodeInfo; item?: Item | null }) {
  // A new recording must not cut off the one that is playing.
  const [playing, setPlaying] = useState<Item | null>();
  const item = playing ?? newest;
  if (!item) {
    return (
      <Panel title="Latest">
        <Empty>Nothing yet.{node.rights.publish && " Press Publish, or drop a file on this page."}</Empty>
      </Panel>
    );
  }
  const scalar = !item.content_type || (mediumOf(item.content_type) === "text" && "value" in item.attributes);
  const actions = (
    <>
      <a href={itemHref(item)}>
        <Age time={item.time} />
      </a>
      {!scalar && <DownloadLink item={item} />}
    </>
  );
  return (
    <Panel title="Latest" actions={actions}>
      <div class="latest" onPlayCapture={() => setPlaying(item)} onEndedCapture={() => setPlaying(undefined)}>
        {scalar || !node.persist_items ? <p class="reading">{summarize(item, node)}</p> : <Content item={item} />}
      </div>
    </Panel>
  );
}

export function About({ node }: { node: NodeInfo }) {
  return (
    <Panel title="About">
      {node.description && <p>{node.description}</p>}
      <Properties
        rows={[
          ...Object.entries(node.attributes),
          ["Kind", node.persist_items ? node.kind : `${node.kind}, keeps no items`],
          ["Who can read", <AccessSummary node={node} />],
          ["Expected every", node.expect_every && formatSpan(node.expect_every)],
          [
            "Created",
            <>
              <Time time={node.created} /> by {node.creator}
            </>,
          ],
        ]}
      />
    </Panel>
  );
}

export function Unreadable({ node }: { node: NodeInfo }) {
  const next = acceptsRequests(node) ? "Request access, and an owner will be asked." : "An owner can give you access.";
  return <Empty>You may not read this node. {next}</Empty>;
}
