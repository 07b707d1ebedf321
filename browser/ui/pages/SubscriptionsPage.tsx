import { api } from "../api/client";
import type { Subscriptions } from "../api/types";
import { Subscribers, SubscriptionTable, unsubscribe } from "../node/subscriptions";
import { POLL, useGet } from "../state/useGet";
import { Await, PageHeader, Panel } from "../widgets/layout";

export function SubscriptionsPage() {
  const own = useGet<Subscriptions>(api("subscriptions"), POLL);
  return (
    <>
      <PageHeader title="Subscriptions" />
      <Subscribers name="" title="To your nodes" />
      <Panel title="Your own">
        <Await loaded={own}>
          {({ subscriptions }) => (
            <SubscriptionTable
              subscriptions={subscriptions}
              withNode
              actions={(subscription) => <button onClick={() => unsubscribe(subscription)}>Unsubscribe</button>}
              none="None. Open a node and press Subscribe."
            />
          )}
        </Await>
      </Panel>
    </>
  );
}
