import { useEffect, useRef } from "preact/hooks";
import uPlot from "uplot";
import { api } from "../api/client";
import type { Series } from "../api/types";
import { formatNumber, formatSpan, formatTime, plural } from "../lib/format";
import { go, hrefWith, route } from "../state/route";
import { color, dark } from "../state/theme";
import { useGet } from "../state/useGet";
import { Await, Empty, Panel } from "../widgets/layout";
import { currentRange, resolve, showRange } from "../widgets/TimeRange";

const HEIGHT = 240;
const MIN_SPAN_MS = 60_000;

interface ChartProps {
  node: string;
  /** The attributes to choose from. */
  keys: string[];
  /** The unit of `value`. */
  unit: string;
  /** The attributes that are true or false. */
  flags: string[];
}

export function ChartPanel({ node, keys, unit, flags }: ChartProps) {
  const attribute = route.value.query.attribute ?? keys[0] ?? "value";
  const range = currentRange();
  const loaded = useGet<Series>(api("series", node, { attribute, points: 600, ...range }), {
    on: node,
    cooldownMs: 1500,
  });
  const times = (loaded.data?.buckets ?? []).map((bucket) => Date.parse(bucket.time));
  const width = (loaded.data?.bucket ?? 1) * 1000;
  const last = times.at(-1) ?? Date.now();
  const from = resolve(range.since) ?? Math.min(times[0] ?? last, last - MIN_SPAN_MS);
  const to = resolve(range.until) ?? (range.since ? Math.max(Date.now(), last) : last);
  const zoom = (factor: number) => {
    const margin = (Math.max(to - from, 1000) * (factor - 1)) / 2;
    showRange(from - margin, Math.min(to + margin, Math.max(to + width, Date.now())));
  };
  const actions = (
    <>
      {keys.length > 1 && (
        <select
          aria-label="Attribute"
          value={attribute}
          onChange={(event) => go(hrefWith({ attribute: event.currentTarget.value }))}
        >
          {keys.map((key) => (
            <option value={key}>{key}</option>
          ))}
        </select>
      )}
      <button onClick={() => zoom(0.5)}>Zoom in</button>
      <button onClick={() => zoom(2)}>Zoom out</button>
    </>
  );
  return (
    <Panel title="Chart" actions={actions}>
      <Await loaded={loaded}>
        {(series) =>
          series.buckets.length ? (
            <>
              <Statistics series={series} unit={attribute === "value" ? unit : ""} />
              <Plot series={series} from={from} to={to} stepped={flags.includes(attribute)} />
            </>
          ) : (
            <Empty>No numbers in this time range.</Empty>
          )
        }
      </Await>
    </Panel>
  );
}

function Statistics({ series: { bucket, buckets }, unit }: { series: Series; unit: string }) {
  const count = buckets.reduce((sum, { count }) => sum + count, 0);
  const figures = {
    min: Math.min(...buckets.map(({ min }) => min)),
    mean: buckets.reduce((sum, bucket) => sum + bucket.mean * (bucket.count / count), 0),
    max: Math.max(...buckets.map(({ max }) => max)),
  };
  return (
    <div class="facts statistics">
      {Object.entries(figures).map(([name, figure]) => (
        <span>
          {name} <strong>{`${formatNumber(figure, name === "mean" ? 4 : 6)} ${unit}`}</strong>
        </span>
      ))}
      <span>
        {plural(count, "reading")} in steps of {formatSpan(bucket)}
      </span>
    </div>
  );
}

function Plot({ series, from, to, stepped }: { series: Series; from: number; to: number; stepped: boolean }) {
  const box = useRef<HTMLDivElement>(null);
  const plot = useRef<uPlot>(null);
  const isDark = dark.value;

  useEffect(() => {
    const element = box.current;
    if (!element) return;
    const chart = new uPlot(options(element.clientWidth, stepped), [[], [], [], []], element);
    const resizing = new ResizeObserver(() => chart.setSize({ width: element.clientWidth, height: HEIGHT }));
    resizing.observe(element);
    plot.current = chart;
    return () => {
      resizing.disconnect();
      chart.destroy();
    };
  }, [isDark, stepped]);

  useEffect(() => {
    const column = (name: "mean" | "min" | "max") => series.buckets.map((bucket) => bucket[name]);
    const times = series.buckets.map((bucket) => Date.parse(bucket.time));
    plot.current?.setData([times, column("mean"), column("min"), column("max")], false);
    plot.current?.setScale("x", { min: from, max: to });
  }, [series, from, to, isDark, stepped]);

  return <div ref={box} class="chart" role="img" aria-label="Chart over time. Drag across it to zoom in." />;
}

function options(width: number, stepped: boolean): uPlot.Options {
  const accent = color("accent");
  const lines = { stroke: color("line"), width: 1 };
  const axis = { stroke: color("muted"), grid: lines, ticks: lines, font: `11px ${color("sans")}` };
  const value = (_: uPlot, number: number | null) => (number == null ? "–" : formatNumber(number, 6));
  const paths = stepped ? { paths: uPlot.paths.stepped?.({ align: 1 }) } : {};
  const edge = { stroke: `${accent}00`, points: { show: false }, value, ...paths };
  return {
    width,
    height: HEIGHT,
    ms: 1,
    series: [
      { label: "time", value: (_, time) => (time == null ? "–" : formatTime(time)) },
      { label: "mean", stroke: accent, fill: `${accent}14`, width: 1.75, value, ...paths },
      { label: "min", ...edge },
      { label: "max", ...edge },
    ],
    bands: [{ series: [3, 2], fill: `${accent}40` }],
    axes: [
      { ...axis, space: 90, values: timeLabels },
      {
        ...axis,
        values: (_, ticks) => ticks.map((tick) => formatNumber(tick, 12)),
        size: (_, labels) => 22 + 7 * Math.max(2, ...(labels ?? []).map((label) => label.length)),
      },
    ],
    legend: { markers: { show: false } },
    cursor: { y: false, drag: { setScale: false, dist: 5 }, bind: { dblclick: () => null } },
    hooks: {
      setSelect: [
        (chart) => {
          const { left, width } = chart.select;
          if (width > 0) showRange(chart.posToVal(left, "x"), chart.posToVal(left + width, "x") + 1);
          chart.setSelect({ left: 0, top: 0, width: 0, height: 0 }, false);
        },
      ],
    },
  };
}

/** Times as the tables write them, with the date under the first of each day. */
function timeLabels(_chart: uPlot, ticks: number[], _axis: number, _space: number, step: number): string[] {
  const parts = ticks.map((tick) => formatTime(tick).split(" "));
  return parts.map(([date = "", time = ""], index) => {
    if (step >= 86_400_000) return date;
    const fraction = step < 1000 ? `.${String(new Date(ticks[index] ?? 0).getMilliseconds()).padStart(3, "0")}` : "";
    const label = step < 60_000 ? time + fraction : time.slice(0, 5);
    return parts[index - 1]?.[0] === date ? label : `${label}\n${date}`;
  });
}
