//! Deleting the items of a range of time.

use serde::{Deserialize, Serialize};

use crate::{CopyInfo, Filter, Time};

/// Which items to delete in a leaf or a subtree. It needs at least one of `since`, `until` and `filter`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct RangeDeletion {
    /// Only items observed at or after this time.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub since: Option<Time>,
    /// Only items observed before this time.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub until: Option<Time>,
    /// Only items that match.
    #[serde(rename = "where", skip_serializing_if = "Option::is_none")]
    pub filter: Option<Filter>,
    /// Delete nothing, and only count.
    pub dry_run: bool,
    /// Reply only once the bytes are gone from the database's files.
    pub erase: bool,
}

/// What a [`RangeDeletion`] deleted, or in a dry run would delete.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct RangeDeleted {
    /// How many items.
    pub deleted: u64,
    /// How many readings that `keep_raw` had summarised, if any.
    #[serde(default, skip_serializing_if = "crate::node::is_zero")]
    pub summarized: u64,
    /// After an erasure: the nodes that processors copied to, which are not erased.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub copies: Vec<CopyInfo>,
    /// What the caller may not have expected, for people.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
}
