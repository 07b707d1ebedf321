//! The interface to stored items. No SQL outside this folder names the tables that hold them.
//!
//! A fresh item is a row (`rows`). Later it is sealed into columns (`segments`), which no reader can tell.
//!
//! [`ItemStore`] works on one connection, so the writer sees its own transaction through it.
//! [`ItemSearch`] is for reads that may take long: they borrow a connection for each statement, and stop
//! when their [`Budget`] is spent.
//!
//! Callers keep these invariants, and may rely on them:
//!
//! - A position belongs to one item in the whole store, and positions rise in the order of commits.
//! - A node holds at most one item of an id. To replace an item, remove it and append the new one.
//! - An item never changes once it has been appended.
//!
//! An item is *dead* once its node's floor has passed it, and *expired* once its time is up. Both stay stored
//! until maintenance removes them. [`ItemStore`] returns them unless a [`Selection`] leaves them out;
//! [`ItemSearch`] never does. Neither knows of rights.

mod combined;
mod disk;
mod recently_used;
mod repair;
mod rows;
mod search;
mod segments;
mod selection;
#[cfg(test)]
mod tests;

use std::ops::{ControlFlow, RangeInclusive};
use std::sync::Arc;

use ctxstore_schema::{Filter, ItemId, NodeName, Time, Value};

pub(super) use self::search::LatestCache;
pub(crate) use self::search::{
    AttributeSurvey, Budget, Criteria, Points, Scan, SearchScope, SortKey, TimeRange,
};
pub(super) use self::segments::SegmentCache;
pub(crate) use self::segments::{
    Fill, MIN_SEALED_ITEMS, NewSegment, Replacement, SealProgress, Thoroughness, can_be_sealed,
};
pub(crate) use self::selection::{ItemTotals, Order, Range, Selection};
use super::Result;
use crate::model::{Catalog, Entry, Node, NodeId, Pos};

/// Writing items, and reading them by id and by position. A `catalog` gives the items their nodes' names.
pub(crate) trait ItemStore {
    /// Stores items at positions that no item has had.
    async fn append_items(&mut self, entries: &[Arc<Entry>]) -> Result<()>;

    /// The same for items that are encoded already. No other item of a segment's node may lie between its own.
    async fn append_segments(&mut self, segments: Vec<NewSegment>) -> Result<()>;

    /// Removes items, given as they were appended or read. Their large content stays.
    async fn remove_items(&mut self, entries: &[Arc<Entry>]) -> Result<()>;

    /// Those of one node's items, given as they were read, that have not been removed since.
    async fn still_stored(&mut self, entries: &[Arc<Entry>]) -> Result<Vec<Arc<Entry>>>;

    /// Removes a node's sealed items up to its floor, all at once.
    async fn remove_dead_sealed_items(&mut self, node: NodeId, floor: Pos) -> Result<()>;

    /// Some of a node's other items up to its floor. They may hold large content, so the caller removes them.
    async fn dead_rows(
        &mut self,
        catalog: &Catalog,
        node: NodeId,
        floor: Pos,
        limit: u64,
    ) -> Result<Vec<Arc<Entry>>>;

    /// The items with these ids, in no order.
    async fn items_by_id(&mut self, catalog: &Catalog, ids: &[(NodeId, ItemId)]) -> Result<Vec<Arc<Entry>>>;

    /// False only if no item of the node has an id in the range.
    async fn may_have_ids(&mut self, node: NodeId, ids: &RangeInclusive<ItemId>) -> Result<bool>;

    /// A page of one node's items.
    async fn items_in_order(
        &mut self,
        catalog: &Catalog,
        selection: &Selection,
        range: Range,
    ) -> Result<Vec<Arc<Entry>>>;

    /// The first items of these nodes after one position and up to another, in order of position.
    async fn items_by_position(
        &mut self,
        catalog: &Catalog,
        nodes: &[NodeId],
        between: (Pos, Pos),
        limit: u64,
    ) -> Result<Vec<Arc<Entry>>>;

    /// Items of any node whose own expiry time has come, the earliest first.
    async fn expired_items(&mut self, catalog: &Catalog, now: Time, limit: u64) -> Result<Vec<Arc<Entry>>>;

    /// How many items the selection has, or how many of them come before the [`Order::key`] `below`.
    async fn count_items(&mut self, selection: &Selection, order: Order, below: Option<Pos>) -> Result<u64>;

    /// How many items these nodes have after a position, counted no further than `most`.
    async fn count_items_after(&mut self, nodes: &[NodeId], above: Pos, most: u64) -> Result<u64>;

    /// What the selection adds to its node's counters.
    async fn item_totals(&mut self, selection: &Selection) -> Result<ItemTotals>;

    /// The position of the item of these nodes that exactly `newer` others follow. Each node comes with its floor.
    async fn position_from_end(&mut self, nodes: &[(NodeId, Pos)], newer: u64) -> Result<Option<Pos>>;

    /// The position of the last item published before `time`, or 0. It is at most `head`.
    async fn position_before(&mut self, time: Time, head: Pos) -> Result<Pos>;
}

/// Reading items by their time of observation.
pub(crate) trait ItemSearch {
    /// The matches in order of time. `expected` is how many the caller is likely to take.
    fn scan<'a>(
        &'a self,
        scope: SearchScope<'a>,
        time_range: TimeRange,
        criteria: Criteria<'a>,
        expected: usize,
        budget: Budget,
    ) -> Scan<'a>;

    /// The newest item observed up to `as_of` of each leaf that has one, in order of node name.
    /// Give a few hundred leaves at a time.
    async fn newest_of_each(
        &self,
        scope: SearchScope<'_>,
        leaves: &[&Node],
        as_of: Time,
        budget: &Budget,
    ) -> Result<Vec<Arc<Entry>>>;

    /// For aggregating: gives `take` the attribute of every match that has it as a number, until `take`
    /// breaks. [`Points`] says in which order. Here and below, the range must ascend.
    async fn points(
        &self,
        scope: SearchScope<'_>,
        time_range: TimeRange,
        attribute: &str,
        filter: Option<&Filter>,
        budget: Budget,
        take: impl FnMut(Points<'_>) -> ControlFlow<()> + Send,
    ) -> Result<()>;

    /// Like [`ItemSearch::points`], for values of any type: each stands as the number that `code` gives it.
    async fn coded_points(
        &self,
        scope: SearchScope<'_>,
        time_range: TimeRange,
        attribute: &str,
        budget: Budget,
        code: impl FnMut(&Value) -> f64 + Send,
        take: impl FnMut(Points<'_>) -> ControlFlow<()> + Send,
    ) -> Result<()>;

    /// How many items match.
    async fn count_matches(
        &self,
        scope: SearchScope<'_>,
        time_range: TimeRange,
        filter: Option<&Filter>,
        budget: Budget,
    ) -> Result<u64>;

    /// Which attributes the items have.
    async fn survey(
        &self,
        scope: SearchScope<'_>,
        time_range: TimeRange,
        budget: Budget,
    ) -> Result<AttributeSurvey>;
}

/// Only maintenance reads the items of a node that is not in the catalog.
fn name_of(catalog: &Catalog, node: NodeId) -> Result<NodeName> {
    Ok(catalog.node(node).map_or_else(|| "(deleted)".parse(), |node| Ok(node.name.clone()))?)
}
