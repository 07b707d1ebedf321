import { MuteButton } from "../alerts/actions";
import { openAlertForm } from "../alerts/AlertForm";
import { spanText } from "../alerts/Condition";
import { Deliveries } from "../alerts/Deliveries";
import { FiringPanel } from "../alerts/FiringPanel";
import { api, Problem, send } from "../api/client";
import type { Processor } from "../api/types";
import { MapPanel } from "../charts/MapPanel";
import { ItemList } from "../items/ItemList";
import { formatSpan, plural } from "../lib/format";
import { findNode } from "../state/catalog";
import { go, href, route } from "../state/route";
import { POLL, useGet } from "../state/useGet";
import { closeDialog, confirm, notify, openDialog } from "../widgets/dialog";
import { Form, text, TextArea } from "../widgets/Form";
import { Alert, Await, Badge, Empty, NodeLink, PageHeader, Panel, Properties, Table } from "../widgets/layout";
import { Notices, Warnings } from "../widgets/Notices";
import { Age, Time } from "../widgets/Time";
import { noticesOf } from "./declare";
import { openProcessorForm } from "./ProcessorForm";
import { State } from "./ProcessorsPage";

/** `owner` is set when an admin looks at another account's processor. */
interface Address {
  name: string;
  owner?: string;
}

export function ProcessorPage({ name, owner }: Address) {
  const url = api("processors", name, { owner });
  const loaded = useGet<Processor>(url, POLL);
  const processor = loaded.data;
  const list = route.value.page;
  const edit = (processor: Processor) =>
    processor.kind === "alert" ? openAlertForm(processor.from ?? "", processor) : openProcessorForm(processor);
  const remove = () =>
    confirm(
      "Delete",
      <p>
        This stops and deletes the {processor?.kind === "alert" ? "alert" : "processor"} {name}. What it has published
        stays.
      </p>,
      async () => {
        await send("DELETE", url);
        go(href(list));
      },
    );
  const actions = processor && (
    <>
      {processor.kind === "alert" && <MuteButton target={processor} muted={Boolean(processor.muted_until)} />}
      {!owner && <button onClick={() => edit(processor)}>Edit</button>}
      <button class="danger" onClick={remove}>
        Delete…
      </button>
    </>
  );
  const above = (
    <nav class="breadcrumbs" aria-label="Path">
      <a href={href(list)}>{list === "alerts" ? "Alerts" : "Processors"}</a>
    </nav>
  );
  return (
    <>
      <PageHeader title={name} above={above} actions={actions}>
        {processor && (
          <>
            <Badge>{processor.kind}</Badge>
            <State processor={processor} />
            {processor.muted_until && (
              <Badge>
                muted until <Time time={processor.muted_until} />
              </Badge>
            )}
            <span>{processor.owner}</span>
          </>
        )}
      </PageHeader>
      {!owner && <Notices node={noticesOf(name)} />}
      <Await loaded={loaded}>
        {(processor) => (
          <>
            {processor.error && <Alert problem={new Problem(processor.error)} />}
            <Warnings warnings={processor.warnings ?? []} />
            {processor.kind === "alert" && <FiringPanel of={processor} />}
            {(processor.kind === "alert" || processor.kind === "webhook") && <Deliveries processor={processor} />}
            <Facts processor={processor} />
            {processor.from && processor.regions.length > 0 && <MapPanel scope={processor.from} of={processor} />}
            {processor.kind === "group" && <Members name={name} owner={owner} />}
            {processor.to && findNode(processor.to)?.rights.read && <ItemList scope={processor.to} leaf={false} />}
          </>
        )}
      </Await>
    </>
  );
}

function Facts({ processor }: { processor: Processor }) {
  const { from, to, service, where, set = {}, drop, window, topic, except, url, clear, lag, stats } = processor;
  return (
    <div class="side-by-side">
      <Panel title="Definition">
        <Properties
          rows={[
            ["From", service ? `${from} on ${service}` : from && <NodeLink name={from} />],
            ["MQTT topic", topic && <code>{topic}</code>],
            ["Left out", except && (except.join(", ") || "no topic")],
            ["Retained", processor.retain ? "yes" : null],
            ["To", to ? <NodeLink name={to} /> : url],
            ["Format", processor.format],
            ["Where", where && <code>{where}</code>],
            ["For", spanText(processor.for) || null],
            ["Resolves when", clear && <code>{clear}</code>],
            ["Silent for", spanText(processor.silent_for) || null],
            ["Message", processor.message],
            ["Reminds every", spanText(processor.repeat) || null],
            ...Object.entries(set).map(([key, value]) => [`Set ${key}`, <code>{value}</code>] as const),
            ["Drop", drop?.join(", ") || null],
            ["Summarise", window && `${window.attribute} every ${formatSpan(window.every)}`],
            ["Late items", window && (window.amend ? "amend their summary" : "are left out")],
          ]}
        />
      </Panel>
      <Panel title="Progress">
        <Properties
          rows={[
            ["Lag", plural(lag, "item")],
            ["Read", stats.read],
            ["Published", stats.published],
            ["Skipped", stats.skipped || null],
            ["Late", stats.late || null],
            ["Gaps in the input", stats.gaps || null],
            ["Last problem", stats.last_problem],
          ]}
        />
      </Panel>
    </div>
  );
}

function Members({ name, owner }: Address) {
  const url = api("members", name, { owner });
  const loaded = useGet<{ members: { node: string; publisher: string; since: string }[] }>(url, POLL);
  async function sendMessage(data: FormData) {
    const { recipients } = await send<{ recipients: string[] }>("POST", url, { body: text(data, "body") });
    closeDialog();
    notify(`Sent to ${plural(recipients.length, "account")}`);
  }
  const form = (
    <Form submit="Send" action={sendMessage} onCancel={closeDialog}>
      <TextArea label="Message" name="body" hint="It goes to the publisher of each member's latest item." autofocus />
    </Form>
  );
  return (
    <Panel
      title="Members"
      actions={!owner && <button onClick={() => openDialog(`Message to ${name}`, form)}>Send a message</button>}
    >
      <Await loaded={loaded}>
        {({ members }) =>
          members.length ? (
            <Table columns={["Node", "Publisher", "Entered"]}>
              {members.map(({ node, publisher, since }) => (
                <tr key={node}>
                  <td class="clip">
                    <NodeLink name={node} />
                  </td>
                  <td>{publisher}</td>
                  <td>
                    <Age time={since} />
                  </td>
                </tr>
              ))}
            </Table>
          ) : (
            <Empty>No node meets the condition now.</Empty>
          )
        }
      </Await>
    </Panel>
  );
}
