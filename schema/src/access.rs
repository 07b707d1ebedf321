use jid::BareJid;
use serde::{Deserialize, Serialize};

use crate::NodeName;

/// An account's standing on a node (XEP-0060). On a collection it reaches the descendants.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "kebab-case")]
pub enum Affiliation {
    /// May do everything.
    Owner,
    /// May read, publish and retract.
    Publisher,
    /// May publish, and retract its own items.
    PublishOnly,
    /// May read.
    Member,
    /// Has what the node's access and publish models give everyone.
    #[default]
    None,
    /// May do nothing.
    Outcast,
}

/// One line of an access list.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct AffiliationEntry {
    /// The node it is set on.
    pub node: NodeName,
    /// The account.
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub jid: BareJid,
    /// Its standing.
    pub affiliation: Affiliation,
}

impl AffiliationEntry {
    /// An entry.
    pub fn new(node: NodeName, jid: BareJid, affiliation: Affiliation) -> Self {
        Self { node, jid, affiliation }
    }
}

/// What the caller may do on a node.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Rights {
    /// Retrieve, search and subscribe.
    pub read: bool,
    /// Publish; on a collection, create nodes inside.
    pub publish: bool,
    /// Configure, purge, delete and manage access.
    pub manage: bool,
    /// Let others read or publish. Below a private collection, only the owners of that collection may.
    /// JSON has it only if it is true.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub grant: bool,
}

impl Rights {
    /// These rights. Who may manage may also grant.
    pub fn new(read: bool, publish: bool, manage: bool) -> Self {
        Self { read, publish, manage, grant: manage }
    }
}

/// Who can read a node without an affiliation, once its collections and sources are taken into account.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum EffectiveAccess {
    /// Every account of the allowed domains.
    #[default]
    Open,
    /// Subscribers whom an owner approved.
    Authorize,
    /// Nobody.
    Whitelist,
    /// It is a private collection or lies in one: at most subscribers whom an owner approved.
    Private,
    /// A processor made it from nodes that are not open: at most those who can read all of them.
    Sources,
    /// Those who may see an owner's presence.
    Presence,
    /// Those in some groups of an owner's roster.
    Roster,
}

/// What a [`Reader`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ReaderKind {
    /// Every account of the allowed domains.
    Everyone,
    /// One account.
    Account,
    /// A token, a browser's session or a sign-in link.
    Token,
    /// A stored subscription.
    Subscription,
    /// A route or a group.
    Processor,
    /// A node that holds copies which a processor made.
    Copy,
}

/// One way in which a node, or something below it, can be read.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Reader {
    /// What reads.
    pub kind: ReaderKind,
    /// The account, or whose token, subscription or processor it is.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>))]
    pub jid: Option<BareJid>,
    /// The node that the right comes from, that a processor reads, or that holds the copies.
    pub node: Option<NodeName>,
    /// The id of a token or a subscription, or the name of a processor.
    pub id: Option<String>,
    /// The reason, for people.
    pub why: String,
}

impl Reader {
    /// A reader without an account, a node or an id.
    pub fn new(kind: ReaderKind, why: String) -> Self {
        Self { kind, jid: None, node: None, id: None, why }
    }
}
