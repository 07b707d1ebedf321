//! Reads the matches of a search in order, finding the cheapest index as it goes.
//!
//! Walking by time is best when many items match, and the terms are best when few do. A scan tries
//! both in turn with growing allowances, so it costs a small multiple of the better one. It decides
//! between the store's index of times and those of its leaves in the same way.

use std::collections::VecDeque;
use std::sync::Arc;

use ctxstore_schema::filter::index::{self, Field, Need, Property};
use ctxstore_schema::{Filter, Item, ItemRef};

use super::candidates::{self, Wanted};
use super::plan::{self, Lookup};
use super::sieve::Sieve;
use super::{Budget, Mark, Scope, Window, terms};
use crate::model::{Entry, NodeId, Pos};
use crate::store::items::{COLUMNS, entries};
use crate::store::sql::{Row, Sql};
use crate::store::{Result, Store};

/// The most whole rows that one statement reads.
const ROWS: usize = 256;
/// The most candidates that one statement lists from an index of times.
const LISTED_BY_TIME: usize = 4096;
/// The same from the terms, where each statement may have to read them all again.
const LISTED_BY_TERMS: usize = 65_536;
/// A subtree of more nodes is listed only if the newest rows of the store mostly lie outside it.
const LISTED_NODES: u64 = 256;
/// Reading a whole row, or seeking in an index, costs about as much as passing this many index entries.
const ROW_COST: usize = 32;

/// What a match must be, beside lying in the scope and the window.
#[derive(Clone, Copy, Default)]
pub(crate) struct Criteria<'a> {
    pub filter: Option<&'a Filter>,
    /// A MIME type or a family of them.
    pub content_type: Option<&'a str>,
    /// One of these causes, if any are given.
    pub caused_by: &'a [ItemRef],
}

impl Criteria<'_> {
    pub fn matches(&self, item: &Item) -> bool {
        self.content_type
            .is_none_or(|pattern| item.content_type.as_ref().is_some_and(|own| own.matches(pattern)))
            && (self.caused_by.is_empty()
                || self.caused_by.iter().any(|cause| item.caused_by.contains(cause)))
            && self.filter.is_none_or(|filter| filter.matches(item))
    }

    fn need(&self) -> Need {
        let family = self.content_type.and_then(|pattern| pattern.split([';', '*']).next());
        let typed = family
            .map(|text| Need::Contains(Field::Property(Property::ContentType), text.trim().to_lowercase()));
        Need::All(self.filter.map(index::need).into_iter().chain(typed).collect())
    }
}

/// A bounded part of the store's index of times.
#[derive(Clone, Copy)]
struct Stretch {
    /// Where it ends; `None` if the window ends first.
    fence: Option<Mark>,
    stride: usize,
}

/// A search under way. It holds a connection only during a statement.
pub(crate) struct Scan<'a> {
    store: &'a Store,
    scope: Scope<'a>,
    criteria: Criteria<'a>,
    budget: Budget,
    /// What has not been listed yet; `None` at the end.
    window: Option<Window>,
    descending: bool,
    sieve: Option<Sieve>,
    leaves: Option<Vec<i64>>,
    /// The lookups still in the race, and the one that won it.
    lookups: Vec<Lookup>,
    chosen: Option<Lookup>,
    /// How many terms the next probe may count, and how many rows are walked before it.
    probe_limit: i64,
    rows_until_probe: usize,
    /// Entries of the store's index of times that were passed without filling a statement.
    wasted: usize,
    /// How many candidates the next statement lists.
    count: usize,
    listed: VecDeque<Pos>,
    loaded: VecDeque<Arc<Entry>>,
}

impl<'a> Scan<'a> {
    /// `expected` is how many matches the caller is likely to take.
    pub fn new(
        store: &'a Store,
        scope: Scope<'a>,
        window: Window,
        criteria: Criteria<'a>,
        expected: usize,
        budget: Budget,
    ) -> Self {
        let need = criteria.need();
        let causes: Lookup = criteria.caused_by.iter().map(|cause| terms::of_cause(cause).into()).collect();
        let mut scan = Self {
            store,
            scope,
            criteria,
            budget,
            window: Some(window.narrowed(&need)),
            descending: window.descending,
            sieve: Sieve::of(&need),
            leaves: None,
            lookups: plan::lookups(&need),
            chosen: Some(causes).filter(|causes| !causes.is_empty()),
            probe_limit: 2048,
            rows_until_probe: 0,
            wasted: 0,
            count: expected.clamp(1, ROWS),
            listed: VecDeque::new(),
            loaded: VecDeque::new(),
        };
        if scope.has_at_most(LISTED_NODES) || scan.sieve.as_ref().is_some_and(Sieve::names_id) {
            scan.list_leaves();
        }
        scan
    }

    /// The next match.
    pub async fn next(&mut self) -> Result<Option<Arc<Entry>>> {
        loop {
            self.budget.check().await?;
            if let Some(entry) = self.loaded.pop_front() {
                if self.scope.state.serves(&entry, self.scope.now) && self.criteria.matches(&entry.item) {
                    return Ok(Some(entry));
                }
            } else if !self.listed.is_empty() {
                self.load().await?;
            } else if let Some(window) = self.window {
                self.list(window).await?;
            } else {
                return Ok(None);
            }
        }
    }

    async fn fetch(&self, statement: impl FnOnce(Sql) -> Sql) -> Result<Vec<Row>> {
        self.store.search_rows(&self.budget, statement).await
    }

    fn list_leaves(&mut self) {
        let leaves =
            self.leaves.get_or_insert_with(|| self.scope.leaves().iter().map(|leaf| leaf.id.0).collect());
        if leaves.is_empty() {
            self.window = None;
        }
    }

    async fn load(&mut self) -> Result<()> {
        let positions = self.listed.drain(..self.listed.len().min(ROWS)).collect();
        let select =
            |sql: Sql| sql.push(&format!("SELECT {COLUMNS} FROM items WHERE ")).any_of("pos", positions);
        let rows = self.fetch(|sql| Sieve::restrict(self.sieve.as_ref(), select(sql))).await?;
        self.loaded = self.in_order(&rows)?.into();
        Ok(())
    }

    fn in_order(&self, rows: &[Row]) -> Result<Vec<Arc<Entry>>> {
        let mut found = entries(rows, &self.scope.state.catalog)?;
        found.sort_unstable_by_key(|entry| Mark::from(&**entry));
        if self.descending {
            found.reverse();
        }
        Ok(found)
    }

    /// Chooses the lookup with the fewest terms if one has few, else allows some more walking by time.
    async fn probe(&mut self, window: &Window) -> Result<()> {
        let mut fewest = self.probe_limit;
        for lookup in &self.lookups {
            let rows = self.fetch(|sql| candidates::count_terms(sql, lookup, window, fewest)).await?;
            let count = rows.first().map_or(Ok(0), |row| row.int(0))?;
            if count < fewest {
                (fewest, self.chosen) = (count, Some(lookup.clone()));
            }
        }
        self.rows_until_probe = self.probe_limit as usize / ROW_COST * 4;
        self.probe_limit *= if self.probe_limit < 32_768 { 16 } else { 4 };
        Ok(())
    }

    /// How far to walk the store's index of times, or `None` if the leaves' own are cheaper by now.
    async fn stretch(&self, window: Window, leaves: usize) -> Result<Option<Stretch>> {
        let sorted = if self.store.is_shared() { leaves.min(self.count) * self.count } else { 0 };
        let stride = 8 * self.count + self.wasted;
        if stride > leaves * ROW_COST + sorted
            || leaves < 4
            || self.sieve.as_ref().is_some_and(Sieve::names_id)
        {
            return Ok(None);
        }
        let rows = self.fetch(|sql| candidates::fence(sql, &window, stride)).await?;
        let time = rows.first().map(|row| row.int(0)).transpose()?;
        Ok(Some(Stretch { fence: time.map(|time| window.past(time)), stride }))
    }

    /// Lists the next candidates, and moves the window past them.
    async fn list(&mut self, window: Window) -> Result<()> {
        if self.chosen.is_none() && !self.lookups.is_empty() && self.rows_until_probe == 0 {
            self.probe(&window).await?;
        }
        let racing = self.chosen.is_none() && !self.lookups.is_empty();
        let stretch = match (&self.chosen, &self.leaves) {
            (None, Some(leaves)) => self.stretch(window, leaves.len()).await?,
            _ => None,
        };
        let fence = stretch.and_then(|stretch| stretch.fence);
        let count = if racing { self.count.min(self.rows_until_probe) } else { self.count };
        let wanted = Wanted {
            window: fence.map_or(window, |fence| window.up_to(fence)),
            leaves: self.leaves.as_deref(),
            // A sieve makes the work of a statement unbounded, so it waits until nothing else is left to try.
            sieve: self.sieve.as_ref().filter(|_| !racing && self.leaves.is_some()),
            count,
        };
        let statement = |sql| match (&self.chosen, &self.leaves, stretch) {
            (Some(lookup), ..) => wanted.by_terms(sql, lookup),
            (None, Some(leaves), None) => wanted.by_leaf(sql, leaves),
            (None, ..) => wanted.in_time(sql),
        };
        let (found, last) = if count <= ROWS {
            // One statement sees one moment, so a node whose item is being replaced never looks empty.
            let found = self.in_order(&self.fetch(|sql| candidates::rows_of(sql, statement)).await?)?;
            let summary = (found.len(), found.last().map(|entry| Mark::from(&**entry)));
            self.loaded.extend(found.into_iter().filter(|entry| self.scope.holds(entry.node, entry.pos)));
            summary
        } else {
            let mut last = None;
            let rows = self.fetch(statement).await?;
            for row in &rows {
                let mark = last.insert(Mark { time: row.int(0)?, pos: row.int(1)? });
                self.listed.extend(self.scope.holds(NodeId(row.int(2)?), mark.pos).then_some(mark.pos));
                self.budget.check().await?;
            }
            (rows.len(), last)
        };
        let filled = found == count;
        self.window = (if filled { last } else { fence }).map(|mark| window.beyond(mark));
        self.wasted += stretch.filter(|_| !filled).map_or(0, |stretch| 2 * stretch.stride);
        self.rows_until_probe = self.rows_until_probe.saturating_sub(found);
        if filled {
            let most = if self.chosen.is_some() { LISTED_BY_TERMS } else { LISTED_BY_TIME };
            let mostly_outside = 2 * (self.loaded.len() + self.listed.len()) < found;
            if mostly_outside || (self.lookups.is_empty() && self.sieve.is_some() && self.count > ROWS) {
                self.list_leaves();
            }
            self.count = (self.count * 2).min(most);
        }
        Ok(())
    }
}
