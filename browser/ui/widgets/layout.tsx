import type { ComponentChildren } from "preact";
import { useEffect, useState } from "preact/hooks";
import type { Problem } from "../api/client";
import { isGuest } from "../api/share";
import type { Attributes } from "../api/types";
import { findNode } from "../state/catalog";
import { nodeHref } from "../state/route";
import type { Loaded } from "../state/useGet";
import { IconButton } from "./Icon";

interface Titled {
  title: string;
  actions?: ComponentChildren;
  children?: ComponentChildren;
}

export function PageHeader({ title, above, actions, children }: Titled & { above?: ComponentChildren }) {
  useEffect(() => void (document.title = `${title} · ctxstore`), [title]);
  return (
    <div class="page-header">
      <div>
        {above}
        <h1>{title}</h1>
        {children && <div class="facts">{children}</div>}
      </div>
      <div class="row">{actions}</div>
    </div>
  );
}

/** Panels whose titles may repeat on a page are no landmarks. */
export function Panel({ title, actions, landmark = true, children }: Titled & { landmark?: boolean }) {
  return (
    <section class="panel" aria-label={landmark ? title : undefined}>
      <header>
        <h2>{title}</h2>
        <div class="row">{actions}</div>
      </header>
      {children}
    </section>
  );
}

export function Alert({ problem }: { problem?: Problem }) {
  return problem ? (
    <p class="alert" role="alert">
      {problem.message}
    </p>
  ) : null;
}

export function Empty({ children }: { children: ComponentChildren }) {
  return <p class="empty">{children}</p>;
}

/** What was loaded, or why there is nothing yet. A lost connection is reported by the page's banner. */
export function Await<T>({ loaded, children }: { loaded: Loaded<T>; children: (data: T) => ComponentChildren }) {
  const { data, problem, outdated } = loaded;
  if (data === undefined) return problem ? <Alert problem={problem} /> : <p class="empty loading">Loading…</p>;
  return (
    <>
      {outdated && <div class="progress" role="progressbar" aria-label="Loading" />}
      {problem?.code !== "unreachable" && <Alert problem={problem} />}
      {children(data)}
    </>
  );
}

/** A column called "Actions" has no visible heading. */
export function Table({ columns, children }: { columns: (string | false)[]; children: ComponentChildren }) {
  const heading = (name: string) => <th>{name === "Actions" ? <span class="visually-hidden">{name}</span> : name}</th>;
  return (
    <div class="table" tabIndex={0}>
      <table>
        <thead>
          <tr>{columns.map((name) => name && heading(name))}</tr>
        </thead>
        <tbody>{children}</tbody>
      </table>
    </div>
  );
}

export function Properties({ rows }: { rows: (readonly [string, ComponentChildren])[] }) {
  const present = rows.filter(([, value]) => value != null);
  return (
    <dl class="properties">
      {present.flatMap(([name, value]) => [
        <dt>{name}</dt>,
        <dd>{typeof value === "boolean" ? `${value}` : value}</dd>,
      ])}
    </dl>
  );
}

export function Chips({ attributes, most = Infinity }: { attributes: Attributes; most?: number }) {
  const entries = Object.entries(attributes);
  return (
    <>
      {entries.slice(0, most).map(([key, value]) => (
        <span class="chip" title={`${key}: ${value}`}>
          <span class="muted">{key}</span> {String(value)}
        </span>
      ))}
      {entries.length > most && <span class="chip">+{entries.length - most}</span>}
    </>
  );
}

export function Badge({ tone, children }: { tone?: "good" | "warn" | "bad"; children: ComponentChildren }) {
  return <span class={`badge ${tone ?? ""}`}>{children}</span>;
}

export function NodeLink({ name }: { name: string | null }) {
  if (isGuest && name && !findNode(name)) return <>{name}</>;
  return <a href={nodeHref(name ?? "")}>{name ?? "All nodes"}</a>;
}

export function PauseButton({ paused, onToggle }: { paused: boolean; onToggle: () => void }) {
  return <button onClick={onToggle}>{paused ? "Resume" : "Pause"}</button>;
}

export function Code({ text, label }: { text: string; label: string }) {
  const [note, setNote] = useState("");
  async function copy() {
    try {
      await navigator.clipboard.writeText(text);
      setNote("Copied");
    } catch {
      // Pages served over plain HTTP from another machine have no clipboard.
      setNote("Select the text to copy it");
    }
    setTimeout(() => setNote(""), 2500);
  }
  return (
    <div class="code">
      <pre>{text}</pre>
      <span role="status">{note}</span>
      <IconButton icon="copy" label={`Copy ${label}`} onClick={copy} />
    </div>
  );
}
