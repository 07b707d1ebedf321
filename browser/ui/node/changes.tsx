import { api, request } from "../api/client";
import type { NodeChange } from "../api/types";
import { dismissNotice, showNotice } from "../state/notices";
import { ReaderTable } from "./Readers";

/** What a change of settings would do. Nothing changes, so no view reloads. */
export async function dryRun(name: string, patch: object, signal?: AbortSignal): Promise<NodeChange> {
  const init = { method: "PATCH", body: JSON.stringify(patch), headers: { "Content-Type": "application/json" } };
  return (await request(api("nodes", name, { dry_run: true }), { ...init, signal })).json();
}

/** Keeps a reply's warnings and remaining grants on the node's page. Returns whether it had any. */
export function reportChange(title: string, topic: string, change: NodeChange): boolean {
  const { name: node, warnings = [], grants = [] } = change;
  dismissNotice({ node, topic });
  if (!warnings.length && !grants.length) return false;
  const details = grants.length > 0 && (
    <>
      <p>These grants remain:</p>
      <ReaderTable readers={grants} />
    </>
  );
  showNotice({ node, topic, title, warnings, details });
  return true;
}
