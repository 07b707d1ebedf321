import { me } from "../api/client";
import { titleOf } from "../display/headline";
import { Lock } from "../node/visibility";
import { catalogState } from "../state/catalog";
import { href } from "../state/route";
import { Icon } from "../widgets/Icon";
import { Empty, PageHeader } from "../widgets/layout";
import { openNewDashboard } from "./forms";
import { dashboards } from "./layout";

export function DashboardsPage() {
  const all = dashboards();
  const create = me.value?.token.access === "full" && (
    <button class="primary" onClick={openNewDashboard}>
      <Icon name="plus" /> New dashboard
    </button>
  );
  return (
    <>
      <PageHeader title="Dashboards" actions={create} />
      {all.length > 0 ? (
        <ul class="panel list">
          {all.map((node) => (
            <li key={node.name} class="row">
              <Icon name="dashboard" />
              <a class="button link" href={href("dashboards", node.name)}>
                {titleOf(node, null)}
              </a>
              <Lock node={node} />
              <span class="spacer" />
              <code class="muted">{node.name}</code>
            </li>
          ))}
        </ul>
      ) : (
        catalogState.value === "ready" && (
          <Empty>No dashboards yet. One holds the cards, charts and maps that you pin to it.</Empty>
        )
      )}
    </>
  );
}
