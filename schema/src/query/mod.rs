//! The questions that a store answers about its items and nodes, and the answers.
//!
//! Start a question from `default()` and set its fields. A `cursor` is the `next` of the page before.

mod buckets;
mod fields;
mod items;
mod latest;
mod lineage;
mod nodes;
mod series;
mod states;

pub use buckets::Calendar;
pub use fields::{Field, FieldType, Fields, FieldsQuery};
pub use items::{ItemPage, ItemQuery, Order};
pub use latest::{Latest, LatestQuery, Refusal, RefusalReason};
pub use lineage::{Direction, Lineage, LineageQuery};
pub use nodes::{NodePage, NodeQuery};
pub use series::{Bucket, Series, SeriesList, SeriesQuery, Statistic};
pub use states::{State, StateBucket, StateTotal, States, StatesQuery};

/// How many items a page holds unless `limit` says otherwise.
pub const DEFAULT_LIMIT: usize = 100;
/// The most items on a page. A larger `limit` gives this many, and a cursor.
pub const MAX_LIMIT: usize = 1000;
/// How many nodes a [`NodeQuery`] or a [`LatestQuery`] answers for unless `limit` says otherwise.
pub const DEFAULT_NODE_LIMIT: usize = 1000;
/// The most nodes on a page, and the most that a [`LatestQuery`] may name.
pub const MAX_NODE_LIMIT: usize = 10_000;
/// The most buckets in a series.
pub const MAX_BUCKETS: usize = 10_000;
/// The most steps that a [`LineageQuery`] may follow.
pub const MAX_LINEAGE_DEPTH: usize = 32;
