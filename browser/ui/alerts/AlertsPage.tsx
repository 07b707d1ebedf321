import { api, me } from "../api/client";
import type { Processor, Processors } from "../api/types";
import { formatSpan } from "../lib/format";
import { isDashboard } from "../state/catalog";
import { POLL, useGet } from "../state/useGet";
import { Icon } from "../widgets/Icon";
import { Await, Badge, Empty, NodeLink, PageHeader, Panel } from "../widgets/layout";
import { pickNode } from "../widgets/NodePicker";
import { openAlertForm } from "./AlertForm";
import { alertHref, isUnlimited } from "./firing";
import { FiringPanel } from "./FiringPanel";

export function AlertsPage() {
  const loaded = useGet<Processors>(isUnlimited() ? api("processors") : null, POLL);
  const create = () => pickNode("Alert me about", (node) => !isDashboard(node), openAlertForm);
  const actions = isUnlimited() && (
    <button class="primary" onClick={create}>
      <Icon name="plus" /> New alert
    </button>
  );
  return (
    <>
      <PageHeader title="Alerts" actions={actions} />
      <FiringPanel />
      {isUnlimited() && (
        <Panel title="All alerts">
          <Await loaded={loaded}>
            {({ processors }) => {
              const alerts = processors.filter(({ kind }) => kind === "alert");
              if (!alerts.length) return <Empty>None yet. Press New alert, or “Alert me” on a node's page.</Empty>;
              return <ul class="tasks">{alerts.map(row)}</ul>;
            }}
          </Await>
        </Panel>
      )}
    </>
  );
}

function row(alert: Processor) {
  const { name, owner, from, where, silent_for: silence, destinations = [] } = alert;
  const held = alert.for ? ` for ${formatSpan(alert.for)}` : "";
  const causes = [where && `${where}${held}`, silence && `silent for ${formatSpan(silence)}`].filter(Boolean);
  return (
    <li key={alertHref(name, owner)}>
      <div>
        <a href={alertHref(name, owner)}>{name}</a>
        <small>
          <NodeLink name={from ?? null} />: {causes.join(", or ")}
          {owner !== me.value?.jid && ` · ${owner}`}
        </small>
      </div>
      {alert.state === "failing" && <Badge tone="bad">failing</Badge>}
      {destinations.some(({ state }) => state !== "ok") && <Badge tone="warn">not delivering</Badge>}
      {alert.muted_until && <Badge>muted</Badge>}
      {alert.firing ? <Badge tone="bad">{alert.firing} firing</Badge> : <Badge tone="good">quiet</Badge>}
    </li>
  );
}
