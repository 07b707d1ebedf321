use serde::{Deserialize, Serialize};

use crate::{Filter, Time};

/// Asks how a number changed over time. On a collection, the items of its subtree count together.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct SeriesQuery {
    /// The attribute that holds the number; `value` by default. True counts as 1 and false as 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub attribute: Option<String>,
    /// Only items observed at or after this time. Default: from the oldest item.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub since: Option<Time>,
    /// Only items observed before this time. Default: through the newest item.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub until: Option<Time>,
    /// The width of a bucket in seconds. Buckets start at multiples of it since 1970.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bucket: Option<f64>,
    /// Without `bucket`: choose a round width that gives at most this many buckets; 500 by default.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub points: Option<usize>,
    /// Only items that match.
    #[serde(rename = "where", skip_serializing_if = "Option::is_none")]
    pub filter: Option<Filter>,
}

/// A number over time.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Series {
    /// The attribute that was read.
    pub attribute: String,
    /// The width of a bucket in seconds.
    pub bucket: f64,
    /// The buckets that hold a number, oldest first.
    pub buckets: Vec<Bucket>,
}

/// The numbers observed in one span of time.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Bucket {
    /// When the span starts.
    pub time: Time,
    /// How many numbers there are.
    pub count: u64,
    /// The least.
    pub min: f64,
    /// The greatest.
    pub max: f64,
    /// Their mean.
    pub mean: f64,
    /// The one observed last.
    pub last: f64,
}
