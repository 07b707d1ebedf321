import { useMemo, useRef } from "preact/hooks";
import { firingNodes } from "../alerts/firing";
import { storeNow } from "../api/client";
import type { BriefNode } from "../api/types";
import { Marks, VIEW_BOX } from "../charts/Marks";
import { usePlot, type Plot } from "../charts/plot";
import { extentOf } from "../charts/scales";
import { formatValue } from "../display/display";
import { isMinor, rankFields, recentFields } from "../display/fields";
import { headlineOf, otherValues, titleOf } from "../display/headline";
import { Thumbnail } from "../items/Content";
import { isImage } from "../items/ItemTable";
import { ClockBadge } from "../node/ClockBadge";
import { Lock } from "../node/visibility";
import { watchValues } from "../state/catalog";
import { currentRange } from "../state/range";
import { nodeHref } from "../state/route";
import { Badge } from "../widgets/layout";
import { Age } from "../widgets/Time";
import { useNearView } from "../widgets/useNearView";
import type { Concern } from "./attention";

/** A series reads every item in its range, and a page has many cards. */
const MAX_ITEMS_FOR_ALL_TIME = 100_000;

interface CardProps {
  node: BriefNode;
  /** The collection whose name goes without saying. */
  scope: string | null;
  /** Without it, the node's main field. */
  field?: string;
  title?: string;
  concern?: Concern;
}

/** A leaf's present value, and its shape in the URL's time range. */
export function Card({ node, scope, field, title, concern = plainConcern(node) }: CardProps) {
  watchValues();
  const { latest } = node;
  const [ref, near] = useNearView<HTMLAnchorElement>();
  const picture = latest && isImage(latest) ? latest : undefined;
  const plot = useSmallPlot(node, field, near && Boolean(latest) && !picture);
  const fields = plot?.traces[0]?.fields ?? recentFields(node);
  const headline = headlineOf(node, fields, field);
  const shown = headline?.display?.field;
  const text = headline?.text ?? (node.rights.read ? "No items" : "No access");
  const others = shown === undefined ? [] : rankFields(node, fields).filter(({ name }) => !isMinor(name));
  const aside = (plot && riseToday(plot)) ?? otherValues(node, fields, others, shown)[0]?.join(" ");
  return (
    <a ref={ref} class={`card ${concern ?? ""}`} href={nodeHref(node.name, { attribute: field })} title={node.name}>
      <span class="card-name">
        <span>{title || titleOf(node, scope)}</span>
        <Lock node={node} />
      </span>
      {picture ? (
        <Thumbnail item={picture} />
      ) : (
        <span class="card-body">
          <span class={headline?.display ? `reading ${text.length > 10 ? "long" : ""}` : "summary"}>
            {headline?.tone && <span class={`swatch tone-${headline.tone}`} />}
            {text}
          </span>
          {aside && <small>{aside}</small>}
          {plot && headline?.display && <Sparkline plot={plot} />}
        </span>
      )}
      <span class="card-foot">
        <span>{shown !== "value" && shown}</span>
        {concern && concern !== "unavailable" && (
          <Badge tone={concern === "alarm" || concern === "firing" ? "bad" : "warn"}>{concern}</Badge>
        )}
        <ClockBadge node={node} />
        {latest && <Age time={latest.time} />}
      </span>
    </a>
  );
}

/** What a card that stands alone knows without asking. */
function plainConcern({ name, stats }: BriefNode): Concern | undefined {
  return firingNodes.value.has(name) ? "firing" : stats?.stale ? "stale" : undefined;
}

/** A counter's total says little at a glance. */
function riseToday({ traces: [trace], from }: Plot): string | undefined {
  if (trace?.history.kind !== "counter" || currentRange().until) return undefined;
  const midnight = new Date(storeNow()).setHours(0, 0, 0, 0);
  const today = trace.history.slots.filter((slot) => slot.from >= midnight);
  if (from > midnight || !today.length || !["1h", "day"].includes(trace.history.bar)) return undefined;
  return `${formatValue(
    today.reduce((sum, { increase }) => sum + increase, 0),
    trace.display,
  )} today`;
}

/** A card that is out of view asks for nothing, and keeps what it had. */
function useSmallPlot(node: BriefNode, field: string | undefined, wanted: boolean): Plot | undefined {
  const { since, until } = currentRange();
  const fallback = !until && (node.stats?.items ?? 0) > MAX_ITEMS_FOR_ALL_TIME ? "7d" : undefined;
  const sources = wanted ? [{ node: node.name, field }] : [];
  const { data } = usePlot(
    sources,
    { since: since ?? fallback, until },
    { points: 100, cooldownMs: 15_000, brief: true },
  );
  const last = useRef(data);
  return (last.current = data ?? last.current);
}

function Sparkline({ plot }: { plot: Plot }) {
  const marks = useMemo(
    () => plot.traces.map(({ history }) => <Marks history={history} period={plot} scale={extentOf([history])} />),
    [plot],
  );
  const kind = plot.traces[0]?.history.kind ?? "";
  return (
    <svg class={`sparkline series-0 ${kind}`} viewBox={VIEW_BOX} preserveAspectRatio="none" aria-hidden="true">
      {marks}
    </svg>
  );
}
