/** The forms of processors with one end outside the store: at an MQTT broker or a webhook. */

import { useState } from "preact/hooks";
import { WEBHOOK_FORMATS } from "../alerts/Destinations";
import type { Processor } from "../api/types";
import { Checkbox, Input, optional, Select, text } from "../widgets/Form";

const DIRECTIONS = { in: "Store the broker's messages", out: "Send items to the broker" };

export function readOutside(kind: "mqtt" | "webhook", data: FormData, existing?: Processor): object {
  const source = { kind, from: optional(data, "from"), where: optional(data, "where") && text(data, "where") };
  if (kind === "webhook") return { ...source, url: optional(data, "url"), format: text(data, "format") };
  const topic = optional(data, "topic");
  if (data.has("from")) return { ...source, topic, retain: data.has("retain") };
  const except = optional(data, "except")
    ?.split(/\s*,\s*/)
    .filter(Boolean);
  const none = existing?.except?.length === 0 ? [] : undefined;
  return { kind, topic, to: optional(data, "to"), except: except ?? none };
}

function Source({ existing }: { existing?: Processor }) {
  return (
    <div class="columns">
      <Input label="From node" name="from" defaultValue={existing?.from ?? ""} required />
      <Input label="Where" name="where" class="mono" defaultValue={existing?.where ?? ""} placeholder="value > 25" />
    </div>
  );
}

export function WebhookFields({ existing }: { existing?: Processor }) {
  return (
    <>
      <Source existing={existing} />
      <div class="columns">
        <Input
          label="URL"
          name="url"
          defaultValue={existing?.url}
          hint={existing && "Hidden parts are kept."}
          required
        />
        <Select label="Format" name="format" options={WEBHOOK_FORMATS} initial={existing?.format ?? "json"} />
      </div>
    </>
  );
}

export function MqttFields({ existing }: { existing?: Processor }) {
  const [direction, setDirection] = useState(existing?.from ? "out" : "in");
  const sends = direction === "out";
  const usual = existing?.except?.length === 0 ? "none" : "discovery, commands and logs";
  return (
    <>
      <div class="columns">
        <Select label="Direction" name="direction" options={DIRECTIONS} initial={direction} onChange={setDirection} />
        <Input
          label="Topic"
          name="topic"
          defaultValue={existing?.topic}
          placeholder={sends ? "ctx" : "zigbee2mqtt/#"}
          required
        />
      </div>
      {sends && <Source existing={existing} />}
      {sends && (
        <Checkbox label="The broker keeps each topic's last message" name="retain" initial={existing?.retain} />
      )}
      {!sends && (
        <div class="columns">
          <Input label="To collection" name="to" defaultValue={existing?.to ?? ""} required />
          <Input
            label="Topics to leave out"
            name="except"
            defaultValue={existing?.except?.join(", ")}
            placeholder={usual}
          />
        </div>
      )}
    </>
  );
}
