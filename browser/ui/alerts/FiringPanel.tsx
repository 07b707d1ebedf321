import { me } from "../api/client";
import type { Firing } from "../api/types";
import { report } from "../widgets/dialog";
import { Await, Badge, Empty, NodeLink, Panel } from "../widgets/layout";
import { Age, Time } from "../widgets/Time";
import { act, MuteButton, type Target } from "./actions";
import { alertHref, firing, isUnlimited } from "./firing";

/** What fires now, of one alert or of all. */
export function FiringPanel({ of }: { of?: Target }) {
  const isShown = ({ alert, owner }: Firing) => !of || (alert === of.name && owner === of.owner);
  return (
    <Panel title="Firing now">
      <Await loaded={firing.value}>
        {(all) =>
          all.some(isShown) ? (
            <ul class="tasks">
              {all.filter(isShown).map((each) => (
                <Row key={JSON.stringify([each.owner, each.alert, each.node, each.reason])} {...each} />
              ))}
            </ul>
          ) : (
            <Empty>Nothing is firing.</Empty>
          )
        }
      </Await>
    </Panel>
  );
}

function Row({ alert, owner, node, reason, since, message, acknowledged_by: by, muted_until: muted }: Firing) {
  const target = { name: alert, owner, node };
  // The others are only told of it.
  const mine = isUnlimited() && (owner === me.value?.jid || me.value?.admin);
  return (
    <li>
      <div>
        <strong>{message ?? `${node} ${reason === "silence" ? "is silent" : "meets the condition"}`}</strong>
        <small>
          <NodeLink name={node} /> · {mine ? <a href={alertHref(alert, owner)}>{alert}</a> : `${alert} of ${owner}`} ·
          fired <Age time={since} />
        </small>
      </div>
      {by && <Badge>acknowledged by {by}</Badge>}
      {muted && (
        <Badge>
          muted until <Time time={muted} />
        </Badge>
      )}
      {mine && !by && <button onClick={() => report(act(target, "ack"), "Acknowledged")}>Acknowledge</button>}
      {mine && <MuteButton target={target} muted={Boolean(muted)} />}
    </li>
  );
}
