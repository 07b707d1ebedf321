import { api } from "../api/client";
import { mediumOf } from "./format";

interface Target {
  name: string;
  type: string;
  url: string;
  jid: string;
  /** The store's XMPP address, if it has one. */
  domain: string | null;
}

const EXAMPLES: Record<string, string> = {
  text: "21.5",
  json: '{"temperature": 21.5}',
  xml: '<reading xmlns="urn:example">21.5</reading>',
};

/** Other people choose node names, and these lines get pasted into a shell. */
function shell(word: string): string {
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;
}

/** The lines that publish to a node, by tool. */
export function snippets({ name, type, url, domain, jid }: Target): Record<string, string> {
  const medium = mediumOf(type);
  const example = EXAMPLES[medium];
  const file = `example.${/\/(\w+)/.exec(type)?.[1] ?? "bin"}`;
  // Python and Rust accept this syntax too, as names hold no control characters.
  const quote = JSON.stringify;
  const plainText = type === "text/plain";

  const label = plainText ? "" : ` -H ${shell(`Content-Type: ${type}`)}`;
  const curl = [
    `curl -H "Authorization: Bearer $CTXSTORE_TOKEN"${label} \\`,
    `  ${example ? `-d ${shell(example)}` : `--data-binary @${file}`} ${shell(url + api("items", name))}`,
  ];

  const value = medium === "xml" ? `'${example}'` : (example ?? `open("${file}", "rb").read()`);
  const named = plainText || type === "application/json" ? "" : `, content_type=${quote(type)}`;
  const python = [
    "import ctxstore",
    "",
    `store = ctxstore.Client(${quote(url)})`,
    `store.publish(${quote(name)}, ${value}${named})`,
  ];

  const bytes = example ? `r#"${example}"#` : `std::fs::read("${file}")?`;
  const rust = [
    plainText ? "use ctxstore_sdk::Client;" : "use ctxstore_sdk::{Client, NewItem};",
    "",
    `let client = Client::builder(${quote(jid)}, password, ${quote(domain)}).connect().await?;`,
    plainText
      ? `client.publish_text(${quote(name)}, "${example}").await?;`
      : `let item = NewItem::new(${quote(type)}.parse()?, ${bytes});\nclient.publish(${quote(name)}, item).await?;`,
  ];

  return { curl: curl.join("\n"), Python: python.join("\n"), ...(domain && { "Rust, over XMPP": rust.join("\n") }) };
}
