import { useRef, useState } from "preact/hooks";
import type { BriefNode, Field, Item, NodeInfo } from "../api/types";
import { ChartPanel } from "../charts/ChartPanel";
import { chosenBar } from "../charts/ChartTools";
import { MapPanel } from "../charts/MapPanel";
import { hasPosition } from "../charts/MapView";
import { usePlot } from "../charts/plot";
import { displayOf } from "../display/display";
import { rankFields, recentFields } from "../display/fields";
import { headlineOf, isTracker, otherValues } from "../display/headline";
import { Content, DownloadLink } from "../items/Content";
import { ItemList } from "../items/ItemList";
import { formatBytes, formatSpan, mediumOf, typeOf } from "../lib/format";
import { findNode, watchValues } from "../state/catalog";
import { currentRange } from "../state/range";
import { itemHref, route } from "../state/route";
import { Empty, Panel, Properties } from "../widgets/layout";
import { Age, Time } from "../widgets/Time";
import { Directory } from "./Directory";
import { Snippets } from "./Snippets";
import { acceptsRequests, AccessSummary } from "./visibility";

const MAX_OTHER_VALUES = 8;

export function LeafOverview({ node }: { node: NodeInfo }) {
  watchValues();
  const live = findNode(node.name) ?? node;
  const { latest } = live;
  const source = { node: node.name, field: route.value.query.attribute };
  const loaded = usePlot(node.rights.read ? [source] : [], currentRange(), { bar: chosenBar() });
  const trace = loaded.data?.traces[0];
  const fields = trace?.fields ?? recentFields(live);
  // A node may mix kinds of item, and the map should not come and go with them.
  const moves = useRef(false);
  moves.current ||= hasPosition(latest);
  if (!node.rights.read) return <Unreadable node={node} />;
  const unused = node.stats?.last_seq === 0 && !latest;
  const main = displayOf(live, fields);
  const map = moves.current && <MapPanel key="map" scope={node.name} />;
  const chart = (loaded.data ? trace : main) && <ChartPanel key="chart" node={live} loaded={loaded} />;
  return (
    <>
      <Latest node={live} fields={fields} field={source.field} stored={node.persist_items} />
      {isTracker(live, main) || main?.kind === "state" ? [map, chart] : [chart, map]}
      <Directory node={node} />
      {unused && node.rights.publish ? <Snippets name={node.name} node={node} /> : <ItemList scope={node.name} leaf />}
      <About node={node} />
    </>
  );
}

interface LatestProps {
  node: BriefNode;
  fields: Field[];
  field?: string;
  /** Whether the store keeps the content. */
  stored: boolean;
}

function Latest({ node, fields, field, stored }: LatestProps) {
  // A new recording must not cut off the one that is playing.
  const [playing, setPlaying] = useState<Item | null>();
  const item = playing ?? node.latest;
  const headline = headlineOf(node, fields, field);
  if (!item || !headline) {
    return (
      <Panel title="Latest">
        <Empty>Nothing yet.{node.rights.publish && " Press Publish, or drop a file on this page."}</Empty>
      </Panel>
    );
  }
  const age = (
    <a href={itemHref(item)}>
      <Age time={item.time} />
    </a>
  );
  const medium = mediumOf(item.content_type);
  const isScalar = !item.content_type || (medium === "text" && "value" in item.attributes);
  if (isScalar || !stored || (displayOf(node, fields) && (medium === "json" || medium === "xml"))) {
    const shown = headline.display?.field;
    const others = otherValues(node, fields, rankFields(node, fields), shown).slice(0, MAX_OTHER_VALUES);
    return (
      <section class="panel values" aria-label="Latest">
        <div>
          <p class="reading">
            {headline.tone && <span class={`swatch tone-${headline.tone}`} />}
            {headline.text}
          </p>
          <span class="muted">{shown !== "value" && shown}</span> {age}
        </div>
        <ul>
          {others.map(([name, text]) => (
            <li key={name}>
              <span class="muted">{name}</span> <strong>{text}</strong>
            </li>
          ))}
        </ul>
      </section>
    );
  }
  const actions = (
    <>
      {age}
      <DownloadLink item={item} />
    </>
  );
  return (
    <Panel title="Latest" actions={actions}>
      <div class="latest" onPlayCapture={() => setPlaying(item)} onEndedCapture={() => setPlaying(undefined)}>
        <Content item={item} />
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
          ...Object.entries(node.attributes).filter(([name]) => !name.startsWith("display.")),
          ["Type", node.persist_items ? typeOf(node) : `${typeOf(node)}, keeps no items`],
          ["Size", node.stats && formatBytes(node.stats.bytes)],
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
