use serde::{Deserialize, Serialize};

use crate::{Filter, NodeInfo, NodeKind, NodeName};

/// A search among the nodes that the caller may see, in order of name.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct NodeQuery {
    /// Only names that start with this.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub prefix: Option<String>,
    /// Only the descendants of this collection.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub under: Option<NodeName>,
    /// Only so many levels below `under` or the root; 1 is its children.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub depth: Option<usize>,
    /// Only nodes of this kind.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub kind: Option<NodeKind>,
    /// Only typed nodes of this type; `image/*` is a family.
    #[serde(rename = "type", skip_serializing_if = "Option::is_none")]
    pub content_type: Option<String>,
    /// Only nodes whose attributes match.
    #[serde(rename = "where", skip_serializing_if = "Option::is_none")]
    pub filter: Option<Filter>,
    /// The most nodes to return: 1,000 by default, 10,000 at most.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub limit: Option<usize>,
    /// Where to go on.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cursor: Option<String>,
}

/// One page of nodes.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct NodePage {
    /// The nodes.
    pub nodes: Vec<NodeInfo>,
    /// The cursor of the next page; null on the last.
    pub next: Option<String>,
}

impl NodePage {
    /// A page.
    pub fn new(nodes: Vec<NodeInfo>, next: Option<String>) -> Self {
        Self { nodes, next }
    }
}
