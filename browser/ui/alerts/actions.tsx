/** Acknowledging, muting and testing an alert. */

import { useState } from "preact/hooks";
import { api, me, Problem, send } from "../api/client";
import type { Processor } from "../api/types";
import { closeDialog, notify, openDialog, report } from "../widgets/dialog";
import { Form, Select, text } from "../widgets/Form";

const MUTES = { "1h": "An hour", "8h": "8 hours", "1d": "A day", "7d": "A week" };

/** An alert, or with `node` one of the leaves that it watches. */
export interface Target {
  name: string;
  owner: string;
  node?: string;
}

export function act({ name, owner, node }: Target, action: string, span?: string): Promise<Processor> {
  const url = api("alerts", name, { owner: owner === me.value?.jid ? null : owner });
  return send<Processor>("POST", url, { action, node, for: span });
}

export function MuteButton({ target, muted }: { target: Target; muted: boolean }) {
  if (muted) return <button onClick={() => report(act(target, "unmute"), "Unmuted")}>Unmute</button>;
  const mute = (data: FormData) => act(target, "mute", text(data, "span")).then(closeDialog);
  const form = (
    <Form submit="Mute" action={mute} onCancel={closeDialog}>
      <Select label="For" name="span" options={MUTES} hint="It still fires, but tells nobody until then." />
    </Form>
  );
  const title = `Mute ${target.name}${target.node ? ` for ${target.node}` : ""}`;
  return <button onClick={() => openDialog(title, form)}>Mute…</button>;
}

export function TestButton({ alert }: { alert: Processor }) {
  const [busy, setBusy] = useState(false);
  async function test() {
    const { destinations = [] } = await act(alert, "test");
    const missed = destinations.filter(({ state, testing }) => state !== "ok" || testing);
    if (missed.length) throw new Problem(`The test did not reach ${missed.map(({ address }) => address).join(", ")}.`);
    notify("The test was delivered");
  }
  function start() {
    setBusy(true);
    void report(test()).then(() => setBusy(false));
  }
  return (
    <button aria-busy={busy} onClick={() => busy || start()}>
      Send a test
    </button>
  );
}
