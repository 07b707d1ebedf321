import { api, me } from "../api/client";
import type { Fields, Processor } from "../api/types";
import { recentFields } from "../display/fields";
import { declare } from "../processors/declare";
import { catalogState, findNode } from "../state/catalog";
import { server } from "../state/session";
import { useGet } from "../state/useGet";
import { closeDialog, openDialog } from "../widgets/dialog";
import { Form, Input, optional, span } from "../widgets/Form";
import { Await } from "../widgets/layout";
import { AlertPreview } from "./AlertPreview";
import { Condition, readRule, spanText } from "./Condition";
import { Destinations, readDestinations } from "./Destinations";

export function openAlertForm(from: string, existing?: Processor): void {
  openDialog(
    existing ? `Edit ${existing.name}` : `Alert me about ${from}`,
    <AlertForm from={from} existing={existing} />,
  );
}

function AlertForm({ from, existing }: { from: string; existing?: Processor }) {
  const node = findNode(from);
  const loaded = useGet<Fields>(api("fields", from, { since: "7d" }));
  const known = node ? recentFields(node) : [];
  const fields = loaded.data?.fields.length ? loaded.data.fields : loaded.data || loaded.problem ? known : undefined;
  const myself = server.value?.xmpp_domain && me.value ? [{ xmpp: me.value.jid }] : [];
  const save = (data: FormData) =>
    declare("alerts", existing?.name ?? optional(data, "name") ?? "", !existing, {
      kind: "alert",
      from,
      to: existing?.to,
      ...readRule(data),
      message: optional(data, "message"),
      repeat: span(data, "repeat"),
      notify: readDestinations(data),
    });
  return (
    <Await loaded={{ data: catalogState.value === "loading" ? undefined : fields }}>
      {(fields) => (
        <Form submit={existing ? "Save" : "Create"} action={save} onCancel={closeDialog}>
          <Condition node={node} fields={fields} existing={existing} />
          <AlertPreview from={from} />
          <Destinations initial={existing?.notify ?? myself} />
          <div class="columns">
            {!existing && (
              <Input label="Name" name="name" defaultValue={from.split("/").slice(-2).join("-")} required />
            )}
            <Input
              label="Remind every"
              name="repeat"
              defaultValue={spanText(existing?.repeat)}
              placeholder="never; or 1h"
            />
          </div>
        </Form>
      )}
    </Await>
  );
}
