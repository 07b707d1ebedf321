/** Who can read a node. Its own `access_model` does not say: a private collection or its sources may narrow that. */

import type { BriefNode, EffectiveAccess, NodeInfo } from "../api/types";
import { plural } from "../lib/format";
import { leavesBelow } from "../state/catalog";
import { Icon } from "../widgets/Icon";
import { NodeLink } from "../widgets/layout";
import { ALL_ACCESS_MODELS, SOURCE_ACCESS_MODELS } from "./fields";

const LABELS: Record<EffectiveAccess, string> = {
  open: "Open to all accounts",
  authorize: "On approval",
  whitelist: "Access list only",
  presence: "Owners' contacts",
  roster: "Owners' roster groups",
  private: "Private",
  sources: "Limited by its sources",
};

/** Whether a collection's access model restricts the collection alone, and none of the nodes below it. */
function restrictsOnlyItself({ kind, effective_access: access }: BriefNode): boolean {
  return kind === "collection" && ["authorize", "whitelist", "presence", "roster"].includes(access);
}

function isLocked(node: BriefNode): boolean {
  return node.effective_access !== "open" && !restrictsOnlyItself(node);
}

/** The private collection that a node lies in, not counting the node itself. */
export function privateAncestor({ name, private_collection: collection }: BriefNode): string | null {
  return collection === name ? null : collection;
}

export function acceptsRequests(node: NodeInfo): boolean {
  return node.access_model === "authorize" && !privateAncestor(node);
}

/** The lock of a node in the tree or on a card. */
export function Lock({ node }: { node: BriefNode }) {
  if (!isLocked(node)) return null;
  const ancestor = privateAncestor(node);
  const label = ancestor ? `Private, in ${ancestor}` : LABELS[node.effective_access];
  return (
    <span class="lock" role="img" aria-label={label} title={label}>
      <Icon name="lock" />
    </span>
  );
}

export function AccessBadge({ node }: { node: BriefNode }) {
  const ancestor = privateAncestor(node);
  return (
    <span class="badge access">
      {isLocked(node) && <Icon name="lock" />}
      <span>
        {LABELS[node.effective_access]}
        {restrictsOnlyItself(node) && ", not the nodes below"}
        {ancestor && (
          <>
            , in <NodeLink name={ancestor} />
          </>
        )}
      </span>
    </span>
  );
}

/** Who can read a node, in sentences. */
export function AccessSummary({ node }: { node: NodeInfo }) {
  const access = node.effective_access;
  if (access === "sources")
    return <>{SOURCE_ACCESS_MODELS[node.access_model]}, and those given access to this node itself.</>;
  if (access === "private") {
    const ancestor = privateAncestor(node);
    const subscribers = node.kind === "collection" || node.access_model !== "whitelist";
    return (
      <>
        Only those on the access list{subscribers && " and approved subscribers"}, because{" "}
        {ancestor ? <NodeLink name={ancestor} /> : "this collection"} is private.
      </>
    );
  }
  if (!restrictsOnlyItself(node)) return <>{ALL_ACCESS_MODELS[access]}.</>;
  const open = leavesBelow(node.name).filter((leaf) => leaf.effective_access === "open").length;
  return (
    <>
      {ALL_ACCESS_MODELS[access]}. This does not close the nodes below
      {open > 0 && `: every account can read the items of ${plural(open, "node")}`}.
    </>
  );
}
