import { api, me } from "../api/client";
import type { Processor, Processors } from "../api/types";
import { plural } from "../lib/format";
import { POLL, useGet } from "../state/useGet";
import { Icon } from "../widgets/Icon";
import { Await, Badge, Empty, PageHeader, Panel, Table } from "../widgets/layout";
import { Flow, processorHref } from "./Flow";
import { openProcessorForm } from "./ProcessorForm";

export function ProcessorsPage() {
  const loaded = useGet<Processors>(api("processors"), POLL);
  const create = (
    <button class="primary" onClick={() => openProcessorForm()}>
      <Icon name="plus" /> New processor
    </button>
  );
  return (
    <>
      <PageHeader title="Processors" actions={create}>
        Steps that the store runs on items as they are published.
      </PageHeader>
      <Await loaded={loaded}>
        {({ processors }) =>
          processors.length ? (
            <>
              <Panel title="Flow">
                <Flow processors={processors} />
              </Panel>
              <Panel title="Status">
                <Table
                  columns={[
                    "Name",
                    !!me.value?.admin && "Owner",
                    "State",
                    "Lag",
                    "Read",
                    "Published",
                    "Skipped",
                    "Problem",
                  ]}
                >
                  {processors.map((processor) => (
                    <Row key={processorHref(processor)} processor={processor} />
                  ))}
                </Table>
              </Panel>
            </>
          ) : (
            <Empty>
              None yet. A route filters, converts or summarises items. A group tracks the nodes that meet a condition,
              such as being in a region.
            </Empty>
          )
        }
      </Await>
    </>
  );
}

export function State({ processor: { state } }: { processor: Processor }) {
  return <Badge tone={state === "running" ? "good" : "bad"}>{state}</Badge>;
}

function Row({ processor }: { processor: Processor }) {
  const { name, owner, lag, error, stats } = processor;
  return (
    <tr>
      <td class="clip">
        <a href={processorHref(processor)}>{name}</a>
      </td>
      {me.value?.admin && <td>{owner}</td>}
      <td>
        <State processor={processor} />
      </td>
      <td>{plural(lag, "item")}</td>
      {[stats.read, stats.published, stats.skipped].map((count) => (
        <td>{count.toLocaleString("en")}</td>
      ))}
      <td class="prose">{error ?? stats.last_problem}</td>
    </tr>
  );
}
