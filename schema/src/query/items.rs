use serde::{Deserialize, Serialize};

use crate::{Filter, Item, Time};

/// The order of items by `time`. Those of equal time keep their order of publication.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case")]
pub enum Order {
    /// Newest first.
    #[default]
    #[serde(alias = "newest")]
    Desc,
    /// Oldest first.
    #[serde(alias = "oldest")]
    Asc,
}

/// A search for items in a node, a subtree or everything the caller may read.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct ItemQuery {
    /// Only items that match.
    #[serde(rename = "where", skip_serializing_if = "Option::is_none")]
    pub filter: Option<Filter>,
    /// Only items observed at or after this time.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub since: Option<Time>,
    /// Only items observed before this time.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub until: Option<Time>,
    /// Only content of this type; `image/*` is a family.
    #[serde(rename = "type", skip_serializing_if = "Option::is_none")]
    pub content_type: Option<String>,
    /// Newest or oldest first.
    pub order: Order,
    /// The most items to return: 100 by default, 1,000 at most.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub limit: Option<usize>,
    /// Where to go on.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cursor: Option<String>,
}

/// One page of a search.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct ItemPage {
    /// The items.
    pub items: Vec<Item>,
    /// The cursor of the next page; null on the last.
    pub next: Option<String>,
    /// Why the search may have found nothing, for people.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
}

impl ItemPage {
    /// A page.
    pub fn new(items: Vec<Item>, next: Option<String>) -> Self {
        Self { items, next, warnings: Vec::new() }
    }
}
