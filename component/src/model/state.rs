//! A snapshot of everything but the items.
//!
//! Applying the same steps to the same state gives the same state, on every instance.

use std::sync::{Arc, LazyLock};

use ctxstore_schema::Time;
use imbl::{OrdMap, OrdSet};
use serde::{Deserialize, Serialize};

use super::{
    Bookmark, Catalog, Cursor, Entry, Key, NodeCounters, NodeId, Pos, Record, Restore, SavedState,
    SavedStateKey, Step, SubId, TreeDeletion,
};

/// The store's counters: the one row that every writer locks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Head {
    /// The number of commits so far.
    pub batch: i64,
    /// The last position given to an item.
    pub pos: Pos,
    /// The last number given to a node.
    pub node: i64,
}

impl Head {
    /// The cursor of a stream that starts at this moment.
    pub fn cursor(self) -> Cursor {
        Cursor { pos: self.pos, gaps_reported: self.batch }
    }
}

/// Everything but the items, at one moment. What changes with every publish or acknowledgement
/// stands apart from the catalog, so that an unchanged catalog can be told by its address.
#[derive(Clone, Default)]
pub(crate) struct State {
    pub head: Head,
    pub restores: Arc<[Restore]>,
    pub catalog: Arc<Catalog>,
    /// A deleted node keeps its counters until its rows are gone.
    counters: OrdMap<NodeId, Arc<NodeCounters>>,
    unswept: OrdSet<NodeId>,
    /// Of durable subscriptions and of processors.
    bookmarks: OrdMap<SubId, Bookmark>,
    saved_states: OrdMap<(SubId, SavedStateKey), Arc<SavedState>>,
    pub leases: OrdMap<SubId, Time>,
    /// See [`Record::Erasure`].
    pub erasures: OrdSet<SubId>,
    pub deletions: OrdMap<SubId, TreeDeletion>,
    /// See [`Record::ClockJump`].
    pub clock_jump: Option<Time>,
}

impl State {
    pub fn counters(&self, node: NodeId) -> &NodeCounters {
        static EMPTY: LazyLock<NodeCounters> = LazyLock::new(NodeCounters::default);
        self.counters.get(&node).map_or(&EMPTY, Arc::as_ref)
    }

    pub fn all_counters(&self) -> impl Iterator<Item = (NodeId, &NodeCounters)> {
        self.counters.iter().map(|(node, counters)| (*node, counters.as_ref()))
    }

    pub fn unswept(&self) -> impl Iterator<Item = NodeId> + '_ {
        self.unswept.iter().copied()
    }

    pub fn bookmark(&self, id: &str) -> Option<Bookmark> {
        self.bookmarks.get(id).copied()
    }

    pub fn saved_state(&self, owner: &SubId, key: SavedStateKey) -> Option<&SavedState> {
        self.saved_states.get(&(owner.clone(), key)).map(Arc::as_ref)
    }

    pub fn saved_states<'a>(
        &'a self,
        owner: &'a SubId,
    ) -> impl Iterator<Item = (&'a SavedStateKey, &'a SavedState)> {
        let all = self.saved_states.range((owner.clone(), SavedStateKey::Stats)..);
        all.take_while(move |((id, _), _)| id == owner)
            .map(|((_, key), saved_state)| (key, saved_state.as_ref()))
    }

    /// Whether a row may be served: its node exists, and it is neither below the floor nor expired.
    pub fn serves(&self, entry: &Entry, now: Time) -> bool {
        let node = self.catalog.node(entry.node);
        node.is_some_and(|node| entry.pos > self.counters(node.id).floor && !node.has_expired(entry, now))
    }

    pub fn apply(&mut self, step: Step) {
        match step {
            Step::Put(Record::Counters(node, counters)) => {
                if counters.unswept {
                    self.unswept.insert(node);
                } else if self.unswept.contains(&node) {
                    self.unswept.remove(&node);
                }
                self.counters.insert(node, counters);
            }
            Step::Remove(Key::Counters(node)) => {
                self.unswept.remove(&node);
                self.counters.remove(&node);
            }
            Step::Put(Record::Bookmark(id, bookmark)) => drop(self.bookmarks.insert(id, bookmark)),
            Step::Remove(Key::Bookmark(id)) => drop(self.bookmarks.remove(&id)),
            Step::Put(Record::SavedState(id, key, saved_state)) => {
                drop(self.saved_states.insert((id, key), saved_state))
            }
            Step::Remove(Key::SavedState(id, key)) => drop(self.saved_states.remove(&(id, key))),
            Step::Put(Record::Lease(id, end)) => drop(self.leases.insert(id, end)),
            Step::Remove(Key::Lease(id)) => drop(self.leases.remove(&id)),
            Step::Put(Record::Erasure(id)) => drop(self.erasures.insert(id)),
            Step::Remove(Key::Erasure(id)) => drop(self.erasures.remove(&id)),
            Step::Put(Record::Deletion(deletion)) => {
                drop(self.deletions.insert(deletion.id.clone(), deletion))
            }
            Step::Remove(Key::Deletion(id)) => drop(self.deletions.remove(&id)),
            Step::Put(Record::ClockJump(time)) => self.clock_jump = Some(time),
            Step::Remove(Key::ClockJump) => self.clock_jump = None,
            Step::Put(record) => Arc::make_mut(&mut self.catalog).put(record),
            Step::Remove(key) => Arc::make_mut(&mut self.catalog).remove(&key),
            Step::Announce(..) | Step::Segment(_) | Step::Relay(..) => {}
        }
    }
}
