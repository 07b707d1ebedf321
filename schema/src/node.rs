//! The kinds of node, the request that creates one, and what the store says about one.

use jid::BareJid;
use serde::{Deserialize, Deserializer, Serialize};

use crate::{
    Affiliation, ConfigPatch, EffectiveAccess, MediaType, NodeConfig, NodeName, Reader, Rights, Time,
};

/// What a node holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case")]
pub enum NodeKind {
    /// Other nodes.
    Collection,
    /// Items with any XML payload, as in XEP-0060.
    Plain,
    /// Items of one MIME type.
    Typed,
}

/// What to create or change about a node. In JSON the configuration's fields stand beside the others.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct NodeSpec {
    /// The kind, fixed at creation. Default: typed if there is a content type, else plain.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub kind: Option<NodeKind>,
    /// The type of a typed node, fixed at creation.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub content_type: Option<MediaType>,
    /// The collection to put the node in; `Some(None)` is the root.
    #[serde(default, skip_serializing_if = "Option::is_none", deserialize_with = "present")]
    pub parent: Option<Option<NodeName>>,
    /// All children of a collection. Others that it has move to the root.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub children: Option<Vec<NodeName>>,
    /// Configuration fields.
    #[serde(flatten)]
    pub config: ConfigPatch,
}

fn present<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Option<NodeName>>, D::Error> {
    Option::deserialize(deserializer).map(Some)
}

impl NodeSpec {
    /// A collection.
    pub fn collection() -> Self {
        Self { kind: Some(NodeKind::Collection), ..Self::default() }
    }

    /// A plain node.
    pub fn plain() -> Self {
        Self { kind: Some(NodeKind::Plain), ..Self::default() }
    }

    /// A typed node.
    pub fn typed(content_type: MediaType) -> Self {
        Self { content_type: Some(content_type), ..Self::default() }
    }

    /// Sets a field of the [`NodeConfig`].
    pub fn with(mut self, field: &str, value: impl Into<serde_json::Value>) -> Self {
        self.config.insert(field.to_owned(), value.into());
        self
    }
}

/// How much a node holds.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct NodeStats {
    /// The number of items. Expired ones leave it within about a second.
    pub items: u64,
    /// The bytes of their content and attributes.
    pub bytes: u64,
    /// About how many bytes they take in the database. It is left out while that cannot be reached.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub disk_bytes: Option<u64>,
    /// The `seq` of the item published last.
    pub last_seq: u64,
    /// When the last item was published.
    pub last_published: Option<Time>,
    /// Whether the node has been silent for longer than `expect_every`.
    pub stale: bool,
    /// How many items came with a time far [ahead](crate::TimeWarning::Ahead), if any.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub items_ahead: u64,
    /// How many items came with a time far [behind](crate::TimeWarning::Behind), if any.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub items_behind: u64,
}

pub(crate) fn is_zero(count: &u64) -> bool {
    *count == 0
}

/// A node as one caller sees it. In JSON the configuration's fields stand beside the others.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema), schema(as = Node))]
#[non_exhaustive]
pub struct NodeInfo {
    /// Its name.
    pub name: NodeName,
    /// What it holds.
    pub kind: NodeKind,
    /// The type of a typed node.
    pub content_type: Option<MediaType>,
    /// Its collection; null at the root.
    pub parent: Option<NodeName>,
    /// When it was created.
    pub created: Time,
    /// Who created it.
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub creator: BareJid,
    /// The caller's affiliation, inherited ones included.
    pub affiliation: Affiliation,
    /// What the caller may do.
    pub rights: Rights,
    /// Who can read it without an affiliation.
    #[serde(default)]
    pub effective_access: EffectiveAccess,
    /// The outermost private collection that it is or lies in.
    #[serde(default)]
    pub private_collection: Option<NodeName>,
    /// How much it holds; null for a collection, and for a caller who may not read it.
    pub stats: Option<NodeStats>,
    /// Its configuration.
    #[serde(flatten)]
    pub config: NodeConfig,
}

impl NodeInfo {
    /// A node at the root with the default configuration, on which the caller may do nothing.
    pub fn new(name: NodeName, kind: NodeKind, created: Time, creator: BareJid) -> Self {
        Self {
            name,
            kind,
            content_type: None,
            parent: None,
            created,
            creator,
            affiliation: Affiliation::None,
            rights: Rights::default(),
            effective_access: EffectiveAccess::Open,
            private_collection: None,
            stats: None,
            config: NodeConfig::default(),
        }
    }
}

/// A node that was created or configured, and what followed. In JSON the node's fields stand beside the others.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct NodeChange {
    /// The node. After a dry run, it is as it was.
    #[serde(flatten)]
    pub node: NodeInfo,
    /// What the caller may not have expected, for people.
    #[serde(default)]
    pub warnings: Vec<String>,
    /// How many items the change removes.
    #[serde(default)]
    pub removed_items: u64,
    /// If the change made the node private: the accounts that can still read it or something below it.
    #[serde(default)]
    pub grants: Vec<Reader>,
}

impl From<NodeInfo> for NodeChange {
    fn from(node: NodeInfo) -> Self {
        Self { node, warnings: Vec::new(), removed_items: 0, grants: Vec::new() }
    }
}
