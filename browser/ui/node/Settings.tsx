import { useState } from "preact/hooks";
import { api, send } from "../api/client";
import type { NodeChange, NodeInfo } from "../api/types";
import { formatSpan, mediumOf, plural } from "../lib/format";
import { refreshNode } from "../state/catalog";
import { dismissNotice } from "../state/notices";
import { server } from "../state/session";
import { confirm, notify } from "../widgets/dialog";
import { Checkbox, Form, Input, optional, Select, span, text } from "../widgets/Form";
import { Panel } from "../widgets/layout";
import { Warnings } from "../widgets/Notices";
import { Pairs, readAttributes } from "../widgets/Pairs";
import { AccessFields, readAccessChanges } from "./AccessFields";
import { dryRun, reportChange } from "./changes";
import { SETTINGS, type Setting } from "./fields";
import { RemovalPanel } from "./removal";

const ACCESS_SETTINGS = ["private", "access_model", "parent"];
/** The settings that can remove items. */
const RETENTION_SETTINGS = ["max_items", "item_expire", "persist_items"];
/** The settings that can remove or summarise items, also in the nodes below. A new parent passes on its own. */
const KEEP_SETTINGS = ["keep", "keep_raw", "summary_step", "parent"];

export function Settings({ node }: { node: NodeInfo }) {
  // The form keeps what it was opened with, and sends only what the user changed.
  const [base, setBase] = useState(node);
  const other = node.kind === "collection" ? "leaf" : "collection";
  const textual = node.kind === "typed" && ["text", "json", "xml"].includes(mediumOf(node.content_type));
  const applies = ({ only }: Setting) => (only === "textual" ? textual : only !== other);
  const groups = Object.entries(SETTINGS)
    .filter(([legend]) => legend !== "XMPP" || server.value?.xmpp_domain)
    .map(([legend, settings]) => ({ legend, settings: settings.filter(applies) }))
    .filter(({ settings }) => settings.length);

  async function save(data: FormData) {
    const changed = groups
      .flatMap(({ settings }) => settings)
      .filter((setting) => text(data, setting.name) !== toFormValue(setting, base[setting.name]));
    const patch = Object.fromEntries(changed.map((setting) => [setting.name, read(setting, data)]));
    Object.assign(patch, readAccessChanges(base, data));
    const attributes = readAttributes(data);
    if (JSON.stringify(attributes) !== JSON.stringify(base.attributes)) patch.attributes = attributes;
    if (patch.content_type === null) delete patch.content_type;
    const apply = async () => {
      const change = await send<NodeChange>("PATCH", api("nodes", node.name), patch);
      setBase(change);
      // A change of access also changes the nodes that processors fill from this one, which raises no event for them.
      const ofAccess = ACCESS_SETTINGS.some((name) => name in patch);
      if (ofAccess) refreshNode("");
      const title = patch.private ? `${node.name} is now private` : ofAccess ? "Access saved" : "Settings saved";
      // What was said of open nodes below no longer holds.
      if (patch.private) dismissNotice({ node: node.name, topic: "access" });
      const topic = "private" in patch ? "private" : ofAccess ? "access" : "settings";
      if (!reportChange(title, topic, change)) notify("Settings saved");
    };
    const ofKeeping = KEEP_SETTINGS.some((name) => name in patch);
    if (!ofKeeping && !RETENTION_SETTINGS.some((name) => name in patch)) return apply();
    const { removed_items: removed = 0, warnings = [] } = await dryRun(node.name, patch);
    if (removed === 0) return apply();
    const items = plural(removed, "item");
    const effect = ofKeeping ? `remove or summarise ${items} in` : `remove ${items} from`;
    const question = (
      <>
        <p>{`These settings ${effect} ${node.name}. That cannot be undone.`}</p>
        {ofKeeping && <Warnings warnings={warnings} />}
      </>
    );
    confirm("Save", question, apply);
  }

  return (
    <>
      <Panel title="Settings">
        <Form key={base} submit="Save" action={save}>
          <AccessFields node={base} />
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
      <RemovalPanel node={node} />
    </>
  );
}

export function Control({ setting: { name, label, type, unset }, value }: { setting: Setting; value: string }) {
  if (type === "flag") return <Checkbox label={label} name={name} initial={value !== ""} />;
  if (typeof type === "object") return <Select label={label} name={name} options={type} initial={value} />;
  if (type === "count")
    return <Input label={label} name={name} defaultValue={value} placeholder={unset} type="number" min={1} />;
  return <Input label={label} name={name} defaultValue={value} placeholder={unset} />;
}

/** A value as its control submits it. */
export function toFormValue({ type }: Setting, value: unknown): string {
  if (type === "flag") return value ? "on" : "";
  if ((type === "span" || type === "keep") && typeof value === "number") return formatSpan(value);
  return Array.isArray(value) ? value.join(", ") : String(value ?? "").replace(/[\r\n]+/g, " ");
}

export function read({ name, type }: Setting, data: FormData): unknown {
  const given = optional(data, name);
  if (type === "flag") return data.has(name);
  if (given === undefined) return type === "list" ? [] : null;
  if (type === "list") return given.split(/[\s,]+/).filter(Boolean);
  if (type === "keep") return given.toLowerCase() === "forever" ? "forever" : span(data, name);
  return type === "span" ? span(data, name) : type === "count" ? Number(given) : given;
}
