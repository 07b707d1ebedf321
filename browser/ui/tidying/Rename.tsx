import { api, send } from "../api/client";
import type { BriefNode, NodeChange } from "../api/types";
import { dashboards } from "../dashboards/layout";
import { followRename } from "../dashboards/rename";
import { dryRun, reportChange } from "../node/changes";
import { refreshNode } from "../state/catalog";
import { nodeHref, redirect } from "../state/route";
import { closeDialog, notify, openDialog } from "../widgets/dialog";
import { Form, Input, optional } from "../widgets/Form";
import { Warnings } from "../widgets/Notices";
import { Preview } from "../widgets/Preview";

export function openRename({ name: old, kind }: BriefNode): void {
  const read = (data: FormData) => ({ name: optional(data, "name") ?? old });
  async function rename(data: FormData) {
    if (read(data).name === old) return closeDialog();
    const before = dashboards();
    const change = await send<NodeChange>("PATCH", api("nodes", old), read(data));
    change.warnings = [...(change.warnings ?? []), ...(await followRename(before, old, change.name))];
    refreshNode("");
    closeDialog();
    redirect(nodeHref(change.name));
    if (!reportChange(`Renamed ${old}`, "rename", change)) notify(`Renamed to ${change.name}`);
  }
  const tryOut = async (data: FormData, signal: AbortSignal) =>
    read(data).name === old ? [] : ((await dryRun(old, read(data), signal)).warnings ?? []);
  openDialog(
    `Rename ${old}`,
    <Form submit="Rename" action={rename} onCancel={closeDialog}>
      <Input
        label="New name"
        name="name"
        defaultValue={old}
        hint="A name in another collection moves it there."
        required
        autofocus
      />
      <Preview load={tryOut} fields={["name"]}>
        {(warnings) => (
          <>
            <p>
              {kind === "collection" && "The nodes in it are renamed too. "}
              History, access, alerts and your dashboards stay with it, and devices can go on publishing to the old
              name.
            </p>
            <Warnings warnings={warnings} />
          </>
        )}
      </Preview>
    </Form>,
  );
}
