/** Indents JSON and XML token by token, so that every digit and entity stays as it was stored. */

export interface Piece {
  text: string;
  kind?: "key" | "string" | "literal";
}

const MAX_INDENT = 40;
const newline = (depth: number): Piece => ({ text: `\n${"  ".repeat(Math.max(0, Math.min(depth, MAX_INDENT)))}` });

export function indentJson(json: string): Piece[] {
  const tokens = json.match(/"(?:[^"\\]|\\[^])*"?|\{\s*\}|\[\s*\]|[{}[\],:]|[^\s{}[\],:"]+/g) ?? [];
  let depth = 0;
  return tokens.flatMap((text, index): Piece[] => {
    if (text === "{" || text === "[") return [{ text }, newline(++depth)];
    if (text === "}" || text === "]") return [newline(--depth), { text }];
    if (text === ",") return [{ text }, newline(depth)];
    if (text === ":") return [{ text: ": " }];
    return [{ text, kind: !text.startsWith('"') ? "literal" : tokens[index + 1] === ":" ? "key" : "string" }];
  });
}

export function indentXml(xml: string): Piece[] {
  const pattern = /<!\[CDATA\[[^]*?(?:\]\]>|$)|<!--[^]*?(?:-->|$)|<(?:"[^"<]*"|'[^'<]*'|[^<>])*>?|[^<]+/g;
  const tokens = (xml.match(pattern) ?? []).filter((token) => token.trim());
  const isTag = (token = "") => token.startsWith("<") && !token.startsWith("<![");
  let depth = 0;
  return tokens.flatMap((text, index): Piece[] => {
    if (!isTag(text)) return [{ text }];
    if (text.startsWith("</")) depth--;
    const before = isTag(tokens[index - 1]) ? [newline(depth)] : [];
    if (/^<[^/!?]/.test(text) && !text.endsWith("/>")) depth++;
    return [...before, { text, kind: "key" }];
  });
}
