import { useState } from "preact/hooks";
import { api, Problem, send, type Query } from "../api/client";
import type { BriefNode } from "../api/types";
import { formatBytes, mediumOf } from "../lib/format";
import { findNode } from "../state/catalog";
import { go, nodeHref } from "../state/route";
import { closeDialog, notify, openDialog } from "../widgets/dialog";
import { deadline, Form, Input, instant, optional, Select, text, TextArea } from "../widgets/Form";
import { Pairs, readPairs } from "../widgets/Pairs";
import { NameInput } from "./CreateForm";
import { DropZone } from "./DropZone";

const FORMATS = {
  text: { label: "Text or a number", type: "text/plain", example: "21.5" },
  json: { label: "JSON", type: "application/json", example: '{"temperature": 21.5}' },
  xml: { label: "XML", type: "application/xml", example: "<reading xmlns='urn:example'>21.5</reading>" },
  file: { label: "A file", type: "application/octet-stream", example: "" },
};
type Format = keyof typeof FORMATS;

const LOCATION = { lat: "Latitude", lon: "Longitude", building: "Building", floor: "Floor", room: "Room" };

/** Publishes to a leaf, or to a name that the user gives inside a collection or the root. */
export function openPublish(target?: BriefNode, file?: File): void {
  const leaf = target?.kind === "collection" ? undefined : target;
  openDialog(
    leaf ? `Publish to ${leaf.name}` : "Publish",
    <PublishForm leaf={leaf} parent={target?.name ?? ""} dropped={file} />,
  );
}

function formatsOf(leaf?: BriefNode): Format[] {
  if (!leaf) return ["text", "json", "xml", "file"];
  const medium = leaf.kind === "plain" ? "xml" : mediumOf(leaf.content_type);
  return medium === "text" || medium === "json" || medium === "xml" ? [medium, "file"] : ["file"];
}

function PublishForm({ leaf, parent, dropped }: { leaf?: BriefNode; parent: string; dropped?: File }) {
  const formats = formatsOf(leaf);
  const [format, setFormat] = useState<Format>(dropped ? "file" : (formats[0] ?? "file"));
  const [file, setFile] = useState(dropped);

  function body(data: FormData, node?: BriefNode): Blob {
    const nodeType = node?.kind === "plain" ? FORMATS.xml.type : node?.content_type;
    if (format !== "file")
      return new Blob([text(data, "content")], { type: (leaf && nodeType) || FORMATS[format].type });
    if (!file) throw new Problem("Choose a file, or drop one here.");
    // Systems disagree on the types of text and sound files. A picture of another type is for the store to refuse.
    const medium = mediumOf(file.type);
    const relabel = !file.type || (medium !== "image" && medium === mediumOf(nodeType ?? null) && medium !== "binary");
    return file.slice(0, file.size, (relabel && nodeType) || file.type || FORMATS.file.type);
  }

  async function publish(data: FormData) {
    const name = leaf?.name ?? optional(data, "name") ?? "";
    const query: Query = { id: optional(data, "id"), time: instant(data, "time"), expires: deadline(data, "expires") };
    for (const [key, value] of readPairs(data)) query[`attr.${key}`] = value || '""';
    for (const field of Object.keys(LOCATION)) query[`location.${field}`] = optional(data, field);
    await send("POST", api("items", name, query), body(data, leaf ?? findNode(name)));
    closeDialog();
    notify(`Published to ${name}`);
    if (!leaf) go(nodeHref(name));
  }

  function take(file?: File) {
    setFile(file);
    setFormat("file");
  }

  const options = Object.fromEntries(formats.map((format) => [format, FORMATS[format].label]));
  return (
    <DropZone onFile={take}>
      <Form submit="Publish" action={publish} onCancel={closeDialog}>
        {!leaf && <NameInput parent={parent} />}
        {formats.length > 1 && (
          <Select
            label="Format"
            name="format"
            options={options}
            initial={format}
            onChange={(value) => setFormat(value as Format)}
          />
        )}
        {format === "file" ? (
          <label class="file">
            <input
              class="visually-hidden"
              type="file"
              aria-label="File"
              onChange={(event) => take(event.currentTarget.files?.[0])}
            />
            {file ? `${file.name}, ${formatBytes(file.size)}` : "Drop a file here, or choose one"}
          </label>
        ) : (
          <TextArea
            label="Content"
            name="content"
            placeholder={FORMATS[format].example}
            autofocus={leaf !== undefined}
          />
        )}
        <Pairs legend="Attributes" noun="attribute" />
        <details>
          <summary>Location</summary>
          <div class="columns narrow">
            {Object.entries(LOCATION).map(([name, label]) => (
              <Input label={label} name={name} />
            ))}
          </div>
        </details>
        <details>
          <summary>Id, time and expiry</summary>
          <div class="columns">
            <Input label="Id" name="id" hint="Replaces the item that has it." />
            <Input label="Observed at" name="time" type="datetime-local" step={1} />
            <Input label="Expires after" name="expires" placeholder="7d" />
          </div>
        </details>
      </Form>
    </DropZone>
  );
}
