//! Reads the matches of a search that are rows, in order of time.
//!
//! A scan repeats three steps until its caller has enough:
//! 1. `list` asks an index for the next *candidates*: items that may match.
//! 2. `load` reads their rows. For a few candidates, one statement does both.
//! 3. `next_matches` gives out those that are still served and that the filter accepts.
//!
//! There are three ways to list, and a scan may change its way between any two statements:
//! - The **terms**, once the [`IndexChooser`] has found a lookup with few of them.
//! - The **store's index of times**, which is best for a large scope. It also gives rows of other nodes, so the
//!   scan walks one bounded [`IndexSlice`] at a time and counts the effort that it wasted.
//! - **Each leaf's index of times**, for a small scope, or once that waste exceeds the cost of asking every leaf.
//!
//! Changing is safe because all three list in the same order, by time and then position, and keep one invariant:
//! `time_range` is exactly what has not been listed yet. After a statement it moves past the last candidate, or, if
//! the statement gave fewer than were asked for, past the boundary that the statement had.
//!
//! The first statement lists as many candidates as the caller expects to take. The number grows while more are
//! needed, so that a short page reads little and a long scan takes few statements.

use std::collections::VecDeque;
use std::sync::Arc;

use super::candidates::{self, CandidateQuery};
use super::chooser::IndexChooser;
use super::leaves::Leaves;
use super::plan::{self, Lookup};
use super::prefilter::Prefilter;
use super::{Budget, Criteria, SearchScope, SortKey, TimeRange, terms};
use crate::model::{Entry, NodeId, Pos};
use crate::store::items::rows::{COLUMNS, entries};
use crate::store::sql::{Row, Sql};
use crate::store::{Result, Store};

/// The most whole rows that one statement reads.
const ROWS: usize = 256;
/// The most candidates that one statement lists from an index of times.
const LISTED_BY_TIME: usize = 4096;
/// The same from the terms, where each statement may have to read them all again.
const LISTED_BY_TERMS: usize = 65_536;
/// A subtree of more nodes is listed only once passing over the rows of other nodes has cost as much.
const LISTED_NODES: u64 = 256;
/// Passing over a row costs about as much as listing this many nodes.
const OUT_OF_SCOPE_COST: u64 = 8;
/// Seeking in an index costs about as much as passing this many of its entries.
const SEEK_COST: usize = 32;

/// A bounded part of the store's index of times.
#[derive(Clone, Copy)]
struct IndexSlice {
    /// Where it ends; `None` if the time range ends first.
    boundary: Option<SortKey>,
    stride: usize,
}

/// A search under way. It holds a connection only during a statement.
pub(super) struct RowScan<'a> {
    store: &'a Store,
    scope: SearchScope<'a>,
    criteria: Criteria<'a>,
    budget: Budget,
    /// What has not been listed yet; `None` at the end.
    time_range: Option<TimeRange>,
    descending: bool,
    prefilter: Option<Prefilter>,
    leaves: Option<Leaves>,
    /// Whether a statement has listed candidates.
    has_begun: bool,
    chooser: IndexChooser,
    /// Candidates that turned out to lie outside the scope.
    out_of_scope: u64,
    /// Entries of the store's index of times that were passed without filling a statement.
    wasted: usize,
    /// How many candidates the first statement listed, and how many the next will.
    first_count: usize,
    count: usize,
    listed: VecDeque<Pos>,
    loaded: VecDeque<Arc<Entry>>,
}

impl<'a> RowScan<'a> {
    pub(super) fn new(
        store: &'a Store,
        scope: SearchScope<'a>,
        time_range: TimeRange,
        criteria: Criteria<'a>,
        expected: usize,
        budget: Budget,
    ) -> Self {
        let predicate = criteria.predicate();
        let count = expected.clamp(1, ROWS);
        let causes: Lookup = criteria.caused_by.iter().map(|cause| terms::of_cause(cause).into()).collect();
        let mut scan = Self {
            store,
            scope,
            criteria,
            budget,
            time_range: Some(time_range.narrowed(&predicate)),
            descending: time_range.descending,
            prefilter: Prefilter::of(&predicate),
            leaves: None,
            has_begun: false,
            chooser: if causes.is_empty() {
                IndexChooser::between(plan::lookups(&predicate))
            } else {
                IndexChooser::fixed(causes)
            },
            out_of_scope: 0,
            wasted: 0,
            first_count: count,
            count,
            listed: VecDeque::new(),
            loaded: VecDeque::new(),
        };
        if scope.has_at_most(LISTED_NODES) || scan.prefilter.as_ref().is_some_and(Prefilter::names_id) {
            scan.list_leaves();
        }
        scan
    }

    /// Whether no more matches will come.
    pub fn is_finished(&self) -> bool {
        self.time_range.is_none() && self.listed.is_empty()
    }

    /// The next matches: at least one, unless the scan is finished.
    pub async fn next_matches(&mut self) -> Result<Vec<Arc<Entry>>> {
        let mut matches = Vec::new();
        loop {
            self.budget.check().await?;
            if let Some(entry) = self.loaded.pop_front() {
                if self.scope.state.serves(&entry, self.scope.now) && self.criteria.matches(&entry.item) {
                    matches.push(entry);
                }
            } else if !matches.is_empty() || self.is_finished() {
                return Ok(matches);
            } else if !self.listed.is_empty() {
                self.load().await?;
            } else if let Some(time_range) = self.time_range {
                self.list(time_range).await?;
            }
        }
    }

    async fn fetch(&self, statement: impl FnOnce(Sql) -> Sql) -> Result<Vec<Row>> {
        self.store.search_rows(&self.budget, statement).await
    }

    fn list_leaves(&mut self) {
        if self.leaves.get_or_insert_with(|| Leaves::of(&self.scope)).ids().is_empty() {
            self.time_range = None;
        }
    }

    async fn load(&mut self) -> Result<()> {
        let positions = self.listed.drain(..self.listed.len().min(ROWS)).collect();
        let select =
            |sql: Sql| sql.push(&format!("SELECT {COLUMNS} FROM items WHERE ")).any_of("pos", positions);
        let rows = self.fetch(|sql| Prefilter::restrict(self.prefilter.as_ref(), select(sql))).await?;
        self.loaded = self.in_order(&rows)?.into();
        Ok(())
    }

    fn in_order(&self, rows: &[Row]) -> Result<Vec<Arc<Entry>>> {
        let mut found = entries(rows, &self.scope.state.catalog)?;
        found.sort_unstable_by_key(|entry| SortKey::from(&**entry));
        if self.descending {
            found.reverse();
        }
        Ok(found)
    }

    /// How far to walk the store's index of times, or `None` if the leaves' own are cheaper by now.
    async fn slice(&self, time_range: TimeRange, leaves: usize) -> Result<Option<IndexSlice>> {
        let sorted = if self.store.is_shared() { leaves.min(self.count) * self.count } else { 0 };
        let stride = 8 * self.count + self.wasted;
        if stride > leaves * SEEK_COST + sorted
            || leaves < 4
            || self.prefilter.as_ref().is_some_and(Prefilter::names_id)
        {
            return Ok(None);
        }
        let rows = self.fetch(|sql| candidates::boundary(sql, &time_range, stride)).await?;
        let time = rows.first().map(|row| row.int(0)).transpose()?;
        Ok(Some(IndexSlice { boundary: time.map(|time| time_range.past(time)), stride }))
    }

    /// Lists the next candidates, and moves the time range past them.
    async fn list(&mut self, time_range: TimeRange) -> Result<()> {
        self.chooser.probe(self.store, &time_range, &self.budget).await?;
        let count = self.count.min(self.chooser.allowance().unwrap_or(usize::MAX));
        let lookup = self.chooser.chosen();

        // The leaves' counters say where their items end, which lets a newest-first scan skip ahead. They are
        // older than the database, so trusting them in the first statement would hide an item just replaced.
        let trusted = self.leaves.as_ref().filter(|_| self.has_begun && self.descending);
        let time_range = trusted.map_or(time_range, |leaves| time_range.through(leaves.end()));
        let recent = match (lookup, trusted) {
            (None, Some(leaves)) => leaves.recent(time_range.edge(), count),
            _ => None,
        };

        let mut leaves = self.leaves.as_ref().map(Leaves::ids);
        let mut slice = None;
        let mut boundary = None;
        if let Some(recent) = recent {
            leaves = Some(recent.ids);
            boundary = time_range.boundary_at(recent.since);
        } else if let (None, Some(leaves)) = (lookup, leaves) {
            slice = self.slice(time_range, leaves.len()).await?;
            boundary = slice.and_then(|slice| slice.boundary);
        }

        let query = CandidateQuery {
            time_range: boundary.map_or(time_range, |boundary| time_range.up_to(boundary)),
            leaves,
            prefilter: self.prefilter.as_ref().filter(|_| self.may_prefilter() && self.leaves.is_some()),
            count,
        };
        let statement = |sql| match (lookup, leaves, slice) {
            (Some(lookup), ..) => query.by_terms(sql, lookup),
            (None, Some(leaves), None) => query.by_leaf(sql, leaves),
            (None, ..) => query.in_time(sql),
        };
        let (found, last) = if count <= ROWS {
            // One statement sees one moment, so a node whose item is being replaced never looks empty.
            let rows = self.fetch(|sql| candidates::rows_of(sql, statement)).await?;
            (rows.len(), self.keep_rows(&rows)?)
        } else {
            let rows = self.fetch(statement).await?;
            (rows.len(), self.keep_positions(&rows).await?)
        };

        self.has_begun = true;
        self.chooser.walked(found);
        let listed_up_to = if found == count { last } else { boundary };
        self.time_range = listed_up_to.map(|sort_key| time_range.beyond(sort_key));
        if found == count {
            self.widen(found);
        } else if let Some(slice) = slice {
            // A slice with no candidate at all suggests that the scope has fallen silent.
            self.wasted += slice.stride * if found == 0 { 8 } else { 2 };
        }
        Ok(())
    }

    /// A prefilter makes the work of a statement unbounded, so it waits until the terms cannot help.
    fn may_prefilter(&self) -> bool {
        self.prefilter.is_some() && self.chooser.allowance().is_none() && self.chooser.chosen().is_none()
    }

    /// Keeps the whole rows that are in scope, and returns the sort key of the last row.
    fn keep_rows(&mut self, rows: &[Row]) -> Result<Option<SortKey>> {
        let found = self.in_order(rows)?;
        let last = found.last().map(|entry| SortKey::from(&**entry));
        self.loaded.extend(found.into_iter().filter(|entry| self.scope.holds(entry.node, entry.pos)));
        Ok(last)
    }

    /// The same for rows of `time, pos, node`.
    async fn keep_positions(&mut self, rows: &[Row]) -> Result<Option<SortKey>> {
        let mut last = None;
        for row in rows {
            let sort_key = last.insert(SortKey { time: row.int(0)?, pos: row.int(1)? });
            self.listed.extend(self.scope.holds(NodeId(row.int(2)?), sort_key.pos).then_some(sort_key.pos));
            self.budget.check().await?;
        }
        Ok(last)
    }

    /// Prepares to list more, after a statement that gave all `found` candidates it was asked for.
    fn widen(&mut self, found: usize) {
        let out_of_scope = found - self.loaded.len() - self.listed.len();
        self.out_of_scope += out_of_scope as u64;
        let prefilter_pays = self.may_prefilter() && self.count > ROWS;
        if self.leaves.is_none()
            && (prefilter_pays || self.scope.has_at_most(OUT_OF_SCOPE_COST * self.out_of_scope))
        {
            self.list_leaves();
            // From now on every candidate is in scope, so few may do.
            self.count = self.first_count;
            return;
        }
        let most = if self.chooser.chosen().is_some() { LISTED_BY_TERMS } else { LISTED_BY_TIME };
        let factor = if self.leaves.is_none() && 2 * out_of_scope > found { 6 } else { 2 };
        self.count = (self.count * factor).min(most);
    }
}
