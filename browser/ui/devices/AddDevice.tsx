import { useRef, useState } from "preact/hooks";
import { api, me, send } from "../api/client";
import type { BriefNode, Device, Item } from "../api/types";
import { describeItem } from "../display/headline";
import { putProcessor } from "../processors/declare";
import { findNode, leavesBelow, watchValues } from "../state/catalog";
import { nodeHref } from "../state/route";
import { publicUrl, server } from "../state/session";
import { closeDialog, openDialog } from "../widgets/dialog";
import { Form, Input, optional, Select } from "../widgets/Form";
import { Badge, Code } from "../widgets/layout";
import { HTTP_RECIPES, MQTT_RECIPES, type HttpRecipe, type MqttRecipe, type Steps } from "./recipes";

interface Added extends Steps {
  node: string;
  /** Whether its token is in `text`. */
  hasToken: boolean;
  isItsReading: (item: Item) => boolean;
}

export function openAddDevice(at?: BriefNode): void {
  openDialog("Add a device", <AddDevice at={at} />);
}

async function addCaller({ settings, steps }: HttpRecipe, name: string, label: string): Promise<Added> {
  if (settings && !findNode(name)) await send("PUT", api("nodes", name, { if_absent: true }), settings);
  const { node, jid, token = "" } = await send<Device>("POST", api("devices", name), { label });
  return { ...steps(node, token), node, hasToken: true, isItsReading: ({ publisher }) => publisher === jid };
}

async function addTopics({ settings, steps }: MqttRecipe, to: string, prefix: string): Promise<Added> {
  const node = `${to}/${prefix}`;
  if (settings && !findNode(node))
    await send("PUT", api("nodes", node, { if_absent: true }), { kind: "collection", ...settings });
  const { created } = await putProcessor(prefix.replaceAll("/", "-"), true, { kind: "mqtt", topic: `${prefix}/#`, to });
  const isItsReading = ({ published }: Item) => Date.parse(published) >= Date.parse(created);
  return { ...steps(prefix), node, hasToken: false, isItsReading };
}

function AddDevice({ at }: { at?: BriefNode }) {
  const [kind, setKind] = useState("url");
  const [added, setAdded] = useState<Added>();
  if (added) return <Instructions added={added} />;
  const withBroker = server.value?.mqtt && me.value?.admin;
  const recipes = Object.entries({ ...HTTP_RECIPES, ...(withBroker && MQTT_RECIPES) });
  const [http, mqtt] = [HTTP_RECIPES[kind], MQTT_RECIPES[kind]];
  const collection = at?.kind === "collection" ? at.name : at?.parent;
  async function add(data: FormData) {
    const name = optional(data, "node")?.replace(/\/+$/, "") ?? "";
    if (http) setAdded(await addCaller(http, name, optional(data, "label") ?? http.label));
    if (mqtt) setAdded(await addTopics(mqtt, name, optional(data, "prefix") ?? mqtt.prefix));
  }
  return (
    <Form submit="Add" action={add} onCancel={closeDialog}>
      <Select
        label="What it is"
        name="kind"
        options={Object.fromEntries(recipes.map(([key, { label }]) => [key, label]))}
        hint={
          withBroker
            ? undefined
            : "Zigbee2MQTT, Tasmota and other MQTT devices take an admin, and a store started with --mqtt."
        }
        onChange={setKind}
      />
      {mqtt ? (
        <div key={kind} class="columns">
          <Input label="Collection" name="node" defaultValue={collection ?? ""} placeholder="home" required />
          <Input label="Topic prefix" name="prefix" defaultValue={mqtt.prefix} required />
        </div>
      ) : (
        <div key="http" class="columns">
          <Input
            label="Node"
            name="node"
            defaultValue={at && at.name === collection ? `${at.name}/` : at?.name}
            placeholder="home/garden"
            hint="It can publish here and below, and do nothing else."
            required
            autofocus
          />
          <Input label="Label" name="label" placeholder="optional" />
        </div>
      )}
    </Form>
  );
}

function Instructions({ added: { advice, text, node, hasToken, isItsReading } }: { added: Added }) {
  watchValues();
  const first = useRef<Item>(undefined);
  first.current ??= [findNode(node), ...leavesBelow(node)].flatMap((leaf) => leaf?.latest ?? []).find(isItsReading);
  const item = first.current;
  return (
    <div class="form">
      <p>
        {advice} {hasToken && "The token is shown only now."}
      </p>
      {text && <Code text={text} label="the recipe" />}
      {hasToken && /\/\/(127\.|localhost|\[::1\])/.test(publicUrl()) && (
        <p class="notice">
          Another machine cannot reach this address. Start the store with <code>--http 0.0.0.0:8060</code>, and give the
          device this machine's name.
        </p>
      )}
      <div class="forecast" role="status">
        {item ? (
          <p>
            <Badge tone="good">It works</Badge> {item.node}: {describeItem(item)}
          </p>
        ) : (
          <p>Waiting for the first reading…</p>
        )}
      </div>
      <div class="row end">
        {item && (
          <a class="button" href={nodeHref(item.node)} onClick={closeDialog}>
            Open the node
          </a>
        )}
        <button class="primary" onClick={closeDialog}>
          Done
        </button>
      </div>
    </div>
  );
}
