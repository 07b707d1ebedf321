import { isGuest } from "../api/share";
import { ancestors, findNode, nameWithin } from "../state/catalog";
import { nodeHref } from "../state/route";

/** Links to the collections above a node, and with `inclusive` to the node itself. */
export function Breadcrumbs({ name, inclusive = false }: { name: string; inclusive?: boolean }) {
  const chain = ancestors(name)
    .filter((above) => !isGuest || findNode(above))
    .reverse()
    .concat(inclusive ? name : []);
  return (
    <nav class="breadcrumbs" aria-label="Path">
      <a href={nodeHref("")}>All nodes</a>
      {chain.map((step, index) => (
        <a href={nodeHref(step)}>{nameWithin(step, chain[index - 1] ?? null)}</a>
      ))}
    </nav>
  );
}
