//! The first sealed items in some order, across segments that may overlap in it.
//!
//! Segments are taken in the order of the best item that they could hold, until none could beat those found. Only
//! one is open at a time, and only its keys are decoded; whole items are made later, for the winners alone.

use std::ops::RangeInclusive;
use std::sync::Arc;

use ctxstore_schema::NodeName;
use ctxstore_schema::filter::index::IndexPredicate;
use ctxstore_segment::Segment;

use super::{SegmentInfo, SegmentList};
use crate::model::{Catalog, Entry, Pos};
use crate::store::items::{Order, Range, Selection, name_of};
use crate::store::{Connection, Result};

/// An item's place in a [`Sorting`]. The lesser comes first, in either direction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::store::items) struct Rank(i64, Pos);

#[derive(Clone, Copy)]
pub(in crate::store::items) struct Sorting {
    pub order: Order,
    pub descending: bool,
}

impl Sorting {
    /// `key` is the time, or the [`Order::key`].
    pub fn rank(self, key: i64, pos: Pos) -> Rank {
        // Unlike negation, the complement cannot overflow.
        if self.descending { Rank(!key, !pos) } else { Rank(key, pos) }
    }

    /// The opposite of [`Sorting::rank`].
    pub fn key_and_pos(self, Rank(key, pos): Rank) -> (i64, Pos) {
        let Rank(key, pos) = self.rank(key, pos);
        (key, pos)
    }

    /// What follows every item of this key.
    fn past(self, key: i64) -> Rank {
        Rank(self.rank(key, 0).0, Pos::MAX)
    }

    pub fn rank_of(self, entry: &Entry) -> Rank {
        let key =
            if self.order == Order::Observation { entry.item.time.micros() } else { self.order.key(entry) };
        self.rank(key, entry.pos)
    }

    /// The columns of `segments` that bound the keys.
    fn bounds(self) -> (&'static str, &'static str) {
        match self.order {
            Order::Publication => ("first_pos", "last_pos"),
            Order::Creation => ("min_created", "last_pos"),
            Order::Observation => ("min_time", "max_time"),
        }
    }

    pub(super) fn keys_in(self, info: &SegmentInfo) -> RangeInclusive<i64> {
        match self.order {
            Order::Publication => info.first_pos..=info.last_pos,
            Order::Creation => info.min_created..=info.last_pos,
            Order::Observation => info.times.clone(),
        }
    }

    /// No item of the segment comes before this.
    fn best_in(self, info: &SegmentInfo) -> Rank {
        let (least, greatest) = self.keys_in(info).into_inner();
        if self.descending { self.rank(greatest, info.last_pos) } else { self.rank(least, info.first_pos) }
    }

    /// Narrows the list to the keys between two ranks, and orders it by [`Sorting::best_in`].
    fn arrange(self, list: SegmentList, after: Option<Rank>, up_to: Option<Rank>) -> SegmentList {
        let (least, greatest) = self.bounds();
        let key = |rank: Option<Rank>| rank.map(|rank| self.key_and_pos(rank).0);
        let (low, high) = if self.descending { (up_to, after) } else { (after, up_to) };
        let list = list.and(&format!("{greatest} >= "), key(low)).and(&format!("{least} <= "), key(high));
        list.ordered_by(&match self.descending {
            true => format!("{greatest} DESC, last_pos DESC"),
            false => format!("{least}, first_pos"),
        })
    }

    pub(super) fn keys(self, segment: &Segment) -> std::result::Result<&[i64], ctxstore_segment::Error> {
        match self.order {
            Order::Publication => segment.positions(),
            Order::Creation => segment.creation_positions(),
            Order::Observation => segment.times(),
        }
    }
}

/// Says which sealed items are wanted.
pub(in crate::store::items) trait Selector: Sync {
    fn admits(&self, _info: &SegmentInfo) -> bool {
        true
    }

    /// What a segment's summary must allow.
    fn predicate(&self) -> Option<&IndexPredicate> {
        None
    }

    /// For each item of the segment, whether it is wanted.
    fn select(&self, info: &SegmentInfo, segment: &Segment) -> Result<Vec<bool>>;
}

impl Selector for Selection {
    fn select(&self, info: &SegmentInfo, segment: &Segment) -> Result<Vec<bool>> {
        info.selected(segment, self)
    }
}

/// Where a sealed item lies.
pub(in crate::store::items) struct Hit {
    pub rank: Rank,
    segment: Arc<SegmentInfo>,
    index: usize,
}

/// A request for the first `count` items after one rank and up to another.
#[derive(Clone, Copy)]
pub(in crate::store::items) struct Ranking {
    pub sorting: Sorting,
    pub after: Option<Rank>,
    pub up_to: Option<Rank>,
    pub count: usize,
}

impl Ranking {
    /// For a range that skips nothing.
    pub fn of(range: Range) -> Self {
        let sorting = Sorting { order: range.order, descending: range.descending };
        let count = usize::try_from(range.limit).unwrap_or(usize::MAX);
        Self { sorting, after: range.beyond.map(|key| sorting.past(key)), up_to: None, count }
    }

    /// The hits, in order. Call it in a transaction.
    pub async fn find(
        mut self,
        connection: &mut Connection,
        list: SegmentList,
        selector: &impl Selector,
    ) -> Result<Vec<Hit>> {
        let mut list = self.sorting.arrange(list, self.after, self.up_to);
        let mut hits = Vec::new();
        while self.count > 0 {
            let mut page = list.next_page(connection).await?;
            let is_last = page.last().is_none_or(|last| self.is_too_late(last));
            page.retain(|info| !self.is_too_late(info) && selector.admits(info));
            if let Some(predicate) = selector.predicate() {
                let mut summaries = connection.summaries(&page).await?.into_iter();
                page.retain(|_| summaries.next().is_some_and(|summary| summary.may_match(predicate)));
            }
            for info in page {
                if self.is_too_late(&info) {
                    break;
                }
                connection.check_time().await?;
                let segment = connection.segment(&info).await?;
                let wanted = selector.select(&info, &segment)?;
                self.add_hits(&mut hits, Arc::new(info), &segment, &wanted)?;
            }
            if is_last {
                break;
            }
        }
        hits.sort_unstable_by_key(|hit| hit.rank);
        Ok(hits)
    }

    fn is_too_late(&self, info: &SegmentInfo) -> bool {
        self.up_to.is_some_and(|last| self.sorting.best_in(info) > last)
    }

    /// Keeps the best `count` of the old hits and the segment's, and tightens `up_to` once there are so many.
    fn add_hits(
        &mut self,
        hits: &mut Vec<Hit>,
        info: Arc<SegmentInfo>,
        segment: &Segment,
        wanted: &[bool],
    ) -> Result<()> {
        if !wanted.contains(&true) {
            return Ok(());
        }
        let keys = self.sorting.keys(segment).map_err(|error| info.damaged(error))?;
        let positions = segment.positions().map_err(|error| info.damaged(error))?;
        let ranks = keys.iter().zip(positions).map(|(&key, &pos)| self.sorting.rank(key, pos));
        let mut own: Vec<_> = ranks
            .zip(0..)
            .filter(|&(rank, index)| {
                wanted[index] && Some(rank) > self.after && self.up_to.is_none_or(|last| rank <= last)
            })
            .collect();
        if own.len() > self.count {
            own.select_nth_unstable(self.count);
            own.truncate(self.count);
        }
        hits.extend(own.into_iter().map(|(rank, index)| Hit { rank, segment: info.clone(), index }));
        if hits.len() >= self.count {
            self.up_to = Some(hits.select_nth_unstable_by_key(self.count - 1, |hit| hit.rank).1.rank);
            hits.truncate(self.count);
        }
        Ok(())
    }
}

/// The whole items, in no order. Call it in the transaction that found them.
pub(in crate::store::items) async fn entries_of(
    connection: &mut Connection,
    catalog: &Catalog,
    mut hits: Vec<Hit>,
) -> Result<Vec<Arc<Entry>>> {
    hits.sort_unstable_by_key(|hit| (hit.segment.id, hit.index));
    let mut entries = Vec::with_capacity(hits.len());
    for together in hits.chunk_by(|a, b| a.segment.id == b.segment.id) {
        connection.check_time().await?;
        let info = &together[0].segment;
        let segment = connection.segment(info).await?;
        let name = name_of(catalog, info.node)?;
        for hit in together {
            entries.push(Arc::new(entry_at(info, &segment, hit.index, &name)?));
        }
    }
    Ok(entries)
}

pub(super) fn entry_at(
    info: &SegmentInfo,
    segment: &Segment,
    index: usize,
    name: &NodeName,
) -> Result<Entry> {
    let sealed = segment.item(index, name).map_err(|error| info.damaged(error))?;
    Ok(Entry::unpacked(info.node, sealed))
}
