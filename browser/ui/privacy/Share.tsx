/** Making, listing and revoking read-only links. */

import { useState } from "preact/hooks";
import { isUnlimited } from "../alerts/firing";
import { api, send } from "../api/client";
import type { BriefNode, Share } from "../api/types";
import { loadLayout } from "../dashboards/layout";
import { plural } from "../lib/format";
import { findNode, isDashboard } from "../state/catalog";
import { href } from "../state/route";
import { publicUrl } from "../state/session";
import { useGet, useLoad } from "../state/useGet";
import { closeDialog, openDialog, report } from "../widgets/dialog";
import { deadline, Form, Input, optional, Select } from "../widgets/Form";
import { Await, Code, NodeLink, Panel } from "../widgets/layout";
import { Warnings } from "../widgets/Notices";
import { Time } from "../widgets/Time";

const LIVES = { "1h": "An hour", "1d": "A day", "7d": "A week", "30d": "30 days", "1y": "A year" };

export const canShare = (node: BriefNode): boolean => Boolean(node.rights.grant) && isUnlimited();

export function openShare(node: BriefNode): void {
  openDialog(`Share ${node.title || node.name}`, <ShareForm node={node} />);
}

export function ShareButton({ node }: { node?: BriefNode }) {
  return node && canShare(node) ? <button onClick={() => openShare(node)}>Share…</button> : null;
}

async function nodesShownBy(node: BriefNode, signal: AbortSignal): Promise<string[]> {
  const tiles = isDashboard(node) ? (await loadLayout(node.name, signal)).tiles : [];
  return [...new Set(tiles.flatMap(({ sources }) => sources.map((source) => source.node)))];
}

const withContents = (name: string) => (findNode(name)?.kind === "collection" ? `${name} and all in it` : name);

function ShareForm({ node }: { node: BriefNode }) {
  const shown = useLoad(node.name, (signal) => nodesShownBy(node, signal));
  const [made, setMade] = useState<Share>();
  if (made) return <NewLink share={made} />;
  return (
    <Await loaded={shown}>
      {(names) => {
        const nodes = names.filter((name) => findNode(name)?.rights.grant);
        const others = names.filter((name) => !nodes.includes(name));
        const create = async (data: FormData) => {
          const body = { label: optional(data, "label"), expires: deadline(data, "life"), nodes };
          setMade(await send<Share>("POST", api("shares", node.name), body));
        };
        return (
          <Form submit="Create a link" action={create} onCancel={closeDialog}>
            <p>
              Whoever has the link can read {[node.name, ...nodes].map(withContents).join(", ")}, with all fields and
              history, and can do nothing else.{isDashboard(node) && " Nodes that are pinned later need a new link."}
            </p>
            {others.length > 0 && <p class="notice">Not yours to share, and so left out: {others.join(", ")}.</p>}
            <div class="columns">
              <Input label="Whom it is for" name="label" placeholder="the neighbours" autofocus />
              <Select label="Works for" name="life" options={LIVES} initial="7d" />
            </div>
            <Links name={node.name} />
          </Form>
        );
      }}
    </Await>
  );
}

function NewLink({ share }: { share: Share }) {
  return (
    <div class="form">
      <p>
        This link is shown only now. It works until <Time time={share.expires} />, unless you revoke it.
      </p>
      <Code text={`${publicUrl()}/${href("shared", "", { share: share.token })}`} label="the link" />
      <Warnings warnings={share.warnings ?? []} />
      <div class="row end">
        <button class="primary" onClick={closeDialog}>
          Done
        </button>
      </div>
    </div>
  );
}

/** The links to a node and to those below it. */
function Links({ name, otherwise }: { name: string; otherwise?: string }) {
  const loaded = useGet<{ shares: Share[] }>(api("shares", name));
  const revoke = ({ node, id }: Share) => report(send("DELETE", api("shares", node, { id })), "The link is revoked");
  const row = (share: Share) => (
    <li key={share.id}>
      <div>
        {share.label ?? "A link"}
        <small>
          <NodeLink name={share.node} />
          {share.nodes.length > 1 && ` and ${plural(share.nodes.length - 1, "more node")}`} · {share.jid} · until{" "}
          <Time time={share.expires} />
        </small>
      </div>
      <button type="button" class="danger" onClick={() => revoke(share)}>
        Revoke
      </button>
    </li>
  );
  return (
    <Await loaded={loaded}>
      {({ shares }) =>
        shares.length ? <ul class="tasks">{shares.map(row)}</ul> : otherwise && <p class="empty">{otherwise}</p>
      }
    </Await>
  );
}

export function SharesPanel({ node }: { node: BriefNode }) {
  if (!isUnlimited()) return null;
  return (
    <Panel title="Shared links">
      <Links name={node.name} otherwise="No link opens this node or one below it." />
    </Panel>
  );
}
