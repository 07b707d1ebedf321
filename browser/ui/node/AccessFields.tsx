import { useEffect, useState } from "preact/hooks";
import { Problem } from "../api/client";
import type { NodeChange, NodeInfo } from "../api/types";
import { optional, Select, Switch } from "../widgets/Form";
import { Icon } from "../widgets/Icon";
import { Alert, NodeLink } from "../widgets/layout";
import { Warnings } from "../widgets/Notices";
import { dryRun } from "./changes";
import {
  ACCESS_MODELS,
  ALL_ACCESS_MODELS,
  PRIVATE_ACCESS_MODELS,
  PUBLISH_MODELS,
  SOURCE_ACCESS_MODELS,
} from "./fields";
import { privateAncestor } from "./visibility";

/** The choice that a node shows. One that follows its sources shows none of the models, so choosing any is a change. */
function currentModel(node: NodeInfo): string {
  return node.effective_access === "sources" ? "" : node.access_model;
}

/** The changes that `AccessFields` holds. Sending an unchanged `access_model` would detach a node from its sources. */
export function readAccessChanges(node: NodeInfo, data: FormData): Record<string, unknown> {
  const patch: Record<string, unknown> = {};
  const [access, publish] = [optional(data, "access_model"), optional(data, "publish_model")];
  if (hasSwitch(node) && data.has("private") !== node.private) patch.private = !node.private;
  if (access && access !== currentModel(node)) patch.access_model = access;
  if (publish && publish !== node.publish_model) patch.publish_model = publish;
  return patch;
}

function hasSwitch(node: NodeInfo): boolean {
  return node.kind === "collection" && node.rights.grant === true;
}

/** The settings that decide who reads and publishes, with what saving them would do. */
export function AccessFields({ node }: { node: NodeInfo }) {
  const [isPrivate, setPrivate] = useState(node.private);
  const [model, setModel] = useState(currentModel(node));
  const ancestor = privateAncestor(node);
  const closed = isPrivate || ancestor !== null;
  const followsSources = node.effective_access === "sources";
  const models = {
    ...(followsSources && { "": SOURCE_ACCESS_MODELS[node.access_model] }),
    ...(closed ? PRIVATE_ACCESS_MODELS : ACCESS_MODELS),
    ...(!(node.access_model in ACCESS_MODELS) && { [node.access_model]: ALL_ACCESS_MODELS[node.access_model] }),
  };
  // Without the right to grant, an owner can only keep a model or choose the strictest.
  const { grant } = node.rights;
  const offered = (options: Record<string, string>, ...allowed: string[]) =>
    Object.fromEntries(Object.entries(options).filter(([value]) => grant || allowed.includes(value)));
  const privateChanged = isPrivate !== node.private;
  const modelChanged = model !== currentModel(node);
  const patch = { ...(privateChanged && { private: isPrivate }), ...(modelChanged && { access_model: model }) };
  return (
    <fieldset class="access-fields">
      <legend>Access</legend>
      {ancestor && (
        <p>
          This node is private, because <NodeLink name={ancestor} /> is.
          {!grant && " Only the owners of that collection can give access to it, or move it out."}
        </p>
      )}
      {hasSwitch(node) && <PrivateSwitch checked={isPrivate} onChange={setPrivate} />}
      <div class="columns wide">
        <Select
          label="Who may read"
          name="access_model"
          options={offered(models, currentModel(node), "whitelist")}
          initial={currentModel(node)}
          hint={
            followsSources ? "A processor made this node. Any other choice stops it following its sources." : undefined
          }
          onChange={setModel}
        />
        <Select
          label="Who may publish"
          name="publish_model"
          options={offered(PUBLISH_MODELS, node.publish_model, "publishers")}
          initial={node.publish_model}
        />
      </div>
      <div class="preview" aria-live="polite">
        {privateChanged && <p class="notice">Not saved yet. {describeSwitch(isPrivate, ancestor)}</p>}
        {followsSources && modelChanged && (
          <p class="notice">Not saved yet. Those who cannot read its sources may then read what was copied here.</p>
        )}
        {(privateChanged || modelChanged) && <Preview key={JSON.stringify(patch)} name={node.name} patch={patch} />}
        {hasSwitch(node) && modelChanged && model !== "open" && !closed && (
          <MakePrivateButton onClick={() => setPrivate(true)} />
        )}
      </div>
    </fieldset>
  );
}

function describeSwitch(on: boolean, ancestor: string | null): string {
  if (on) return "Saving closes this collection and everything below it.";
  if (ancestor) return `It stays private for as long as ${ancestor} is.`;
  return "Saving opens each node below as far as its own setting allows, which may be to every account.";
}

/** The warnings that saving a patch would give. A new patch needs a new key. */
function Preview({ name, patch }: { name: string; patch: object }) {
  const [outcome, setOutcome] = useState<NodeChange | Problem>();
  const [sent] = useState(patch);
  useEffect(() => {
    const run = new AbortController();
    dryRun(name, sent, run.signal).then(setOutcome, (error) => run.signal.aborted || setOutcome(Problem.from(error)));
    return () => run.abort();
  }, [name, sent]);
  return outcome instanceof Problem ? <Alert problem={outcome} /> : <Warnings warnings={outcome?.warnings ?? []} />;
}

export function PrivateSwitch(props: { checked: boolean; onChange: (checked: boolean) => void }) {
  const hint =
    "Closes everything in this collection, now and later, to all but its access list and approved subscribers.";
  return <Switch label="Private" name="private" hint={hint} {...props} />;
}

/** Turns the form's Private switch on. The button then disappears, so it hands the focus to the switch. */
export function MakePrivateButton({ onClick }: { onClick: () => void }) {
  return (
    <button
      type="button"
      onClick={({ currentTarget: button }) => {
        button.form?.querySelector<HTMLElement>("[name=private]")?.focus();
        onClick();
      }}
    >
      <Icon name="lock" /> Make it private
    </button>
  );
}
