import { api, me, send } from "../api/client";
import type { Subscription, Subscriptions } from "../api/types";
import { server } from "../state/session";
import { useGet } from "../state/useGet";
import { closeDialog, notify, openDialog } from "../widgets/dialog";
import { Checkbox, deadline, Form, Input, optional, span } from "../widgets/Form";
import { unsubscribe } from "./subscriptions";

export function SubscribeButton({ name, readable }: { name: string; readable: boolean }) {
  const own = useGet<Subscriptions>(api("subscriptions", name)).data?.subscriptions;
  // Durable subscriptions belong to the account's programs, and are ended on the Subscriptions page.
  const current = own?.find(({ node, options }) => node === name && !options.durable);
  if (!own) return null;
  if (current) {
    const waiting = current.state === "pending" && !readable;
    return <button onClick={() => unsubscribe(current)}>{waiting ? "Withdraw request" : "Unsubscribe"}</button>;
  }
  const verb = readable ? "Subscribe" : "Request access";
  return (
    <button onClick={() => openDialog(`Subscribe to ${name}`, <SubscribeForm name={name} verb={verb} />)}>
      {verb}
    </button>
  );
}

function SubscribeForm({ name, verb }: { name: string; verb: string }) {
  async function subscribe(data: FormData) {
    const options = {
      where: optional(data, "where") && data.get("where"),
      min_interval: span(data, "min_interval"),
      on_change: data.has("on_change"),
      expire: deadline(data, "expire"),
      durable: optional(data, "durable"),
    };
    const { state } = await send<Subscription>("POST", api("subscriptions", name), { options });
    closeDialog();
    notify(state === "pending" ? "An owner has been asked" : "Subscribed");
  }
  return (
    <Form submit={verb} action={subscribe} onCancel={closeDialog}>
      <p class="muted">
        {server.value?.xmpp_domain
          ? `Events go to ${me.value?.jid} over XMPP, and the Events page can show just the nodes you subscribe to.`
          : "The Events page can show just the nodes you subscribe to. This store sends you no messages for them."}
      </p>
      <Input label="Only items where" name="where" class="mono" placeholder="value > 25" autofocus />
      <div class="columns">
        <Input label="At most one every" name="min_interval" placeholder="30s" />
        <Input label="End after" name="expire" placeholder="7d" />
        <Input label="Durable name" name="durable" hint="Keeps a program's place while it is away." />
      </div>
      <Checkbox label="Only when the value changes" name="on_change" />
    </Form>
  );
}
