import { api, get, me, Problem, send } from "../api/client";
import type { Processor, Processors } from "../api/types";
import { showNotice } from "../state/notices";
import { go, href } from "../state/route";
import { closeDialog } from "../widgets/dialog";
import { Code } from "../widgets/layout";

/** Where the notices of a processor's page are kept. No node's name has a line break. */
export const noticesOf = (name: string): string => `processor\n${name}`;

export async function putProcessor(name: string, isNew: boolean, definition: object): Promise<Processor> {
  // Declaring a name again would replace that processor.
  const others = isNew ? (await get<Processors>(api("processors"))).processors : [];
  const taken = others.find((other) => other.name === name && other.owner === me.value?.jid);
  if (taken)
    throw new Problem(`You already have ${taken.kind === "alert" ? "an alert" : "a processor"} called “${name}”.`);
  return send<Processor>("PUT", api("processors", name), definition);
}

/** Saves a processor from its dialog, and opens its page, with the secrets that the store has made for it. */
export async function declare(page: string, name: string, isNew: boolean, definition: object): Promise<void> {
  const { url, secret, format, notify = [] } = await putProcessor(name, isNew, definition);
  // The other formats go to services that check no signature.
  const secrets = [{ webhook: url, secret, format }, ...notify].filter(
    (each) => each.secret && (each.format ?? "json") === "json",
  );
  const details = secrets.map(({ webhook, secret = "" }) => (
    <>
      <p>Requests to {webhook} are signed with this secret, which is shown only now.</p>
      <Code text={secret} label="the secret" />
    </>
  ));
  if (secrets.length)
    showNotice({ node: noticesOf(name), topic: "secret", title: "Signing secret", warnings: [], details });
  closeDialog();
  go(href(page, name));
}
