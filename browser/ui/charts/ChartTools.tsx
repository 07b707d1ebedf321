import type { ComponentChildren } from "preact";
import { storeNow } from "../api/client";
import { showPeriod } from "../state/range";
import { go, hrefWith, route } from "../state/route";
import { Options } from "../widgets/Form";
import { Icon, IconButton } from "../widgets/Icon";
import { exportPlot } from "./export";
import { asBar, BARS, type Bar } from "./history";
import type { Plot } from "./plot";

/** The width of a counter's bars, if the URL chooses one. */
export function chosenBar(): Bar | undefined {
  return asBar(route.value.query.bars);
}

/** The row under a chart. `name` is that of its export. */
export function ChartTools({ plot, name, children }: { plot: Plot; name: string; children?: ComponentChildren }) {
  const { from, to, traces } = plot;
  const zoom = (factor: number) => {
    const margin = (Math.max(to - from, 1000) * (factor - 1)) / 2;
    showPeriod({ from: from - margin, to: Math.min(to + margin, Math.max(to, storeNow())) });
  };
  return (
    <div class="row chart-tools">
      <IconButton icon="zoomIn" label="Zoom in" onClick={() => zoom(0.5)} />
      <IconButton icon="zoomOut" label="Zoom out" onClick={() => zoom(2)} />
      {traces.some(({ display }) => display.kind === "counter") && (
        <select
          aria-label="Bars"
          value={chosenBar() ?? ""}
          onChange={(event) => go(hrefWith({ bars: event.currentTarget.value }))}
        >
          <Options options={{ "": "Bars to fit", ...BARS }} />
        </select>
      )}
      <span class="spacer" />
      {children}
      <button onClick={() => exportPlot(plot, name)}>
        <Icon name="download" /> Export
      </button>
    </div>
  );
}
