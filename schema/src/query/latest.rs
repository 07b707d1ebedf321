use serde::{Deserialize, Serialize};

use crate::{Filter, Item, NodeName, Time};

/// Asks for the newest item, by `time`, of each of many nodes: their state now or in the past.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct LatestQuery {
    /// Up to 10,000 nodes. A collection stands for its subtree, and none for everything the caller may read.
    pub nodes: Vec<NodeName>,
    /// Ignore items observed after this time.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub as_of: Option<Time>,
    /// Only nodes whose newest item matches.
    #[serde(rename = "where", skip_serializing_if = "Option::is_none")]
    pub filter: Option<Filter>,
    /// Only nodes whose newest item has this type; `image/*` is a family.
    #[serde(rename = "type", skip_serializing_if = "Option::is_none")]
    pub content_type: Option<String>,
    /// The most items to return: 1,000 by default, 10,000 at most.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub limit: Option<usize>,
    /// Where to go on.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cursor: Option<String>,
}

/// The newest items of many nodes.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Latest {
    /// One item for each node that has any, in order of node name.
    pub items: Vec<Item>,
    /// The named nodes that could not be read; on the first page only.
    pub refused: Vec<Refusal>,
    /// The cursor of the next page; null on the last.
    pub next: Option<String>,
}

/// A node that could not be read.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Refusal {
    /// The node.
    pub node: NodeName,
    /// Why, for programs.
    pub code: RefusalReason,
    /// Why, for people.
    pub detail: String,
}

impl Refusal {
    /// A refusal.
    pub fn new(node: NodeName, code: RefusalReason, detail: impl Into<String>) -> Self {
        Self { node, code, detail: detail.into() }
    }
}

/// Why a node could not be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum RefusalReason {
    /// There is no such node.
    NotFound,
    /// The caller may not read it.
    Forbidden,
}
