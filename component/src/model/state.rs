use std::sync::{Arc, LazyLock};

use ctxstore_schema::Time;
use imbl::{OrdMap, OrdSet};
use serde::{Deserialize, Serialize};

use super::{Bookmark, Catalog, Cursor, Entry, Key, Memo, MemoKey, NodeId, Pos, Record, Step, SubId, Tally};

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
        Cursor { pos: self.pos, told: self.batch }
    }
}

/// Everything but the items, at one moment. What changes with every publish or acknowledgement
/// stands apart from the catalog, so that an unchanged catalog can be told by its address.
#[derive(Clone, Default)]
pub(crate) struct State {
    pub head: Head,
    pub catalog: Arc<Catalog>,
    /// A deleted node keeps its tally until its rows are gone.
    tallies: OrdMap<NodeId, Arc<Tally>>,
    unswept: OrdSet<NodeId>,
    /// Of durable subscriptions and of processors.
    bookmarks: OrdMap<SubId, Bookmark>,
    memos: OrdMap<(SubId, MemoKey), Arc<Memo>>,
    pub leases: OrdMap<SubId, Time>,
}

impl State {
    pub fn tally(&self, node: NodeId) -> &Tally {
        static EMPTY: LazyLock<Tally> = LazyLock::new(Tally::default);
        self.tallies.get(&node).map_or(&EMPTY, Arc::as_ref)
    }

    pub fn unswept(&self) -> impl Iterator<Item = NodeId> + '_ {
        self.unswept.iter().copied()
    }

    pub fn bookmark(&self, id: &str) -> Option<Bookmark> {
        self.bookmarks.get(id).copied()
    }

    pub fn memo(&self, owner: &SubId, key: MemoKey) -> Option<&Memo> {
        self.memos.get(&(owner.clone(), key)).map(Arc::as_ref)
    }

    pub fn memos<'a>(&'a self, owner: &'a SubId) -> impl Iterator<Item = (&'a MemoKey, &'a Memo)> {
        let all = self.memos.range((owner.clone(), MemoKey::Stats)..);
        all.take_while(move |((id, _), _)| id == owner).map(|((_, key), memo)| (key, memo.as_ref()))
    }

    /// Whether a row may be served: its node exists, and it is neither below the floor nor expired.
    pub fn serves(&self, entry: &Entry, now: Time) -> bool {
        let node = self.catalog.node(entry.node);
        node.is_some_and(|node| entry.pos > self.tally(node.id).floor && !node.has_expired(entry, now))
    }

    pub fn apply(&mut self, step: Step) {
        match step {
            Step::Put(Record::Tally(node, tally)) => {
                if tally.unswept {
                    self.unswept.insert(node);
                } else if self.unswept.contains(&node) {
                    self.unswept.remove(&node);
                }
                self.tallies.insert(node, tally);
            }
            Step::Remove(Key::Tally(node)) => {
                self.unswept.remove(&node);
                self.tallies.remove(&node);
            }
            Step::Put(Record::Bookmark(id, bookmark)) => drop(self.bookmarks.insert(id, bookmark)),
            Step::Remove(Key::Bookmark(id)) => drop(self.bookmarks.remove(&id)),
            Step::Put(Record::Memo(id, key, memo)) => drop(self.memos.insert((id, key), memo)),
            Step::Remove(Key::Memo(id, key)) => drop(self.memos.remove(&(id, key))),
            Step::Put(Record::Lease(id, end)) => drop(self.leases.insert(id, end)),
            Step::Remove(Key::Lease(id)) => drop(self.leases.remove(&id)),
            Step::Put(record) => Arc::make_mut(&mut self.catalog).put(record),
            Step::Remove(key) => Arc::make_mut(&mut self.catalog).remove(&key),
            Step::Announce(..) | Step::Relay(..) => {}
        }
    }
}
