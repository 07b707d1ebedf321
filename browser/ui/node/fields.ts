/** A node's configuration, as the settings form shows it. */

export interface Setting {
  name: string;
  label: string;
  /** A kind of input, or the labels of a choice's values. `keep` is a span or "forever". */
  type: "text" | "list" | "count" | "span" | "keep" | "flag" | Record<string, string>;
  /** What an empty field means. */
  unset?: string;
  /** `textual` is a leaf of text, JSON or XML, whose type can be corrected to another of those. */
  only?: "leaf" | "collection" | "textual";
}

export const ACCESS_MODELS = {
  open: "Every account of the allowed domains",
  authorize: "Those whom an owner approves",
  whitelist: "Only those on the access list",
};

/** With those that need the XMPP server's rosters, which the forms keep but do not offer. */
export const ALL_ACCESS_MODELS = {
  ...ACCESS_MODELS,
  presence: "Those who may see an owner's presence",
  roster: "Those in the chosen groups of an owner's roster",
};

/** What the access models mean in a private collection, where none of them admits every account. */
export const PRIVATE_ACCESS_MODELS = {
  open: "The access list, and subscribers whom an owner adds",
  authorize: "The access list, and those whom an owner approves",
  whitelist: ACCESS_MODELS.whitelist,
};

/** What the access models mean for a node that a processor made from closed sources. */
export const SOURCE_ACCESS_MODELS = {
  open: "Only those who can read all of its sources",
  authorize: "Approved accounts, limited by its sources",
  whitelist: "The access list, limited by its sources",
  presence: "The owners' contacts, limited by its sources",
  roster: "The owners' roster groups, limited by its sources",
};

export const PUBLISH_MODELS = {
  publishers: ACCESS_MODELS.whitelist,
  subscribers: "Subscribers too",
  open: ACCESS_MODELS.open,
};

export const SETTINGS: Record<string, Setting[]> = {
  General: [
    { name: "title", label: "Title", type: "text" },
    { name: "description", label: "Description", type: "text" },
    { name: "parent", label: "Collection", type: "text", unset: "the root" },
    { name: "expect_every", label: "Stale after a silence of", type: "span", unset: "never; or 5m, 2h", only: "leaf" },
    { name: "children_max", label: "Most children", type: "count", unset: "no limit", only: "collection" },
    { name: "subscribe", label: "Accept subscriptions", type: "flag" },
  ],
  Payloads: [
    {
      name: "content_type",
      label: "Type of new items",
      type: "text",
      unset: "such as application/json",
      only: "textual",
    },
    { name: "time_field", label: "Field with the time", type: "text", unset: "inherited; or tst, Time" },
    { name: "timezone", label: "Zone of that time", type: "text", unset: "inherited; or Europe/Berlin" },
  ],
  Retention: [
    { name: "keep", label: "Keep", type: "keep", unset: "inherited; or 2y, forever" },
    { name: "keep_raw", label: "Keep raw", type: "keep", unset: "inherited; or 30d, forever" },
    { name: "summary_step", label: "Summary step", type: "span", unset: "inherited, else 1h" },
    { name: "max_items", label: "Most items", type: "count", unset: "keep all", only: "leaf" },
    {
      name: "publish_node_full",
      label: "When full",
      type: {
        "retract-oldest": "Retract the oldest",
        "discard-oldest": "Discard the oldest silently",
        reject: "Refuse new items",
      },
      only: "leaf",
    },
    { name: "item_expire", label: "Items expire after", type: "span", unset: "never; or 12h, 30d", only: "leaf" },
    {
      name: "max_payload_size",
      label: "Largest content in bytes",
      type: "count",
      unset: "the store's limit",
      only: "leaf",
    },
    { name: "persist_items", label: "Store items", type: "flag", only: "leaf" },
  ],
  XMPP: [
    { name: "payload_type", label: "Payload type", type: "text" },
    { name: "language", label: "Language", type: "text" },
    { name: "contact", label: "Contacts", type: "list", unset: "addresses, with commas between" },
    { name: "notification_type", label: "Message type", type: { headline: "Headline", normal: "Normal" } },
    {
      name: "send_last_published_item",
      label: "Send the newest item",
      type: { never: "Never", on_sub: "On subscribing", on_sub_and_presence: "On subscribing and coming online" },
    },
    {
      name: "itemreply",
      label: "Show as publisher",
      type: { publisher: "The publisher", owner: "An owner", none: "Nobody" },
    },
    { name: "deliver_notifications", label: "Send events for items", type: "flag" },
    { name: "deliver_payloads", label: "Put payloads in events", type: "flag" },
    { name: "notify_config", label: "Announce new settings", type: "flag" },
    { name: "notify_delete", label: "Announce deletion", type: "flag" },
    { name: "notify_retract", label: "Announce retractions", type: "flag" },
    { name: "notify_sub", label: "Tell owners of subscribers", type: "flag" },
    { name: "presence_based_delivery", label: "Send only to those online", type: "flag" },
    { name: "newest_first", label: "Page as Movim expects", type: "flag", only: "leaf" },
    { name: "tempsub", label: "Unsubscribe who goes offline", type: "flag" },
  ],
};
