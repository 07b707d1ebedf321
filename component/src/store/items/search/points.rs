//! Reads one number from each of very many items: first from the rows, then from the segments' columns.
//!
//! The rows' positions are remembered, so that an item that is sealed in between is not counted twice.

use std::collections::{HashMap, VecDeque};
use std::ops::ControlFlow;
use std::sync::Arc;

use ctxstore_schema::filter::index;
use ctxstore_schema::{Filter, NodeName};
use ctxstore_segment::Segment;
use tokio::task::JoinHandle;

use super::row_points::{self, Point};
use super::row_scan::RowScan;
use super::sealed::SealedMatches;
use super::{Budget, Criteria, SearchScope, SortKey, TimeRange};
use crate::model::{NodeId, Pos};
use crate::store::items::name_of;
use crate::store::items::segments::{SegmentInfo, Selector, keep_where};
use crate::store::{Result, Store, StoreError};

/// Segments are fetched together until they have this many items.
const ITEMS_AT_ONCE: u64 = 1 << 16;
const BATCHES_AT_ONCE: usize = 3;

/// Some items of one node in order of position, in columns of one length.
#[derive(Clone, Copy)]
pub(crate) struct Points<'a> {
    pub node: NodeId,
    pub times: &'a [i64],
    pub positions: &'a [Pos],
    /// NaN for an item that is to be left out.
    pub numbers: &'a [f64],
}

pub(super) struct PointSearch<'a> {
    pub store: &'a Store,
    pub scope: SearchScope<'a>,
    pub time_range: TimeRange,
    pub attribute: &'a str,
    pub filter: Option<&'a Filter>,
    pub budget: Budget,
}

impl PointSearch<'_> {
    pub async fn run(&self, mut take: impl FnMut(Points<'_>) -> ControlFlow<()> + Send) -> Result<()> {
        let mut taken: HashMap<NodeId, Vec<Pos>> = HashMap::new();
        let mut flow = ControlFlow::Continue(());
        let take_row = |Point { node, sort_key, number }| {
            taken.entry(node).or_default().push(sort_key.pos);
            flow = take(Points {
                node,
                times: &[sort_key.time],
                positions: &[sort_key.pos],
                numbers: &[number],
            });
            flow
        };
        self.read_rows(take_row).await?;
        if flow.is_break() {
            return Ok(());
        }
        taken.values_mut().for_each(|positions| positions.sort_unstable());
        self.budget.within(self.read_segments(&taken, take)).await
    }

    fn criteria(&self) -> Criteria<'_> {
        Criteria { filter: self.filter, ..Criteria::default() }
    }

    async fn read_rows(&self, mut take: impl FnMut(Point) -> ControlFlow<()> + Send) -> Result<()> {
        let Self { store, scope, time_range, attribute, budget, .. } = *self;
        if self.filter.is_none() {
            return row_points::points(store, scope, time_range, attribute, budget, take).await;
        }
        let mut scan = RowScan::new(store, scope, time_range, self.criteria(), usize::MAX, budget);
        while !scan.is_finished() {
            for entry in scan.next_matches().await? {
                let number = entry.item.attributes.get(attribute).and_then(index::number);
                let point = |number| Point { node: entry.node, sort_key: SortKey::from(&*entry), number };
                if number.is_some_and(|number| take(point(number)).is_break()) {
                    return Ok(());
                }
            }
        }
        Ok(())
    }

    async fn read_segments(
        &self,
        taken: &HashMap<NodeId, Vec<Pos>>,
        mut take: impl FnMut(Points<'_>) -> ControlFlow<()> + Send,
    ) -> Result<()> {
        let mut matches = SealedMatches::new(self.scope, self.time_range, self.criteria());
        taken.values().filter_map(|positions| positions.last()).for_each(|&row| matches.reach(row));
        let mut searcher = self.store.searcher().await?;
        let snapshot = searcher.enter_snapshot().await?;
        let mut infos = matches.segments(&searcher).all(&mut searcher).await?;
        infos.retain(|info| matches.admits(info));
        let mut summaries = searcher.summaries(&infos).await?.into_iter();
        infos.retain(|_| {
            summaries.next().is_some_and(|summary| {
                summary.has_number(self.attribute)
                    && matches.predicate().is_none_or(|predicate| summary.may_match(predicate))
            })
        });

        let mut budget = self.budget;
        let mut batches = in_batches(&infos).into_iter();
        let mut decoding = VecDeque::new();
        'segments: loop {
            while decoding.len() < BATCHES_AT_ONCE
                && let Some(batch) = batches.next()
            {
                let segments = searcher.segments(batch).await?;
                decoding.push_back((batch, self.decode_aside(batch, segments)?));
            }
            let Some((batch, decoded)) = decoding.pop_front() else { break };
            let decoded = decoded.await.map_err(|error| StoreError::Failed(error.to_string()))?;
            for (info, (segment, numbers)) in batch.iter().zip(decoded) {
                budget.check().await?;
                let damaged = |error| info.damaged(error);
                let Some(mut numbers) = numbers.map_err(damaged)? else { continue };
                let (times, positions) =
                    (segment.times().map_err(damaged)?, segment.positions().map_err(damaged)?);
                let mut mask = matches.select_unfiltered(info, &segment)?;
                let as_rows = taken.get(&info.node).map_or(&[][..], Vec::as_slice);
                let as_rows = &as_rows[as_rows.partition_point(|&pos| pos < info.first_pos)..];
                if as_rows.first().is_some_and(|&first| first <= info.last_pos) {
                    keep_where(&mut mask, positions, |pos| as_rows.binary_search(&pos).is_err());
                }
                leave_out(&mut numbers, &mask);
                if take(Points { node: info.node, times, positions, numbers: &numbers }).is_break() {
                    break 'segments;
                }
            }
        }
        searcher.leave_snapshot(snapshot).await
    }

    /// Decodes and filters on another thread, while this one adds up.
    fn decode_aside(
        &self,
        infos: &[SegmentInfo],
        segments: Vec<Arc<Segment>>,
    ) -> Result<JoinHandle<Vec<Decoded>>> {
        let names = infos
            .iter()
            .map(|info| name_of(&self.scope.state.catalog, info.node))
            .collect::<Result<Vec<_>>>()?;
        let (attribute, filter) = (self.attribute.to_owned(), self.filter.cloned());
        let decode = move |(segment, name): (Arc<Segment>, NodeName)| {
            let numbers = matching_numbers(&segment, &name, &attribute, filter.as_ref());
            (segment, numbers)
        };
        Ok(tokio::task::spawn_blocking(move || segments.into_iter().zip(names).map(decode).collect()))
    }
}

type Decoded = (Arc<Segment>, Numbers);
/// `None` if no item has the attribute as a number.
type Numbers = std::result::Result<Option<Vec<f64>>, ctxstore_segment::Error>;

fn matching_numbers(segment: &Segment, name: &NodeName, attribute: &str, filter: Option<&Filter>) -> Numbers {
    let Some(mut numbers) = segment.numbers(attribute)? else { return Ok(None) };
    if let Some(filter) = filter {
        leave_out(&mut numbers, &segment.matches(filter, name)?);
    }
    // The segment keeps them for the caller.
    segment.times()?;
    Ok(Some(numbers))
}

fn leave_out(numbers: &mut [f64], wanted: &[bool]) {
    if wanted.contains(&false) {
        numbers
            .iter_mut()
            .zip(wanted)
            .for_each(|(number, &wanted)| *number = if wanted { *number } else { f64::NAN });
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
