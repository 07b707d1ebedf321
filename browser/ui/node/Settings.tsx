import { useState } from "preact/hooks";
import { api, send } from "../api/client";
import type { NodeInfo } from "../api/types";
import { formatSpan, plural } from "../lib/format";
import { go, nodeHref } from "../state/route";
import { confirm, notify } from "../widgets/dialog";
import { Checkbox, Form, Input, optional, Select, span, text } from "../widgets/Form";
import { Panel } from "../widgets/layout";
import { Pairs, readAttributes } from "../widgets/Pairs";
import { SETTINGS, type Setting } from "./fields";

export function Settings({ node }: { node: NodeInfo }) {
  // The form keeps what it was opened with, and sends only what the user changed.
  const [base, setBase] = useState(node);
  const other = node.kind === "collection" ? "leaf" : "collection";
  const groups = Object.entries(SETTINGS)
    .map(([legend, settings]) => ({ legend, settings: settings.filter(({ only }) => only !== other) }))
    .filter(({ settings }) => settings.length);

  async function save(data: FormData) {
    const changed = groups
      .flatMap(({ settings }) => settings)
      .filter((setting) => text(data, setting.name) !== toFormValue(setting, base[setting.name]));
    const patch = Object.fromEntries(changed.map((setting) => [setting.name, read(setting, data)]));
    const attributes = readAttributes(data);
    if (JSON.stringify(attributes) !== JSON.stringify(base.attributes)) patch.attributes = attributes;
    const apply = async () => {
      setBase(await send<NodeInfo>("PATCH", api("nodes", node.name), patch));
      notify("Settings saved");
    };
    const items = node.stats?.items ?? 0;
    const trims = typeof patch.max_items === "number" && patch.max_items < items;
    if (items > 0 && (trims || patch.item_expire || patch.persist_items === false)) {
      confirm("Save", <p>These settings can remove items that {node.name} holds now. That cannot be undone.</p>, apply);
    } else {
      await apply();
    }
  }

  return (
    <>
      <Panel title="Settings">
        <Form key={base} submit="Save" action={save}>
          {groups.map(({ legend, settings }) => (
            <fieldset>
              <legend>{legend}</legend>
              <div class="columns">
                {settings.map((setting) => (
                  <Control setting={setting} value={toFormValue(setting, base[setting.name])} />
                ))}
              </div>
            </fieldset>
          ))}
          <Pairs legend="Node attributes" noun="attribute" initial={base.attributes} />
        </Form>
      </Panel>
      <Removal node={node} />
    </>
  );
}

function Control({ setting: { name, label, type, unset }, value }: { setting: Setting; value: string }) {
  if (type === "flag") return <Checkbox label={label} name={name} initial={value !== ""} />;
  if (typeof type === "object") return <Select label={label} name={name} options={type} initial={value} />;
  if (type === "count")
    return <Input label={label} name={name} defaultValue={value} placeholder={unset} type="number" min={1} />;
  return <Input label={label} name={name} defaultValue={value} placeholder={unset} />;
}

/** A value as its control submits it. */
function toFormValue({ type }: Setting, value: unknown): string {
  if (type === "flag") return value ? "on" : "";
  if (type === "span" && typeof value === "number") return formatSpan(value);
  return Array.isArray(value) ? value.join(", ") : String(value ?? "").replace(/[\r\n]+/g, " ");
}

function read({ name, type }: Setting, data: FormData): unknown {
  const given = optional(data, name);
  if (type === "flag") return data.has(name);
  if (given === undefined) return type === "list" ? [] : null;
  if (type === "list") return given.split(/[\s,]+/).filter(Boolean);
  return type === "span" ? span(data, name) : type === "count" ? Number(given) : given;
}

function Removal({ node }: { node: NodeInfo }) {
  const { name } = node;
  const collection = node.kind === "collection";
  const items = plural(node.stats?.items ?? 0, "item");
  const purge = () =>
    confirm("Purge", <p>{`This removes ${items} from ${name}, and cannot be undone.`}</p>, async () => {
      await send("DELETE", api("items", name, { all: true }));
      notify(`Purged ${name}`);
    });
  const question = (
    <>
      <p>{`This deletes ${name}${collection ? "" : ` and its ${items}`}, and cannot be undone.`}</p>
      {collection && <Checkbox label="Also delete every node inside it, with their items" name="recursive" />}
    </>
  );
  const remove = () =>
    confirm("Delete", question, async (data) => {
      await send("DELETE", api("nodes", name, { recursive: data.has("recursive") }));
      notify(`Deleted ${name}`);
      go(nodeHref(node.parent ?? ""));
    });
  return (
    <Panel title="Remove">
      <div class="row padded">
        {!collection && (
          <button class="danger" onClick={purge}>
            Purge all items…
          </button>
        )}
        <button class="danger" onClick={remove}>
          Delete this node…
        </button>
      </div>
    </Panel>
  );
}
