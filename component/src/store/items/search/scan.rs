//! Reads the matches of a search in order of time, from rows and segments together.
//!
//! It takes some matching rows, and only then the sealed matches up to the last of those. An item that is sealed in
//! between is thus found twice and given once, and none is missed.

use std::collections::VecDeque;
use std::sync::Arc;

use super::row_scan::RowScan;
use super::sealed::SealedMatches;
use super::{Budget, Criteria, SearchScope, TimeRange};
use crate::model::Entry;
use crate::store::items::Order;
use crate::store::items::segments::{Rank, Ranking, Sorting, entries_of};
use crate::store::{Result, Store};

/// The most sealed items that are unpacked in one go.
const MAX_UNPACKED: usize = 4096;

/// A search under way. It holds a connection only while it reads.
pub(crate) struct Scan<'a> {
    store: &'a Store,
    scope: SearchScope<'a>,
    criteria: Criteria<'a>,
    budget: Budget,
    row_scan: RowScan<'a>,
    /// `None` if no sealed item can match.
    sealed_matches: Option<SealedMatches<'a>>,
    /// The sealed matches that are to be read next.
    ranking: Ranking,
    /// Whether any may be left up to the last of the `rows`, or to the end if those were the last.
    has_more_sealed: bool,
    has_more_rows: bool,
    rows: VecDeque<Arc<Entry>>,
    sealed: VecDeque<Arc<Entry>>,
    last_given: Option<Rank>,
}

impl<'a> Scan<'a> {
    pub(super) fn new(
        store: &'a Store,
        scope: SearchScope<'a>,
        time_range: TimeRange,
        criteria: Criteria<'a>,
        expected: usize,
        budget: Budget,
    ) -> Self {
        let sorting = Sorting { order: Order::Observation, descending: time_range.descending };
        let after = time_range.after.map(|after| sorting.rank(after.time, after.pos));
        Self {
            store,
            scope,
            criteria,
            budget,
            row_scan: RowScan::new(store, scope, time_range, criteria, expected, budget),
            sealed_matches: criteria
                .caused_by
                .is_empty()
                .then(|| SealedMatches::new(scope, time_range, criteria)),
            ranking: Ranking { sorting, after, up_to: None, count: expected.clamp(1, MAX_UNPACKED) },
            has_more_sealed: false,
            has_more_rows: true,
            rows: VecDeque::new(),
            sealed: VecDeque::new(),
            last_given: None,
        }
    }

    /// The next match.
    pub async fn next(&mut self) -> Result<Option<Arc<Entry>>> {
        let sorting = self.ranking.sorting;
        loop {
            self.budget.check().await?;
            if self.sealed.is_empty() && self.has_more_sealed {
                self.read_sealed().await?;
                continue;
            }
            let next = match (self.rows.front(), self.sealed.front()) {
                (Some(row), Some(sealed)) if sorting.rank_of(row) <= sorting.rank_of(sealed) => {
                    self.rows.pop_front()
                }
                (_, Some(_)) => self.sealed.pop_front(),
                _ => self.rows.pop_front(),
            };
            match next {
                Some(entry) if self.last_given < Some(sorting.rank_of(&entry)) => {
                    self.last_given = Some(sorting.rank_of(&entry));
                    return Ok(Some(entry));
                }
                Some(_twice) => {}
                None if self.has_more_rows => self.read_rows().await?,
                None => return Ok(None),
            }
        }
    }

    async fn read_rows(&mut self) -> Result<()> {
        self.rows = self.row_scan.next_matches().await?.into();
        self.has_more_rows = !self.row_scan.is_finished();
        self.has_more_sealed = true;
        if let Some(matches) = &mut self.sealed_matches {
            self.rows.iter().for_each(|row| matches.reach(row.pos));
        }
        let last = self.rows.back().filter(|_| self.has_more_rows);
        self.ranking.up_to = last.map(|last| self.ranking.sorting.rank_of(last));
        Ok(())
    }

    async fn read_sealed(&mut self) -> Result<()> {
        self.has_more_sealed = false;
        let Some(matches) = &self.sealed_matches else { return Ok(()) };
        let ranking = self.ranking;
        let reading = async {
            let mut searcher = self.store.searcher().await?;
            let snapshot = searcher.enter_snapshot().await?;
            let list = matches.segments(&searcher);
            let hits = ranking.find(&mut searcher, list, matches).await?;
            let found = entries_of(&mut searcher, &self.scope.state.catalog, hits).await?;
            searcher.leave_snapshot(snapshot).await?;
            Ok(found)
        };
        let mut found = self.budget.within(reading).await?;
        found.sort_unstable_by_key(|entry| ranking.sorting.rank_of(entry));
        if found.len() == ranking.count {
            self.has_more_sealed = true;
            self.ranking.after = found.last().map(|last| ranking.sorting.rank_of(last));
            self.ranking.count = MAX_UNPACKED.min(2 * ranking.count);
        } else {
            self.ranking.after = ranking.up_to;
        }
        // The filter has been applied already.
        let rest = Criteria { filter: None, ..self.criteria };
        self.sealed = found.into_iter().filter(|entry| rest.matches(&entry.item)).collect();
        Ok(())
    }
}
