import { me } from "../api/client";
import type { BriefNode } from "../api/types";
import { snippets } from "../lib/snippets";
import { href } from "../state/route";
import { publicUrl, server } from "../state/session";
import { Code, Panel } from "../widgets/layout";

/** The lines that publish to a node, or that create one called `name`. */
export function Snippets({ name, node }: { name: string; node?: BriefNode }) {
  const type = node ? (node.content_type ?? "application/xml") : "text/plain";
  const lines = snippets({
    name,
    type,
    url: publicUrl(),
    jid: me.value?.jid ?? "",
    domain: server.value?.xmpp_domain ?? null,
  });
  return (
    <Panel title="Publish from code">
      <div class="stack padded">
        <p>
          <a href={href("tokens", "", { subtree: node?.name })}>Create a token</a> and put it in the variable{" "}
          <code>CTXSTORE_TOKEN</code>.
        </p>
        {Object.entries(lines).map(([label, text]) => (
          <div>
            <h3>{label}</h3>
            <Code text={text} label={`the lines for ${label}`} />
          </div>
        ))}
      </div>
    </Panel>
  );
}
