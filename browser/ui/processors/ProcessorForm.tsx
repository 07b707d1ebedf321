import { useState } from "preact/hooks";
import { me } from "../api/client";
import type { Processor } from "../api/types";
import { formatSpan } from "../lib/format";
import { server } from "../state/session";
import { closeDialog, openDialog } from "../widgets/dialog";
import { Checkbox, Form, Input, optional, Select, span, text } from "../widgets/Form";
import { Pairs, readPairs } from "../widgets/Pairs";
import { declare } from "./declare";
import { MqttFields, readOutside, WebhookFields } from "./outside";

const KINDS = {
  route: "Route: filter, convert or summarise",
  group: "Group: the nodes that meet a condition",
  webhook: "Webhook: post each item to a URL",
};
const ADMIN_KINDS = { ...KINDS, bridge: "Bridge: mirror another service" };
const MQTT_KIND = { mqtt: "MQTT: to or from the broker" };
const STARTS = { now: "With the next item", beginning: "With the oldest item" };

export function openProcessorForm(existing?: Processor): void {
  openDialog(existing ? `Edit ${existing.name}` : "New processor", <ProcessorForm existing={existing} />);
}

function definition(kind: string, data: FormData, existing?: Processor): object {
  if (kind === "mqtt" || kind === "webhook") return readOutside(kind, data, existing);
  const common = { kind, from: optional(data, "from"), to: optional(data, "to") };
  const where = optional(data, "where") && text(data, "where");
  if (kind === "bridge") return { ...common, service: optional(data, "service") };
  if (kind === "group") return { ...common, where };
  const every = span(data, "every");
  return {
    ...common,
    where,
    set: Object.fromEntries(readPairs(data)),
    drop: text(data, "drop")
      .split(",")
      .map((field) => field.trim())
      .filter(Boolean),
    window:
      every === undefined
        ? null
        : { every, attribute: optional(data, "attribute"), grace: span(data, "grace"), amend: data.has("amend") },
    start: optional(data, "start"),
  };
}

function ProcessorForm({ existing }: { existing?: Processor }) {
  const [kind, setKind] = useState<string>(existing?.kind ?? "route");
  const { from, to, service, where, set, drop, window } = existing ?? {};
  const save = (data: FormData) =>
    declare("processors", existing?.name ?? optional(data, "name") ?? "", !existing, definition(kind, data, existing));
  return (
    <Form submit={existing ? "Save" : "Create"} action={save} onCancel={closeDialog}>
      {!existing && (
        <div class="columns">
          <Input label="Name" name="name" required autofocus />
          <Select
            label="Kind"
            name="kind"
            options={me.value?.admin ? { ...ADMIN_KINDS, ...(server.value?.mqtt && MQTT_KIND) } : KINDS}
            onChange={setKind}
          />
        </div>
      )}
      {kind === "bridge" && (
        <Input label="Service" name="service" defaultValue={service} placeholder="context.lab.example" required />
      )}
      {kind === "mqtt" && <MqttFields existing={existing} />}
      {kind === "webhook" && <WebhookFields existing={existing} />}
      {kind !== "mqtt" && kind !== "webhook" && (
        <div class="columns">
          <Input
            label="From node"
            name="from"
            defaultValue={from ?? ""}
            hint="A leaf, or a collection with all below it."
            required
          />
          <Input label="To node" name="to" defaultValue={to ?? ""} hint="Created if it is missing." required />
        </div>
      )}
      {(kind === "route" || kind === "group") && (
        <Input
          label="Where"
          name="where"
          class="mono"
          defaultValue={where ?? ""}
          placeholder={kind === "group" ? "near(43.4723, -80.5449, 50)" : "value > 25"}
          required={kind === "group"}
        />
      )}
      {kind === "route" && (
        <>
          <Pairs legend="Fields to compute" noun="field" initial={set} placeholder="value * 9 / 5 + 32" verbatim />
          <div class="columns">
            <Input label="Fields to drop" name="drop" defaultValue={drop?.join(", ")} placeholder="patient, location" />
            {!existing && <Select label="Start" name="start" options={STARTS} />}
          </div>
          <details open={Boolean(window)}>
            <summary>Summarise time windows</summary>
            <div class="columns narrow">
              <Input
                label="Every"
                name="every"
                defaultValue={window ? formatSpan(window.every) : ""}
                placeholder="such as 5m"
              />
              <Input label="Of attribute" name="attribute" defaultValue={window?.attribute} placeholder="value" />
              <Input
                label="Wait for late items"
                name="grace"
                defaultValue={window ? formatSpan(window.grace) : ""}
                placeholder="5s"
              />
            </div>
            <Checkbox
              label="Amend a summary when items come later still"
              name="amend"
              initial={!window || window.amend}
            />
          </details>
        </>
      )}
    </Form>
  );
}
