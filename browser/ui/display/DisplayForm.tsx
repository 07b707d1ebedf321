import { useState } from "preact/hooks";
import { api, get, send } from "../api/client";
import type { Attributes, BriefNode, Field, NodeInfo } from "../api/types";
import { closeDialog, openDialog } from "../widgets/dialog";
import { Checkbox, Form, Input, optional, Select } from "../widgets/Form";
import { guessDisplay, KINDS, MAX_DECIMALS, settingName } from "./display";

interface Props {
  node: BriefNode;
  fields: Field[];
  /** The field that is on show. */
  field: string;
}

export function openDisplayForm(props: Props): void {
  openDialog(`Display of ${props.node.name}`, <DisplayForm {...props} />);
}

function DisplayForm({ node, fields, field: initial }: Props) {
  const [field, setField] = useState(initial);
  const guessed = guessDisplay(node, fields, field);
  const setting = (name: string) => node.attributes[name]?.toString() ?? "";
  const isMain = setting("display.field") === field;

  async function save(data: FormData) {
    const decimals = optional(data, "decimals");
    const changes = {
      room: optional(data, "room"),
      [settingName(field, "kind")]: optional(data, "kind"),
      [settingName(field, "unit")]: optional(data, "unit"),
      [settingName(field, "decimals")]: decimals && Number(decimals),
      ...(data.has("main") !== isMain && { "display.field": isMain ? undefined : field }),
    };
    // Attributes are replaced as a whole, so start from the store's newest. JSON leaves out the undefined ones.
    const url = api("nodes", node.name);
    const attributes: Partial<Attributes> = { ...(await get<NodeInfo>(url)).attributes, ...changes };
    await send("PATCH", url, { title: optional(data, "title") ?? null, attributes });
    closeDialog();
  }

  const names = [...new Set([...fields.map(({ name }) => name), initial])];
  return (
    <Form submit="Save" action={save} onCancel={closeDialog}>
      <div class="columns">
        <Input label="Title" name="title" defaultValue={node.title ?? ""} autofocus />
        <Input label="Room" name="room" defaultValue={setting("room")} placeholder="its collection" />
      </div>
      <Select
        label="Field"
        name="field"
        options={Object.fromEntries(names.map((name) => [name, name]))}
        initial={initial}
        onChange={setField}
      />
      <div key={field} class="columns">
        <Select
          label="Kind"
          name="kind"
          options={{ "": `As guessed: ${guessed.kind}`, ...KINDS }}
          initial={setting(settingName(field, "kind"))}
        />
        <Input label="Unit" name="unit" defaultValue={setting(settingName(field, "unit"))} placeholder={guessed.unit} />
        <Input
          label="Decimals"
          name="decimals"
          type="number"
          min={0}
          max={MAX_DECIMALS}
          defaultValue={setting(settingName(field, "decimals"))}
          placeholder="automatic"
        />
        <Checkbox label="Always show this field first" name="main" initial={isMain} />
      </div>
    </Form>
  );
}
