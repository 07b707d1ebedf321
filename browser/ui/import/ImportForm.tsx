import { useState } from "preact/hooks";
import { api, Problem, request, send } from "../api/client";
import type { BriefNode, ImportReport } from "../api/types";
import { formatBytes, plural } from "../lib/format";
import { DropZone } from "../node/DropZone";
import { openPublish } from "../node/PublishForm";
import { findNode } from "../state/catalog";
import { showNotice } from "../state/notices";
import { go, nodeHref } from "../state/route";
import { useLoad } from "../state/useGet";
import { closeDialog, openDialog } from "../widgets/dialog";
import { Form, Input } from "../widgets/Form";
import { Await } from "../widgets/layout";
import { Answered, Asking, MoreOptions, type Answer } from "./questions";
import { ImportPreview, LeftOut } from "./report";

const MAX_BYTES = 32 * 1024 * 1024;
const LOG_FILE = /\.(csv|tsv|xlsx|ndjson|jsonl|gpx|lp)$/i;
/** The parameters that may be given more than once. */
const REPEATED = ["node_column", "time_column", "column"];

export function openImport(target?: BriefNode, file?: File): void {
  openDialog("Import a file", <ImportForm target={target} dropped={file} />);
}

/** A log or a table is imported row by row, unless the node collects such files. Any other file is one item. */
export function openDropped(target: BriefNode | undefined, file: File): void {
  const takesReadings = !target?.content_type || ["text/plain", "application/json"].includes(target.content_type);
  (LOG_FILE.test(file.name) && takesReadings ? openImport : openPublish)(target, file);
}

function suggestedName(target: BriefNode | undefined, file?: File): string {
  if (target && target.kind !== "collection") return target.name;
  const words = file?.name
    .replace(/\.\w+$/, "")
    .toLowerCase()
    .match(/[\p{L}\p{N}]+/gu);
  return [target?.name, words?.join("-")].filter(Boolean).join("/");
}

function ImportForm({ target, dropped }: { target?: BriefNode; dropped?: File }) {
  const [file, setFile] = useState(dropped);
  const [typed, setTyped] = useState<string>();
  const [name, setName] = useState<string>();
  const [answers, setAnswers] = useState<Answer[]>([]);
  const suggested = suggestedName(target, file);
  const url = (node: string, more: Answer[] = []) =>
    `${api("imports", node.trim())}?${new URLSearchParams([...answers, ...more])}`;
  const trial = url(name ?? suggested, [["dry_run", "true"]]);
  async function tryOut(signal: AbortSignal): Promise<ImportReport> {
    if (file && file.size > MAX_BYTES)
      throw new Problem(`This page imports up to ${formatBytes(MAX_BYTES)}. Use “ctxstore import” for this file.`);
    return (await request(trial, { method: "POST", body: file, signal })).json();
  }
  const loaded = useLoad(file ? JSON.stringify([trial, file.name, file.size, file.lastModified]) : null, tryOut);
  const question = loaded.problem?.question;
  function choose(chosen?: File) {
    setFile(chosen);
    setAnswers([]);
  }
  const answer = (given: Answer) =>
    setAnswers([...answers.filter(([name]) => name !== given[0] || REPEATED.includes(name)), given]);

  async function run() {
    if (!file) throw new Problem("Choose a file, or drop one here.");
    if (question) throw new Problem("Answer the question above first.");
    const node = (typed ?? suggested).trim();
    const report = await send<ImportReport>("POST", url(node), file);
    const only = report.node_count === 1 ? report.nodes[0]?.node : undefined;
    const shown = only ?? (report.node_count > 0 || findNode(node) ? node : "");
    const details = (
      <>
        {report.duplicates > 0 && <p>Already there: {plural(report.duplicates, "item")}.</p>}
        <LeftOut report={report} />
      </>
    );
    const title = `Imported ${plural(report.published, "item")} from ${file.name}`;
    showNotice({ node: shown, topic: "import", title, warnings: [], details });
    closeDialog();
    // Whatever range was chosen before may hold none of the file.
    go(nodeHref(shown, { since: null }));
  }

  return (
    <DropZone onFile={choose}>
      <Form submit="Import" action={run} onCancel={closeDialog}>
        <label class="file">
          <input type="file" class="visually-hidden" onChange={(event) => choose(event.currentTarget.files?.[0])} />
          {file ? `${file.name}, ${formatBytes(file.size)}` : "Choose a CSV, Excel, JSON or GPX file, or drop one here"}
        </label>
        <Input
          label="Into the node"
          name="name"
          value={typed ?? suggested}
          hint="Created if it is missing. Leave it empty for an export that names its nodes."
          onInput={(event) => setTyped(event.currentTarget.value)}
          onChange={(event) => setName(event.currentTarget.value)}
        />
        <Answered answers={answers} onChange={setAnswers} />
        {file && (
          <section class="forecast" aria-label="Preview" aria-live="polite">
            {question ? (
              <Asking question={question} why={loaded.problem?.message ?? ""} onAnswer={answer} />
            ) : (
              <Await loaded={loaded}>{(report) => <ImportPreview report={report} />}</Await>
            )}
          </section>
        )}
        {file && <MoreOptions onAnswer={answer} />}
        {file && (
          <p>
            <button type="button" class="link" onClick={() => openPublish(target, file)}>
              Publish the whole file as one item instead
            </button>
          </p>
        )}
      </Form>
    </DropZone>
  );
}
