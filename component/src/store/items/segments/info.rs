//! The table `segments`: what is known of a segment without reading it.

use std::ops::RangeInclusive;

use bytes::Bytes;
use ctxstore_schema::Time;
use ctxstore_segment::Segment;

use crate::model::{NodeId, Pos};
use crate::store::items::Selection;
use crate::store::sql::{Row, Sql};
use crate::store::{Connection, Result, StoreError};

pub(super) const COLUMNS: &str = "id, node, first_pos, last_pos, min_created, min_time, max_time, \
    min_published, max_published, items, weight, removed";

const FIRST_PAGE: i64 = 4;
const LARGEST_PAGE: i64 = 4096;

/// The bounds cover removed items too. `items` and `accounted_bytes` do not.
#[derive(Clone, Debug)]
pub(in crate::store::items) struct SegmentInfo {
    pub id: i64,
    pub node: NodeId,
    pub first_pos: Pos,
    pub last_pos: Pos,
    /// The least key of `Order::Creation`.
    pub min_created: Pos,
    pub times: RangeInclusive<i64>,
    pub published: RangeInclusive<i64>,
    pub items: u64,
    pub accounted_bytes: u64,
    /// Runs of removed items, each as its first and last index in two bytes, the low one first.
    pub removed: Option<Bytes>,
}

impl SegmentInfo {
    /// Reads a row that begins with [`COLUMNS`].
    pub(super) fn of(row: &Row) -> Result<Self> {
        Ok(Self {
            id: row.int(0)?,
            node: NodeId(row.int(1)?),
            first_pos: row.int(2)?,
            last_pos: row.int(3)?,
            min_created: row.int(4)?,
            times: row.int(5)?..=row.int(6)?,
            published: row.int(7)?..=row.int(8)?,
            items: row.int(9)?.unsigned_abs(),
            accounted_bytes: row.int(10)?.unsigned_abs(),
            removed: row.bytes_or_null(11)?.map(Bytes::copy_from_slice),
        })
    }

    pub fn damaged(&self, cause: impl ToString) -> StoreError {
        let span = [self.times.start(), self.times.end()].map(|&micros| Time::from_micros(micros));
        StoreError::DamagedSegment { id: self.id, span, cause: cause.to_string() }
    }

    fn removed_runs(&self) -> impl Iterator<Item = RangeInclusive<usize>> {
        let (runs, _) = self.removed.as_deref().unwrap_or_default().as_chunks::<4>();
        let index = |low, high| usize::from(u16::from_le_bytes([low, high]));
        runs.iter().map(move |&[a, b, c, d]| index(a, b)..=index(c, d))
    }

    pub fn removed_count(&self) -> u64 {
        self.removed_runs().map(|run| run.count() as u64).sum()
    }

    pub fn is_removed(&self, index: usize) -> bool {
        self.removed_runs().any(|run| run.contains(&index))
    }

    /// For each item of the segment, whether it has not been removed.
    pub fn remaining(&self, segment: &Segment) -> Result<Vec<bool>> {
        let mut mask = vec![true; segment.len()];
        for run in self.removed_runs() {
            mask.get_mut(run).ok_or_else(|| self.damaged("it lacks an item that was removed"))?.fill(false);
        }
        Ok(mask)
    }

    /// The opposite of [`SegmentInfo::remaining`].
    pub(super) fn encode_removed(remaining: &[bool]) -> Bytes {
        let mut runs = Vec::new();
        let mut start = 0;
        for run in remaining.chunk_by(|a, b| a == b) {
            if !run[0] {
                runs.extend([start, start + run.len() - 1].map(|index| (index as u16).to_le_bytes()));
            }
            start += run.len();
        }
        runs.into_flattened().into()
    }

    /// Whether the selection takes all of its items. Sealed items have no expiry time of their own.
    pub fn lies_within(&self, selection: &Selection) -> bool {
        let (positions, published) = (selection.positions(), selection.published());
        selection.publisher.is_none()
            && [self.first_pos, self.last_pos].iter().all(|pos| positions.contains(pos))
            && [self.published.start(), self.published.end()].into_iter().all(|time| published.contains(time))
    }

    /// For each item of the segment, whether it remains and the selection takes it.
    pub fn selected(&self, segment: &Segment, selection: &Selection) -> Result<Vec<bool>> {
        let mut mask = self.remaining(segment)?;
        if self.lies_within(selection) {
            return Ok(mask);
        }
        let damaged = |error| self.damaged(error);
        let (positions, published) = (selection.positions(), selection.published());
        keep_where(&mut mask, segment.positions().map_err(damaged)?, |pos| positions.contains(&pos));
        if selection.published_from.or(selection.published_to).is_some() {
            keep_where(&mut mask, segment.published().map_err(damaged)?, |time| published.contains(&time));
        }
        if let Some(publisher) = &selection.publisher {
            keep_where(&mut mask, &segment.published_by(publisher.as_str()).map_err(damaged)?, |by| by);
        }
        Ok(mask)
    }
}

pub(in crate::store::items) fn keep_where<T: Copy>(
    mask: &mut [bool],
    column: &[T],
    keep: impl Fn(T) -> bool,
) {
    mask.iter_mut().zip(column).for_each(|(kept, &value)| *kept &= keep(value));
}

/// Lists segments in pages that grow, since most readers need only the first few. Use it within one transaction.
pub(in crate::store::items) struct SegmentList {
    select: Sql,
    listed: i64,
    /// `None` at the end.
    page: Option<i64>,
}

impl SegmentList {
    /// The segments of these nodes, or of any, that may hold items of the selection. Its own `node` is not read.
    pub fn of(connection: &Connection, nodes: Option<&[NodeId]>, selection: &Selection) -> Self {
        let select = connection
            .sql(&format!("SELECT {COLUMNS} FROM segments"))
            .bind(" WHERE last_pos > ", selection.above)
            .bind_some(" AND first_pos <= ", selection.up_to)
            .bind_some(" AND max_published >= ", selection.published_from.map(Time::micros))
            .bind_some(" AND min_published <= ", selection.published_to.map(Time::micros));
        let select = match nodes {
            Some(nodes) => select.any_of(" AND node", nodes.iter().map(|node| node.0).collect()),
            None => select,
        };
        Self { select, listed: 0, page: Some(FIRST_PAGE) }
    }

    /// Adds the condition that a comparison such as `max_time >= ` holds with the value, if there is one.
    pub fn and(self, comparison: &str, value: Option<i64>) -> Self {
        Self { select: self.select.bind_some(&format!(" AND {comparison}"), value), ..self }
    }

    /// The order must be total, and be given last.
    pub fn ordered_by(self, order: &str) -> Self {
        Self { select: self.select.push(" ORDER BY ").push(order), ..self }
    }

    /// Begins with pages of at least this size.
    pub fn expecting(self, segments: usize) -> Self {
        Self { page: Some((segments as i64).clamp(FIRST_PAGE, LARGEST_PAGE)), ..self }
    }

    /// Empty at the end.
    pub async fn next_page(&mut self, connection: &mut Connection) -> Result<Vec<SegmentInfo>> {
        let Some(page) = self.page else { return Ok(Vec::new()) };
        let select = self.select.clone().bind(" LIMIT ", page).bind(" OFFSET ", self.listed);
        let rows = connection.fetch(select).await?;
        self.listed += page;
        self.page = (rows.len() as i64 == page).then_some(LARGEST_PAGE.min(8 * page));
        rows.iter().map(SegmentInfo::of).collect()
    }

    /// All of them, in one statement.
    pub async fn all(self, connection: &mut Connection) -> Result<Vec<SegmentInfo>> {
        connection.fetch(self.select).await?.iter().map(SegmentInfo::of).collect()
    }
}
