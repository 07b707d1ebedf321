import { isGuest } from "../api/share";
import { Chart } from "../charts/Chart";
import { FieldChoice } from "../charts/ChartPanel";
import { ChartTools, chosenBar } from "../charts/ChartTools";
import { seriesColor } from "../charts/Marks";
import { usePlot, type Source } from "../charts/plot";
import { pinChart } from "../dashboards/forms";
import { rankFields } from "../display/fields";
import { titleOf } from "../display/headline";
import { currentRange } from "../state/range";
import { go } from "../state/route";
import { Icon, IconButton } from "../widgets/Icon";
import { Await, Empty, NodeLink, PageHeader, Panel } from "../widgets/layout";
import { pickNode } from "../widgets/NodePicker";
import { TimeRange } from "../widgets/TimeRange";
import { compareHref, currentSources, MAX_SOURCES } from "./sources";

export function ComparePage() {
  const sources = currentSources();
  const bar = chosenBar();
  const loaded = usePlot(sources, currentRange(), { bar, cooldownMs: 3000 });
  const traces = loaded.data?.traces ?? [];
  const show = (sources: Source[]) => go(compareHref(sources, { bars: bar }));

  /** A node that is added again brings its next field. */
  function add(node: string) {
    const own = traces.filter((trace) => trace.node.name === node);
    const unused =
      own[0] &&
      rankFields(own[0].node, own[0].fields).find(({ name }) => own.every(({ display }) => display.field !== name));
    show([...sources, { node, field: unused?.name }]);
  }

  const addButton = sources.length < MAX_SOURCES && (
    <button
      class="primary"
      onClick={() => pickNode("Add to the comparison", (node) => node.kind !== "collection", add)}
    >
      <Icon name="plus" /> Add a node
    </button>
  );
  const name = [...new Set(traces.map(({ node }) => titleOf(node, null)))].join(", ");
  return (
    <>
      <PageHeader
        title="Compare"
        actions={
          <>
            <TimeRange />
            {addButton}
          </>
        }
      />
      {sources.length === 0 ? (
        <Empty>Add nodes to see them on one time axis: measurements, counters and states alike.</Empty>
      ) : (
        <>
          <Panel title="Chart">
            <Await loaded={loaded}>
              {(plot) => (
                <>
                  <Chart plot={plot} />
                  <ChartTools plot={plot} name={name}>
                    {!isGuest && <button onClick={() => pinChart(sources, bar)}>Pin…</button>}
                  </ChartTools>
                </>
              )}
            </Await>
          </Panel>
          <Panel title="Compared">
            <ul class="list">
              {sources.map(({ node }, index) => {
                const trace = traces.find((trace) => trace.index === index && trace.node.name === node);
                return (
                  <li key={`${index} ${node}`} class="row">
                    <span class={`swatch ${trace?.history.kind === "state" ? "tone-rest" : seriesColor(index)}`} />
                    <NodeLink name={node} />
                    <span class="spacer" />
                    {trace && (
                      <FieldChoice
                        trace={trace}
                        label={`Field ${index + 1}`}
                        onChange={(field) => show(sources.with(index, { node, field }))}
                      />
                    )}
                    <IconButton
                      icon="close"
                      label={`Remove ${node}`}
                      onClick={() => show(sources.toSpliced(index, 1))}
                    />
                  </li>
                );
              })}
            </ul>
          </Panel>
        </>
      )}
    </>
  );
}
