/** How long a node keeps its readings, and the space that keeping less would save. */

import { api, get, send } from "../api/client";
import type { BriefNode, NodeChange, NodeInfo } from "../api/types";
import { formatBytes, plural } from "../lib/format";
import { dryRun, reportChange } from "../node/changes";
import { SETTINGS } from "../node/fields";
import { Control, read, toFormValue } from "../node/Settings";
import { closeDialog, confirm, notify, openDialog } from "../widgets/dialog";
import { Form } from "../widgets/Form";
import { Warnings } from "../widgets/Notices";
import { Preview } from "../widgets/Preview";

const NAMES = ["keep_raw", "summary_step", "keep"];
const KEEPING = NAMES.flatMap((name) => SETTINGS.Retention?.find((setting) => setting.name === name) ?? []);

interface Outcome {
  items: number;
  bytes: number;
  removed: number;
  warnings: string[];
}

async function leavesOf(node: NodeChange, signal?: AbortSignal): Promise<BriefNode[]> {
  if (node.kind !== "collection") return [await get<NodeInfo>(api("nodes", node.name), signal)];
  const leaves: BriefNode[] = [];
  for (let cursor: string | null = ""; cursor !== null;) {
    const url = api("nodes", "", { under: node.name, brief: true, limit: 10_000, cursor });
    const page: { nodes: BriefNode[]; next: string | null } = await get(url, signal);
    leaves.push(...page.nodes);
    cursor = page.next;
  }
  return leaves;
}

async function tryOut(name: string, patch: object, signal?: AbortSignal): Promise<Outcome> {
  const change = await dryRun(name, patch, signal);
  const leaves = await leavesOf(change, signal);
  const sum = (key: "items" | "disk_bytes") => leaves.reduce((sum, { stats }) => sum + (stats?.[key] ?? 0), 0);
  return {
    items: sum("items"),
    bytes: sum("disk_bytes"),
    removed: change.removed_items ?? 0,
    warnings: change.warnings ?? [],
  };
}

function Saving({ items, bytes, removed, warnings }: Outcome) {
  const share = Math.min(1, removed / (items || 1));
  return (
    <>
      <p>
        It holds {plural(items, "item")} in {formatBytes(bytes)}.{" "}
        {removed > 0 ? (
          <strong>This saves about {formatBytes(Math.round(bytes * share))}, less what any summaries take.</strong>
        ) : (
          "This removes nothing now."
        )}
      </p>
      <Warnings warnings={warnings} />
    </>
  );
}

export function openRetention(node: NodeInfo): void {
  const patchOf = (data: FormData) => Object.fromEntries(KEEPING.map((setting) => [setting.name, read(setting, data)]));
  async function save(data: FormData) {
    const patch = patchOf(data);
    const apply = async () => {
      const change = await send<NodeChange>("PATCH", api("nodes", node.name), patch);
      if (!reportChange("Retention saved", "settings", change)) notify("Retention saved");
    };
    const outcome = await tryOut(node.name, patch);
    if (outcome.removed === 0) return apply().then(closeDialog);
    const question = (
      <>
        <Saving {...outcome} />
        <p>That cannot be undone.</p>
      </>
    );
    confirm("Save", question, apply);
  }
  openDialog(
    `Retention of ${node.name}`,
    <Form submit="Save" action={save} onCancel={closeDialog}>
      <p>
        Readings older than “Keep raw” give way to a summary for each step. All that is older than “Keep” is removed.
      </p>
      <div class="columns">
        {KEEPING.map((setting) => (
          <Control setting={setting} value={toFormValue(setting, node[setting.name])} />
        ))}
      </div>
      <Preview load={async (data, signal) => tryOut(node.name, patchOf(data), signal)} fields={NAMES}>
        {(outcome) => <Saving {...outcome} />}
      </Preview>
    </Form>,
  );
}
