use serde::{Deserialize, Serialize};

use crate::{Item, ItemRef};

/// Which way to follow `caused_by`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case")]
pub enum Direction {
    /// To the items that this one was made from.
    #[default]
    Causes,
    /// To the items that were made from this one.
    Effects,
}

/// Asks what an item was made from, or what was made from it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct LineageQuery {
    /// Which way to go.
    pub direction: Direction,
    /// How many steps to follow: 1 by default, 32 at most.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub depth: Option<usize>,
    /// The most items to return: 100 by default, 1,000 at most.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub limit: Option<usize>,
}

/// The causes or effects of an item.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Lineage {
    /// The items that the caller may read, each once, nearest first. Their `caused_by` gives the links.
    pub items: Vec<Item>,
    /// Causes that are gone or that the caller may not read.
    pub missing: Vec<ItemRef>,
    /// Whether `limit` cut the answer short.
    pub truncated: bool,
}
