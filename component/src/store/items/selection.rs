//! How a caller says which of a node's items it wants, and in which order.

use std::ops::RangeInclusive;

use ctxstore_schema::Time;
use jid::BareJid;

use crate::model::{Entry, Node, NodeCounters, NodeId, Pos};

/// Which items of one node.
#[derive(Clone, Debug, Default)]
pub(crate) struct Selection {
    pub node: NodeId,
    /// Only positions after this one.
    pub above: Pos,
    pub up_to: Option<Pos>,
    /// Leaves out what has an expiry time at or before this.
    pub unexpired_at: Option<Time>,
    pub published_from: Option<Time>,
    pub published_to: Option<Time>,
    pub publisher: Option<BareJid>,
}

impl Selection {
    /// The rows that count as the node's items, expired ones included.
    pub fn counted(node: NodeId, counters: &NodeCounters) -> Self {
        Self { node, above: counters.floor, ..Self::default() }
    }

    /// The items that may be served.
    pub fn served(node: &Node, counters: &NodeCounters, now: Time) -> Self {
        let aged = node.age_limit(now).map(Time::micros).filter(|&limit| limit >= counters.min_published);
        Self {
            unexpired_at: (counters.expiring > 0).then_some(now),
            published_from: aged.map(|limit| Time::from_micros(limit + 1)),
            ..Self::counted(node.id, counters)
        }
    }

    pub(super) fn positions(&self) -> RangeInclusive<Pos> {
        self.above.saturating_add(1)..=self.up_to.unwrap_or(Pos::MAX)
    }

    /// In microseconds.
    pub(super) fn published(&self) -> RangeInclusive<i64> {
        self.published_from.map_or(i64::MIN, Time::micros)..=self.published_to.map_or(i64::MAX, Time::micros)
    }

    /// Whether it is all the items that the node's counters include.
    pub fn is_whole(&self) -> bool {
        let times = [self.unexpired_at, self.published_from, self.published_to];
        times.iter().all(Option::is_none) && self.up_to.is_none() && self.publisher.is_none()
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Order {
    /// A replaced item is the newest.
    #[default]
    Publication,
    /// A replaced item keeps its place.
    Creation,
    /// By the time of observation. Items may share a time, so it cannot be paged by keys.
    Observation,
}

impl Order {
    /// What [`Range::beyond`] is compared with.
    pub fn key(self, entry: &Entry) -> Pos {
        entry.first_pos.filter(|_| self == Self::Creation).unwrap_or(entry.pos)
    }
}

/// A page of a selection.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Range {
    pub order: Order,
    pub descending: bool,
    /// Begins after the item with this [`Order::key`].
    pub beyond: Option<Pos>,
    pub skip: u64,
    pub limit: u64,
}

impl Range {
    pub fn oldest(limit: u64) -> Self {
        Self { limit, ..Self::default() }
    }

    pub fn newest(limit: u64) -> Self {
        Self { limit, descending: true, ..Self::default() }
    }
}

/// What some items add up to.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct ItemTotals {
    pub items: u64,
    pub bytes: u64,
    pub expiring: u64,
}
