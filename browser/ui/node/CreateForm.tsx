import { useState } from "preact/hooks";
import { api, send } from "../api/client";
import type { NodeInfo } from "../api/types";
import { go, nodeHref } from "../state/route";
import { closeDialog, openDialog } from "../widgets/dialog";
import { Form, Input, optional, Select } from "../widgets/Form";
import { Pairs, readAttributes } from "../widgets/Pairs";
import { ACCESS_MODELS } from "./fields";

const KINDS = {
  typed: "Typed: items of one MIME type",
  collection: "Collection: other nodes",
  plain: "Plain: any XML, as in XEP-0060",
};
const COMMON_TYPES = [
  "text/plain",
  "application/json",
  "application/xml",
  "image/jpeg",
  "image/png",
  "audio/ogg",
  "video/mp4",
];

export function openCreate(parent: string): void {
  openDialog("New node", <CreateForm parent={parent} />);
}

function CreateForm({ parent }: { parent: string }) {
  const [kind, setKind] = useState("typed");
  async function create(data: FormData) {
    const name = optional(data, "name");
    const spec = {
      kind,
      content_type: optional(data, "content_type"),
      title: optional(data, "title"),
      access_model: optional(data, "access_model"),
      attributes: readAttributes(data),
    };
    const node = await send<NodeInfo>("PUT", api("nodes", name, { if_absent: true }), spec);
    closeDialog();
    go(nodeHref(node.name));
  }
  return (
    <Form submit="Create" action={create} onCancel={closeDialog}>
      <NameInput parent={parent} />
      <div class="columns">
        <Select label="Kind" name="kind" options={KINDS} onChange={setKind} />
        {kind === "typed" && (
          <Input label="Content type" name="content_type" list="types" placeholder="text/plain" required />
        )}
      </div>
      <datalist id="types">
        {COMMON_TYPES.map((type) => (
          <option value={type} />
        ))}
      </datalist>
      <div class="columns">
        <Input label="Title" name="title" />
        <Select label="Who may read" name="access_model" options={{ "": "The store's default", ...ACCESS_MODELS }} />
      </div>
      <Pairs legend="Attributes" noun="attribute" />
    </Form>
  );
}

export function NameInput({ parent }: { parent: string }) {
  return (
    <Input
      label="Node name"
      name="name"
      defaultValue={parent && `${parent}/`}
      placeholder="home/kitchen/temperature"
      hint="Slashes separate collections, which are created as needed."
      pattern=".*[^\/\s]\s*"
      title="A name that does not end in a slash"
      onFocus={({ currentTarget: input }) => input.setSelectionRange(input.value.length, input.value.length)}
      required
      autofocus
    />
  );
}
