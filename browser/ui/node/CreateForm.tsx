import { useState } from "preact/hooks";
import { api, send } from "../api/client";
import type { BriefNode, NodeChange } from "../api/types";
import { findNode } from "../state/catalog";
import { go, nodeHref } from "../state/route";
import { useGet } from "../state/useGet";
import { closeDialog, openDialog } from "../widgets/dialog";
import { Form, Input, optional, Select } from "../widgets/Form";
import { Pairs, readAttributes } from "../widgets/Pairs";
import { MakePrivateButton, PrivateSwitch } from "./AccessFields";
import { reportChange } from "./changes";
import { ACCESS_MODELS, PRIVATE_ACCESS_MODELS } from "./fields";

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

/** The nearest known collection whose name is a prefix of `name`. */
function enclosingCollection(name: string): BriefNode | undefined {
  const end = name.lastIndexOf("/");
  if (end < 0) return undefined;
  return findNode(name.slice(0, end)) ?? enclosingCollection(name.slice(0, end));
}

function CreateForm({ parent }: { parent: string }) {
  const [kind, setKind] = useState("typed");
  const [typedName, setTypedName] = useState(parent && `${parent}/`);
  const [model, setModel] = useState("");
  // Undefined until the user chooses, so that the store's default applies.
  const [chosenPrivate, setPrivate] = useState<boolean>();
  const defaults = useGet<{ node: { private: boolean } }>(api("defaults")).data?.node;
  const enclosing = enclosingCollection(typedName.trim());
  const ancestor = enclosing?.private_collection;
  const hasSwitch = kind === "collection" && !ancestor;
  const isPrivate = hasSwitch && (chosenPrivate ?? defaults?.private ?? false);
  const models = ancestor || isPrivate ? PRIVATE_ACCESS_MODELS : ACCESS_MODELS;
  async function create(data: FormData) {
    const name = optional(data, "name");
    const spec = {
      kind,
      content_type: optional(data, "content_type"),
      title: optional(data, "title"),
      private: hasSwitch ? chosenPrivate : undefined,
      access_model: optional(data, "access_model"),
      attributes: readAttributes(data),
    };
    const node = await send<NodeChange>("PUT", api("nodes", name, { if_absent: true }), spec);
    closeDialog();
    reportChange(`Created ${node.name}`, "access", node);
    go(nodeHref(node.name));
  }
  return (
    <Form submit="Create" action={create} onCancel={closeDialog}>
      <NameInput parent={parent} onInput={setTypedName} />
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
      {hasSwitch && <PrivateSwitch checked={isPrivate} onChange={setPrivate} />}
      {ancestor && <p>It will be private, because {ancestor} is.</p>}
      <div class="columns">
        <Input label="Title" name="title" />
        {(!ancestor || enclosing.rights.grant) && (
          <Select
            label="Who may read"
            name="access_model"
            options={{ "": "The store's default", ...models }}
            onChange={setModel}
          />
        )}
      </div>
      <div class="preview" aria-live="polite">
        {hasSwitch && !isPrivate && ["authorize", "whitelist"].includes(model) && (
          <>
            <p class="notice">This does not close the nodes that are created below it.</p>
            <MakePrivateButton onClick={() => setPrivate(true)} />
          </>
        )}
      </div>
      <Pairs legend="Attributes" noun="attribute" />
    </Form>
  );
}

export function NameInput({ parent, onInput }: { parent: string; onInput?: (name: string) => void }) {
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
      onInput={(event) => onInput?.(event.currentTarget.value)}
      required
      autofocus
    />
  );
}
