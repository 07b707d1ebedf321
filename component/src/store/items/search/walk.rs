//! Goes through very many items without putting them in order: first the rows, then the segments' columns.
//!
//! The rows' positions are remembered, so that an item that is sealed in between is not met twice.

use std::collections::{HashMap, VecDeque};
use std::ops::ControlFlow;
use std::sync::Arc;

use ctxstore_schema::{Filter, NodeName};
use ctxstore_segment::{Segment, Summary};
use tokio::task::JoinHandle;

use super::row_scan::RowScan;
use super::sealed::SealedMatches;
use super::{Budget, Criteria, SearchScope, TimeRange};
use crate::model::{Entry, NodeId, Pos};
use crate::store::items::name_of;
use crate::store::items::segments::{SegmentInfo, Selector, keep_where};
use crate::store::{Result, Store, StoreError};

/// Segments are fetched together until they have this many items.
const ITEMS_AT_ONCE: u64 = 1 << 16;
const BATCHES_AT_ONCE: usize = 3;

type Decoded<T> = std::result::Result<T, ctxstore_segment::Error>;
/// What `decode` gave, and which items the filter matches.
type Unpacked<T> = (Arc<Segment>, Decoded<(T, Option<Vec<bool>>)>);

pub(super) struct Walk<'a> {
    pub store: &'a Store,
    pub scope: SearchScope<'a>,
    pub time_range: TimeRange,
    pub filter: Option<&'a Filter>,
    pub budget: Budget,
}

/// The positions of the rows that a walk has met.
#[derive(Default)]
pub(super) struct MetRows(HashMap<NodeId, Vec<Pos>>);

impl MetRows {
    pub fn add(&mut self, node: NodeId, pos: Pos) {
        self.0.entry(node).or_default().push(pos);
    }

    fn leave_out(&self, info: &SegmentInfo, positions: &[Pos], wanted: &mut [bool]) {
        let met = self.0.get(&info.node).map_or(&[][..], Vec::as_slice);
        let met = &met[met.partition_point(|&pos| pos < info.first_pos)..];
        if met.first().is_some_and(|&first| first <= info.last_pos) {
            keep_where(wanted, positions, |pos| met.binary_search(&pos).is_err());
        }
    }
}

/// One segment of a walk.
pub(super) struct Visit<'a> {
    pub info: &'a SegmentInfo,
    pub segment: &'a Segment,
    pub times: &'a [i64],
    pub positions: &'a [Pos],
    /// Whether each item is a match that has not been met.
    pub wanted: &'a [bool],
}

impl Walk<'_> {
    fn criteria(&self) -> Criteria<'_> {
        Criteria { filter: self.filter, ..Criteria::default() }
    }

    /// Gives `take` each matching row. `None` if it broke.
    pub async fn rows(
        &self,
        mut take: impl FnMut(&Entry) -> ControlFlow<()> + Send,
    ) -> Result<Option<MetRows>> {
        let mut met = MetRows::default();
        let mut scan =
            RowScan::new(self.store, self.scope, self.time_range, self.criteria(), usize::MAX, self.budget);
        while !scan.is_finished() {
            for entry in scan.next_matches().await? {
                met.add(entry.node, entry.pos);
                if take(&entry).is_break() {
                    return Ok(None);
                }
            }
        }
        Ok(Some(met))
    }

    /// Gives `take` each segment that may hold a match and that `is_useful`, with what `decode` made of it on another
    /// thread. They come node by node, each node's in order of their earliest time.
    pub async fn segments<T: Send + 'static>(
        &self,
        mut met: MetRows,
        is_useful: impl Fn(&Summary) -> bool + Send,
        decode: impl Fn(&Segment) -> Decoded<T> + Clone + Send + Sync + 'static,
        mut take: impl FnMut(Visit<'_>, T) -> Decoded<ControlFlow<()>> + Send,
    ) -> Result<()> {
        met.0.values_mut().for_each(|positions| positions.sort_unstable());
        let mut matches = SealedMatches::new(self.scope, self.time_range, self.criteria());
        met.0.values().filter_map(|positions| positions.last()).for_each(|&row| matches.reach(row));
        let walking = async move {
            let mut searcher = self.store.searcher().await?;
            let snapshot = searcher.enter_snapshot().await?;
            let mut infos = matches.segments(&searcher).all(&mut searcher).await?;
            infos.retain(|info| matches.admits(info));
            let mut summaries = searcher.summaries(&infos).await?.into_iter();
            let may_match =
                |summary: &Summary| matches.predicate().is_none_or(|predicate| summary.may_match(predicate));
            infos.retain(|_| {
                summaries.next().is_some_and(|summary| is_useful(&summary) && may_match(&summary))
            });
            infos.sort_unstable_by_key(|info| (info.node, *info.times.start()));

            let mut budget = self.budget;
            let mut batches = in_batches(&infos).into_iter();
            let mut decoding = VecDeque::new();
            'segments: loop {
                while decoding.len() < BATCHES_AT_ONCE
                    && let Some(batch) = batches.next()
                {
                    let segments = searcher.segments(batch).await?;
                    decoding.push_back((batch, self.decode_aside(batch, segments, decode.clone())?));
                }
                let Some((batch, unpacked)) = decoding.pop_front() else { break };
                let unpacked = unpacked.await.map_err(|error| StoreError::Failed(error.to_string()))?;
                for (info, (segment, decoded)) in batch.iter().zip(unpacked) {
                    budget.check().await?;
                    let damaged = |error| info.damaged(error);
                    let (decoded, matching) = decoded.map_err(damaged)?;
                    let times = segment.times().map_err(damaged)?;
                    let positions = segment.positions().map_err(damaged)?;
                    let mut wanted = matches.select_unfiltered(info, &segment)?;
                    keep_where(&mut wanted, matching.as_deref().unwrap_or_default(), |matches| matches);
                    met.leave_out(info, positions, &mut wanted);
                    let visit = Visit { info, segment: &segment, times, positions, wanted: &wanted };
                    if take(visit, decoded).map_err(damaged)?.is_break() {
                        break 'segments;
                    }
                    searcher.done_with(info, segment);
                }
            }
            searcher.leave_snapshot(snapshot).await
        };
        self.budget.within(walking).await
    }

    fn decode_aside<T: Send + 'static>(
        &self,
        infos: &[SegmentInfo],
        segments: Vec<Arc<Segment>>,
        decode: impl Fn(&Segment) -> Decoded<T> + Send + 'static,
    ) -> Result<JoinHandle<Vec<Unpacked<T>>>> {
        let names = infos
            .iter()
            .map(|info| name_of(&self.scope.state.catalog, info.node))
            .collect::<Result<Vec<_>>>()?;
        let filter = self.filter.cloned();
        let unpack = move |(segment, name): (Arc<Segment>, NodeName)| {
            // The segment keeps the times for the caller.
            let decoded = segment.times().and_then(|_| {
                Ok((
                    decode(&segment)?,
                    filter.as_ref().map(|filter| segment.matches(filter, &name)).transpose()?,
                ))
            });
            (segment, decoded)
        };
        Ok(tokio::task::spawn_blocking(move || segments.into_iter().zip(names).map(unpack).collect()))
    }

    pub async fn count(&self) -> Result<u64> {
        let met = self.rows(|_| ControlFlow::Continue(())).await?.unwrap_or_default();
        let mut count: usize = met.0.values().map(Vec::len).sum();
        let add = |visit: Visit<'_>, ()| {
            count += visit.wanted.iter().filter(|&&wanted| wanted).count();
            Ok(ControlFlow::Continue(()))
        };
        self.segments(met, |_| true, |_| Ok(()), add).await?;
        Ok(count as u64)
    }
}

fn in_batches(mut infos: &[SegmentInfo]) -> Vec<&[SegmentInfo]> {
    let mut batches = Vec::new();
    while !infos.is_empty() {
        let mut items = 0;
        let is_full = |info: &SegmentInfo| {
            items += info.items + info.removed_count();
            items > ITEMS_AT_ONCE
        };
        let batch;
        (batch, infos) = infos.split_at(infos.iter().position(is_full).map_or(infos.len(), |last| last + 1));
        batches.push(batch);
    }
    batches
}
