import type { ComponentChildren } from "preact";
import { api, send } from "../api/client";
import type { Attributes, Subscription, Subscriptions } from "../api/types";
import { formatSpan, formatTime, plural } from "../lib/format";
import { findNode } from "../state/catalog";
import { POLL, useGet } from "../state/useGet";
import { confirm, report } from "../widgets/dialog";
import { Await, Badge, Chips, Empty, NodeLink, Panel, Table } from "../widgets/layout";
import { Age } from "../widgets/Time";

const SHOWN = 500;

/** Ending a durable subscription forgets how far it got, so that is asked first. */
function end(subscription: Subscription, verb: string, done: string, action: () => Promise<unknown>) {
  const { durable } = subscription.options;
  if (!durable) return void report(action(), done);
  confirm(verb, <p>The store will forget how far the durable subscription “{durable}” has read.</p>, action);
}

export function unsubscribe(subscription: Subscription): void {
  const { node, id } = subscription;
  end(subscription, "Unsubscribe", "Unsubscribed", () => send("DELETE", api("subscriptions", node ?? "", { id })));
}

/** For a node that is not loaded yet, the store decides. */
function mayApprove(name: string): boolean {
  const node = findNode(name);
  return !node || node.rights.grant === true;
}

/** For owners: who subscribes to a node, or without a name to any of theirs. */
export function Subscribers({ name, title = "Subscribers" }: { name: string; title?: string }) {
  const loaded = useGet<Subscriptions>(api("subscribers", name), POLL);
  const actions = (subscription: Subscription) => {
    const { node, jid, id, state } = subscription;
    const set = (state: string) => send("PATCH", api("subscribers", node ?? ""), { jid, id, state });
    if (state !== "pending")
      return <button onClick={() => end(subscription, "Remove", `Removed ${jid}`, () => set("none"))}>Remove</button>;
    return (
      <>
        {mayApprove(node ?? "") && (
          <button class="primary" onClick={() => report(set("subscribed"), `Approved ${jid}`)}>
            Approve
          </button>
        )}{" "}
        <button onClick={() => report(set("none"), `Denied ${jid}`)}>Deny</button>
      </>
    );
  };
  return (
    <Panel title={title}>
      <Await loaded={loaded}>
        {({ subscriptions }) => (
          <SubscriptionTable
            subscriptions={subscriptions}
            withNode={!name}
            actions={actions}
            none="Nobody subscribes."
          />
        )}
      </Await>
    </Panel>
  );
}

interface TableProps {
  subscriptions: Subscription[];
  withNode: boolean;
  actions: (subscription: Subscription) => ComponentChildren;
  none: string;
}

export function SubscriptionTable({ subscriptions, withNode, actions, none }: TableProps) {
  if (!subscriptions.length) return <Empty>{none}</Empty>;
  const urgency = ({ state, progress }: Subscription) => (state === "pending" ? 2 : progress?.lag ? 1 : 0);
  const shown = subscriptions.toSorted((a, b) => urgency(b) - urgency(a)).slice(0, SHOWN);
  return (
    <>
      <Table columns={[withNode && "Node", "Subscriber", "State", "Lag", "Options", "Actions"]}>
        {shown.map((subscription) => {
          const { id, node, jid, state, progress } = subscription;
          return (
            <tr key={id} class="wraps">
              {withNode && (
                <td class="clip">
                  <NodeLink name={node} />
                </td>
              )}
              <td class="clip">{jid}</td>
              <td>
                <Badge tone={state === "pending" ? "warn" : "good"}>{state}</Badge>
              </td>
              <td>
                {progress && `${plural(progress.lag, "item")} behind`}
                {progress?.acknowledged && (
                  <small class="below">
                    acknowledged <Age time={progress.acknowledged} />
                  </small>
                )}
              </td>
              <td class="chips">
                <Chips attributes={describe(subscription)} />
              </td>
              <td class="actions">{actions(subscription)}</td>
            </tr>
          );
        })}
      </Table>
      {subscriptions.length > SHOWN && (
        <Empty>
          These are {SHOWN} of {plural(subscriptions.length, "subscription")}, waiting and lagging ones first.
        </Empty>
      )}
    </>
  );
}

function describe({ options }: Subscription): Attributes {
  const all = {
    durable: options.durable,
    where: options.where,
    "at most every": options.min_interval && formatSpan(options.min_interval),
    "bundled every": options.bundle_every && formatSpan(options.bundle_every),
    only: options.on_change && "changes",
    until: options.expire && formatTime(options.expire),
    delivery: !options.deliver && "off",
  };
  return Object.fromEntries(Object.entries(all).flatMap(([key, value]) => (value ? [[key, value]] : [])));
}
