use serde::{Deserialize, Deserializer, Serialize};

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
    /// Only the children of this collection. `Some(None)`, null in JSON, is the root.
    #[serde(skip_serializing_if = "Option::is_none", deserialize_with = "present")]
    pub parent: Option<Option<NodeName>>,
    /// Only the descendants of this collection, at any depth.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub under: Option<NodeName>,
    /// Only nodes of this kind.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub kind: Option<NodeKind>,
    /// Only typed nodes of this type; `image/*` is a family.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub content_type: Option<String>,
    /// Only nodes whose attributes match.
    #[serde(rename = "where", skip_serializing_if = "Option::is_none")]
    pub filter: Option<Filter>,
    /// The most nodes to return: 100 by default, 1,000 at most.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub limit: Option<usize>,
    /// Where to go on.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cursor: Option<String>,
}

fn present<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Option<NodeName>>, D::Error> {
    Option::deserialize(deserializer).map(Some)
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
