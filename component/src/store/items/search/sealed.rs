//! Which sealed items a search wants.

use ctxstore_schema::filter::index::IndexPredicate;
use ctxstore_segment::Segment;

use super::{Criteria, SearchScope, TimeRange};
use crate::model::{NodeId, Pos};
use crate::store::items::segments::{SegmentInfo, SegmentList, Selector, keep_where};
use crate::store::items::{Selection, name_of};
use crate::store::{Connection, Result};

/// In a subtree of more nodes, it is cheaper to pass over the segments of others than to name its leaves.
const NAMED_NODES: u64 = 256;

/// The served items of a scope and a time range that a filter matches. Other criteria only rule segments out.
pub(super) struct SealedMatches<'a> {
    scope: SearchScope<'a>,
    criteria: Criteria<'a>,
    predicate: Option<IndexPredicate>,
    time_range: TimeRange,
    leaves: Option<Vec<NodeId>>,
    /// Segments are read after rows. Beyond what the rows have shown, they could give an item without the rows that
    /// were published just before it, and a cursor would pass those for good.
    last_pos: Pos,
}

impl<'a> SealedMatches<'a> {
    pub fn new(scope: SearchScope<'a>, time_range: TimeRange, criteria: Criteria<'a>) -> Self {
        let predicate = criteria.predicate();
        let leaves = || scope.leaves().iter().map(|leaf| leaf.id).collect();
        Self {
            scope,
            criteria,
            time_range: time_range.narrowed(&predicate),
            predicate: (criteria.filter.is_some() || criteria.content_type.is_some()).then_some(predicate),
            leaves: scope.has_at_most(NAMED_NODES).then(leaves),
            last_pos: scope.state.head.pos,
        }
    }

    /// Also takes the items up to a row that has been read.
    pub fn reach(&mut self, row: Pos) {
        self.last_pos = self.last_pos.max(row);
    }

    /// Like [`Selector::select`], for a caller that applies the filter itself.
    pub fn select_unfiltered(&self, info: &SegmentInfo, segment: &Segment) -> Result<Vec<bool>> {
        let served = Selection { up_to: Some(self.last_pos), ..self.scope.served_in(info.node) };
        let mut mask = info.selected(segment, &served)?;
        let times = self.time_range.times();
        if !times.contains(info.times.start()) || !times.contains(info.times.end()) {
            keep_where(&mut mask, segment.times().map_err(|error| info.damaged(error))?, |time| {
                times.contains(&time)
            });
        }
        Ok(mask)
    }

    /// Those that may hold a match, and others.
    pub fn segments(&self, connection: &Connection) -> SegmentList {
        let (earliest, latest) = self.time_range.times().into_inner();
        SegmentList::of(connection, self.leaves.as_deref(), &Selection::default())
            .and("max_time >= ", Some(earliest))
            .and("min_time <= ", Some(latest))
            .expecting(self.leaves.as_ref().map_or(NAMED_NODES as usize, |leaves| 2 * leaves.len()))
    }
}

impl Selector for SealedMatches<'_> {
    fn admits(&self, info: &SegmentInfo) -> bool {
        self.scope.holds(info.node, info.last_pos)
    }

    fn predicate(&self) -> Option<&IndexPredicate> {
        self.predicate.as_ref()
    }

    fn select(&self, info: &SegmentInfo, segment: &Segment) -> Result<Vec<bool>> {
        let mut mask = self.select_unfiltered(info, segment)?;
        if let Some(filter) = self.criteria.filter.filter(|_| mask.contains(&true)) {
            let name = name_of(&self.scope.state.catalog, info.node)?;
            let matches = segment.matches(filter, &name).map_err(|error| info.damaged(error))?;
            keep_where(&mut mask, &matches, |matches| matches);
        }
        Ok(mask)
    }
}
