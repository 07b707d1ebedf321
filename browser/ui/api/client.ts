import { signal } from "@preact/signals";
import { shareSecret } from "./share";
import type { Me, Question } from "./types";

/** Who is signed in: null for nobody, undefined until the store has said. */
export const me = signal<Me | null | undefined>(undefined);

/** Incremented when anything on screen may be out of date: after our own writes and after a reconnection. */
export const epoch = signal(0);

export class Problem extends Error {
  constructor(
    detail: string,
    readonly status = 0,
    readonly code = "",
    /** The position of the error in a filter, in code points. */
    readonly position?: number,
    readonly question?: Question,
  ) {
    super(detail);
  }

  static from(error: unknown): Problem {
    return error instanceof Problem ? error : new Problem(error instanceof Error ? error.message : String(error));
  }

  /** Whether the same request may work later. */
  get transient(): boolean {
    return this.code === "unreachable" || this.status >= 500 || this.status === 429;
  }
}

export type Query = Record<string, string | number | boolean | null | undefined>;

export function queryString(query: Query): string {
  const pairs = Object.entries(query).flatMap(([key, value]) =>
    value == null || value === "" ? [] : [`${encodeURIComponent(key)}=${encodeURIComponent(value)}`],
  );
  return pairs.length ? `?${pairs.join("&")}` : "";
}

/** A name as the end of a path. Clients resolve dot segments, so a name with one goes as a single segment. */
export function encodeName(name: string): string {
  const segments = name.split("/");
  const plain = segments.every((segment) => !["", ".", ".."].includes(segment));
  return plain ? segments.map(encodeURIComponent).join("/") : encodeURIComponent(name);
}

/** The path under which the store is reached, with its final slash. */
const BASE_PATH = new URL(".", location.href).pathname;

export function api(route: string, name = "", query: Query = {}): string {
  return `${BASE_PATH}api/v1/${route}${name && "/"}${encodeName(name)}${queryString(query)}`;
}

export async function request(url: string, init: RequestInit = {}): Promise<Response> {
  if (/^[^?]*\/\.\.?(\?|$)/.test(url)) throw new Problem("No URL can name a node called “.” or “..”. Use XMPP.");
  const headers = new Headers(init.headers);
  headers.set("X-Requested-With", "ctxstore");
  if (shareSecret) headers.set("Authorization", `Bearer ${encodeURIComponent(shareSecret)}`);
  const response = await fetch(url, { ...init, headers, credentials: shareSecret ? "omit" : "same-origin" }).catch(
    () => {
      throw new Problem("The store cannot be reached.", 0, "unreachable");
    },
  );
  if (response.ok) return response;
  if (response.status === 401 && url !== api("session")) me.value = null;
  const body: { detail?: string; code?: string; position?: number; question?: Question } = await response
    .json()
    .catch(() => ({}));
  const detail = body.detail ?? `The store answered with status ${response.status}.`;
  throw new Problem(detail, response.status, body.code, body.position, body.question);
}

/** Smaller differences between the clocks may be only the time that a reply took. */
const CLOCK_TOLERANCE_MS = 30_000;
let clockError = 0;

/** The time by the store's clock, since a tablet on a wall may have a wrong one. */
export function storeNow(): number {
  return Date.now() - clockError;
}

export async function get<T>(url: string, signal?: AbortSignal): Promise<T> {
  const response = await request(url, { signal, cache: "no-store" });
  const error = Date.now() - Date.parse(response.headers.get("Date") ?? "");
  clockError = Math.abs(error) > CLOCK_TOLERANCE_MS ? error : 0;
  return response.json();
}

/** Writes, then has the views reload. A body other than a Blob is sent as JSON. */
export async function send<T = undefined>(method: string, url: string, body?: object): Promise<T> {
  const json = body && !(body instanceof Blob);
  const response = await request(url, {
    method,
    body: json ? JSON.stringify(body) : body,
    headers: json ? { "Content-Type": "application/json" } : {},
  });
  const reply = response.status === 204 ? undefined : await response.json();
  epoch.value++;
  return reply;
}
