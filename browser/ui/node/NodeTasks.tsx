/** What can be done with a node, besides publishing to it. */

import { openAlertForm } from "../alerts/AlertForm";
import { isUnlimited } from "../alerts/firing";
import type { NodeInfo } from "../api/types";
import { openAddDevice } from "../devices/AddDevice";
import { openImport } from "../import/ImportForm";
import { canShare, openShare } from "../privacy/Share";
import { isDashboard } from "../state/catalog";
import { openDeleteRange } from "../tidying/DeleteRange";
import { openRename } from "../tidying/Rename";
import { openRetention } from "../tidying/Retention";
import { Icon } from "../widgets/Icon";
import { Menu } from "../widgets/Menu";

export function AlertButton({ node }: { node: NodeInfo }) {
  if (!node.rights.read || isDashboard(node) || !isUnlimited()) return null;
  return (
    <button aria-label="Alert me when…" onClick={() => openAlertForm(node.name)}>
      <Icon name="bell" /> <span class="unless-phone">Alert me when…</span>
    </button>
  );
}

export function NodeMenu({ node }: { node: NodeInfo }) {
  const { read, publish, manage } = node.rights;
  const sensor = !isDashboard(node);
  return (
    <Menu
      actions={{
        "Share…": node.kind !== "collection" && canShare(node) && (() => openShare(node)),
        "Add a device…": sensor && canShare(node) && (() => openAddDevice(node)),
        "Import a file…": sensor && publish && (() => openImport(node)),
        "Rename…": manage && (() => openRename(node)),
        "Delete a range…":
          sensor && (manage || (read && node.affiliation === "publisher" && publish)) && (() => openDeleteRange(node)),
        "Retention…": sensor && manage && (() => openRetention(node)),
      }}
    />
  );
}
