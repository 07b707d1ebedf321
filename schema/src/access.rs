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
}

impl Rights {
    /// These rights.
    pub fn new(read: bool, publish: bool, manage: bool) -> Self {
        Self { read, publish, manage }
    }
}
