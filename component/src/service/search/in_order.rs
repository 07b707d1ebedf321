//! Puts each node's points in order of time, holding no more of them than overlap.

use std::collections::BTreeMap;

use crate::model::{NodeId, Reading};
use crate::store::{Points, SortKey};

/// A node's first run has this many readings unless it is also the last, so that it shows the node's usual gap.
const FIRST_RUN: usize = 1000;

/// Readings of one node, in order, and after all that were given before.
pub(super) struct Run<'a> {
    pub node: NodeId,
    pub readings: &'a [Reading],
}

#[derive(Default)]
pub(super) struct InOrder {
    waiting: BTreeMap<NodeId, Vec<(SortKey, f64)>>,
    /// The node whose segments are coming.
    current: Option<NodeId>,
    ready: Vec<Reading>,
}

impl InOrder {
    pub fn add(&mut self, points: Points<'_>, mut take: impl FnMut(Run<'_>)) {
        let Points { node, sealed_from, times, positions, numbers } = points;
        if let Some(from) = sealed_from {
            match self.current.replace(node) {
                Some(finished) if finished != node => self.give(finished, i64::MAX, 0, &mut take),
                _ => self.give(node, from, FIRST_RUN, &mut take),
            }
        }
        let all = times.iter().zip(positions).zip(numbers).filter(|(_, number)| !number.is_nan());
        self.waiting
            .entry(node)
            .or_default()
            .extend(all.map(|((&time, &pos), &number)| (SortKey { time, pos }, number)));
    }

    pub fn finish(mut self, mut take: impl FnMut(Run<'_>)) {
        while let Some(&node) = self.waiting.keys().next() {
            self.give(node, i64::MAX, 0, &mut take);
        }
    }

    /// Gives the node's readings before a time, if there are at least `least`.
    fn give(&mut self, node: NodeId, before: i64, least: usize, mut take: impl FnMut(Run<'_>)) {
        let Some(mut waiting) = self.waiting.remove(&node) else { return };
        waiting.sort_by_key(|(key, _)| *key);
        let count = waiting.partition_point(|(key, _)| key.time < before);
        if count >= least.max(1) {
            self.ready.clear();
            self.ready.extend(waiting.drain(..count).map(|(key, value)| Reading { time: key.time, value }));
            take(Run { node, readings: &self.ready });
        }
        if before < i64::MAX {
            self.waiting.insert(node, waiting);
        }
    }
}
