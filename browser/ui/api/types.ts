/** The JSON forms of the HTTP API, as far as the browser reads them. */

export type Value = string | number | boolean;
export type Attributes = Record<string, Value>;
export type NodeKind = "collection" | "plain" | "typed";

export type AccessModel = "open" | "authorize" | "whitelist" | "presence" | "roster";
export type EffectiveAccess = AccessModel | "private" | "sources";

export interface ItemRef {
  node: string;
  id: string;
}

export interface Item extends ItemRef {
  seq: number;
  time: string;
  published: string;
  publisher: string;
  content_type: string | null;
  charset?: string;
  size: number;
  attributes: Attributes;
  location: (Attributes & { lat?: number; lon?: number }) | null;
  expires?: string;
  caused_by?: ItemRef[];
  content_url: string;
  content?: unknown;
}

export interface ItemPage {
  items: Item[];
  next: string | null;
  /** If nothing was found: near misses in the filter. */
  warnings?: string[];
}

export interface Lineage {
  items: Item[];
  missing: ItemRef[];
  truncated: boolean;
}

export interface BriefNode {
  name: string;
  kind: NodeKind;
  content_type: string | null;
  parent: string | null;
  title: string | null;
  attributes: Attributes;
  effective_access: EffectiveAccess;
  /** The outermost private collection at or above the node. */
  private_collection: string | null;
  rights: { read: boolean; publish: boolean; manage: boolean; grant?: true };
  stats: {
    items: number;
    bytes: number;
    disk_bytes?: number;
    last_seq: number;
    last_published: string | null;
    stale: boolean;
    items_ahead?: number;
    items_behind?: number;
  } | null;
  latest?: Item | null;
  /** Kept by the page: the latest item's attributes, over those of the partial updates before it. */
  recent?: Attributes;
}

export interface NodeInfo extends BriefNode {
  created: string;
  creator: string;
  description: string | null;
  private: boolean;
  access_model: AccessModel;
  publish_model: "publishers" | "subscribers" | "open";
  persist_items: boolean;
  expect_every: number | null;
  [setting: string]: unknown;
}

/** The reply to creating or configuring a node. */
export interface NodeChange extends NodeInfo {
  warnings?: string[];
  removed_items?: number;
  /** The explicit grants that remain, if the change made the node private. */
  grants?: Reader[];
}

export interface Reader {
  kind: "everyone" | "account" | "token" | "subscription" | "processor" | "copy";
  jid: string | null;
  /** Where the right comes from; a processor's source; or the node that holds copies. */
  node: string | null;
  /** A token's or subscription's id, or a processor's name. */
  id: string | null;
  why: string;
}

export interface Erasure {
  copies: { node: string; processor: string | null; ids: string[] }[];
  warnings: string[];
}

export interface Series {
  bucket: number;
  buckets: { time: string; count: number; min: number; max: number; mean: number; increase?: number }[];
  warnings?: string[];
}

export interface States {
  states: { value: Value; since: string; until: string }[];
  totals: { value: Value; seconds: number }[];
  buckets?: { time: string; totals: States["totals"] }[];
  next: string | null;
  warnings?: string[];
}

export interface Field {
  name: string;
  /** The most frequent first. */
  types: ("number" | "boolean" | "text" | "time")[];
  count: number;
  min: number | null;
  max: number | null;
  last: Value;
  last_seen?: string;
}

export interface Fields {
  fields: Field[];
}

export interface Subscription {
  id: string;
  node: string | null;
  jid: string;
  state: "subscribed" | "pending";
  created: string;
  options: {
    deliver: boolean;
    where: string | null;
    min_interval: number | null;
    on_change: boolean;
    bundle_every: number | null;
    durable: string | null;
    expire: string | null;
  };
  progress: { acknowledged: string | null; lag: number } | null;
}

export interface Subscriptions {
  subscriptions: Subscription[];
}

export interface Affiliations {
  affiliations: { node: string; jid: string; affiliation: string }[];
}

export interface Token {
  id: string;
  jid: string;
  label: string | null;
  subtree: string | null;
  access: "full" | "read" | "publish";
  created: string;
  expires: string | null;
  admin: boolean;
  /** The id of the token that this one cannot outlive. */
  made_by: string | null;
}

export interface Me {
  jid: string;
  admin: boolean;
  token: Token;
  warnings?: string[];
}

export interface Server {
  version: string;
  xmpp_domain: string | null;
  password_sign_in: boolean;
  sign_in_domain: string | null;
  public_url: string | null;
  mqtt?: true;
  map_tiles: string | null;
  map_attribution: string | null;
}

export type StoreEvent =
  | { type: "item"; node: string; item: Item }
  | { type: "retract"; node: string; ids: string[] }
  | { type: "node"; node: string; change: "created" | "configured" | "deleted" }
  | { type: "purge" | "stale" | "gap"; node: string };

export type Shape =
  | { shape: "circle"; lat: number; lon: number; radius: number }
  /** A corner is a longitude and a latitude. */
  | { shape: "polygon"; rings: [number, number][][] };

export interface Processor {
  name: string;
  owner: string;
  created: string;
  kind: "route" | "group" | "bridge" | "alert" | "webhook" | "mqtt";
  /** A webhook has no `to`, and an MQTT processor one of the two. */
  from?: string | null;
  to?: string | null;
  service?: string;
  where?: string | null;
  set?: Record<string, string>;
  drop?: string[];
  window?: { every: number; attribute: string; grace: number; amend?: boolean } | null;
  start?: string;
  for?: number | null;
  clear?: string | null;
  silent_for?: number | null;
  message?: string | null;
  repeat?: number | null;
  notify?: Destination[];
  firing?: number;
  muted_until?: string;
  destinations?: Delivery[];
  url?: string;
  format?: string;
  /** Only in the reply that made it. */
  secret?: string;
  topic?: string;
  except?: string[] | null;
  retain?: boolean;
  state: "running" | "failing";
  error: string | null;
  lag: number;
  stats: { read: number; published: number; skipped: number; late: number; gaps: number; last_problem: string | null };
  regions: Shape[];
  warnings?: string[];
}

export interface Processors {
  processors: Processor[];
}

export interface Participant {
  node: string;
  jid: string;
  name: string;
  role: "producer" | "consumer";
  on_demand: boolean;
  attributes: Attributes;
  since: string;
}

export interface Destination {
  xmpp?: string;
  room?: string;
  webhook?: string;
  format?: string;
  /** Only in the reply that made it. */
  secret?: string;
}

export interface Delivery {
  address: string;
  state: "ok" | "failing" | "disabled" | "stopped";
  backlog: number;
  last_success: string | null;
  last_error: string | null;
  last_error_at: string | null;
  muted_until?: string;
  testing?: boolean;
}

export interface Firing {
  alert: string;
  owner: string;
  node: string;
  reason: "condition" | "silence";
  since: string;
  message: string | null;
  acknowledged_by: string | null;
  muted_until: string | null;
}

export interface Device {
  id: string;
  node: string;
  jid: string;
  label: string | null;
  /** Only in the reply that made it. */
  token?: string;
}

export interface Share extends Device {
  nodes: string[];
  expires: string;
  warnings?: string[];
}

export interface AuditEntry {
  time: string;
  jid: string | null;
  action: string;
  node: string | null;
  subject: string | null;
  details?: Record<string, unknown>;
  count: number;
}

export interface Account extends Affiliations, Subscriptions {
  jid: string;
  admin: boolean;
  tokens: Token[];
  processors: string[];
  directory_entries: string[];
  sole_owner_of: string[];
}

/** What an import must be told. */
export interface Question {
  parameter: string;
  choices: { value: string; label: string }[];
}

export interface ImportReport {
  notes: string[];
  rows: number;
  first: string | null;
  last: string | null;
  node_count: number;
  nodes: { node: string; rows: number }[];
  published: number;
  duplicates: number;
  bad_lines: number;
  errors: { line: number; cause: string }[];
  preview: { node: string; time?: string; content?: unknown; attributes?: Attributes }[];
}
