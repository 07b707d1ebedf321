//! The audit trail: who changed rights and settings, who deleted, and who read in private collections.

use jid::BareJid;
use serde::{Deserialize, Serialize};

use crate::{NodeName, Time};

/// How a request reached the store.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Via {
    /// The HTTP API, which the command line and the web UI use.
    Http,
    /// The XMPP link.
    Xmpp,
    /// A processor, acting for its owner.
    Processor,
    /// The operator, directly on the database.
    Database,
}

/// Something that was done. It holds no content, item ids, titles or attributes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct AuditEntry {
    /// When, or when first.
    pub time: Time,
    /// Who did it; null if it was done directly on the database.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>))]
    pub jid: Option<BareJid>,
    /// What was done, such as `configure`, `affiliate`, `delete`, `read` or `refused`.
    pub action: String,
    /// The node, by the name that it had then.
    pub node: Option<NodeName>,
    /// How the request came.
    pub via: Via,
    /// The id of the token that it came with.
    pub token: Option<String>,
    /// The account whose rights, subscription, token or processor it concerned.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>))]
    pub subject: Option<BareJid>,
    /// What else there is to know, depending on the action.
    #[cfg_attr(feature = "openapi", schema(value_type = Object))]
    pub details: serde_json::Map<String, serde_json::Value>,
    /// How many reads or refusals the entry stands for; otherwise 1.
    pub count: u64,
    /// When the last of several was.
    pub until: Option<Time>,
}

impl AuditEntry {
    /// An entry without an account, a node or details.
    pub fn new(time: Time, action: &str, via: Via) -> Self {
        Self {
            time,
            jid: None,
            action: action.to_owned(),
            node: None,
            via,
            token: None,
            subject: None,
            details: serde_json::Map::new(),
            count: 1,
            until: None,
        }
    }
}

/// Which entries to read.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct AuditQuery {
    /// Only what was done at or after this time.
    pub since: Option<Time>,
    /// Only what was begun before this time.
    pub until: Option<Time>,
    /// Only what this account did, or what concerned it.
    pub jid: Option<BareJid>,
    /// Only this action.
    pub action: Option<String>,
    /// Default 100, at most 1,000.
    pub limit: Option<usize>,
    /// The `next` of the page before.
    pub cursor: Option<String>,
}

/// Entries, newest first.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct AuditPage {
    /// The entries. A page may be short, or empty, and still have a `next`.
    pub entries: Vec<AuditEntry>,
    /// The cursor of the next page; null on the last.
    pub next: Option<String>,
}
