//! The items that a batch has looked up or written, by id, so that a command sees the writes of those before it.
//!
//! Most batches never ask for an id that they have added. So added items are only listed, until somebody asks.

use std::sync::Arc;

use ctxstore_schema::ItemId;
use foldhash::HashMap;

use crate::model::{Entry, NodeId, SegmentItems};

pub(super) type ItemKey = (NodeId, ItemId);

/// `None` if the node is known to lack the id.
type Known = Option<Arc<Entry>>;

#[derive(Default)]
pub(super) struct KnownItems {
    by_key: HashMap<ItemKey, Known>,
    /// Added, and newer than all in `by_key`.
    listed: Vec<Arc<Entry>>,
    /// How many of those were added by finished commands.
    kept: usize,
    /// What the running command has displaced from `by_key`.
    displaced: Vec<(ItemKey, Option<Known>)>,
    /// Segments of finished commands, until somebody asks for an id in their range.
    segments: Vec<Arc<SegmentItems>>,
    /// Those of the running command, which cannot ask for them.
    running_segments: Vec<Arc<SegmentItems>>,
}

fn key_of(entry: &Entry) -> ItemKey {
    (entry.node, entry.item.id.clone())
}

fn spans(items: &SegmentItems, (node, id): &ItemKey) -> bool {
    items.node == *node && items.ids.contains(id)
}

fn keyed(items: &SegmentItems) -> impl Iterator<Item = (ItemKey, Known)> {
    items.entries().iter().map(|entry| (key_of(entry), Some(entry.clone())))
}

impl KnownItems {
    /// `None` if only the database can tell.
    pub fn get(&mut self, key: &ItemKey) -> Option<Known> {
        self.index_listed();
        self.index_segments_around(key);
        self.by_key.get(key).cloned()
    }

    /// Notes the database's answer about keys that [`KnownItems::get`] did not know.
    pub fn learn(&mut self, asked: Vec<ItemKey>, found: Vec<Arc<Entry>>) {
        self.by_key.extend(asked.into_iter().map(|key| (key, None)));
        self.by_key.extend(found.into_iter().map(|entry| (key_of(&entry), Some(entry))));
    }

    pub fn add(&mut self, entry: Arc<Entry>) {
        self.listed.push(entry);
    }

    /// Its ids are new to its node.
    pub fn add_segment(&mut self, items: Arc<SegmentItems>) {
        self.running_segments.push(items);
    }

    pub fn remove(&mut self, entry: &Entry) {
        self.index_listed();
        self.index_segments_around(&key_of(entry));
        let before = self.by_key.insert(key_of(entry), None);
        self.displaced.push((key_of(entry), before));
    }

    fn index_segments_around(&mut self, key: &ItemKey) {
        for items in self.segments.extract_if(.., |items| spans(items, key)) {
            self.by_key.extend(keyed(&items));
        }
    }

    fn index_listed(&mut self) {
        let kept = std::mem::take(&mut self.kept);
        for (place, entry) in self.listed.drain(..).enumerate() {
            let key = key_of(&entry);
            let before = self.by_key.insert(key.clone(), Some(entry));
            if place >= kept {
                self.displaced.push((key, before));
            }
        }
    }

    /// Makes the running command's changes final.
    pub fn keep(&mut self) {
        self.kept = self.listed.len();
        self.displaced.clear();
        for items in self.running_segments.drain(..) {
            // One of its ids may be noted as missing.
            if self.by_key.keys().any(|key| spans(&items, key)) {
                self.by_key.extend(keyed(&items));
            } else {
                self.segments.push(items);
            }
        }
    }

    /// Takes the running command's changes back.
    pub fn undo(&mut self) {
        self.listed.truncate(self.kept);
        self.running_segments.clear();
        for (key, before) in self.displaced.drain(..).rev() {
            match before {
                Some(known) => self.by_key.insert(key, known),
                None => self.by_key.remove(&key),
            };
        }
    }
}

#[cfg(test)]
mod tests {
    use ctxstore_schema::{Item, Time};

    use super::*;

    fn entry(id: &str) -> Arc<Entry> {
        let item =
            Item::new("a".parse().unwrap(), id.parse().unwrap(), 1, Time::default(), "b".parse().unwrap());
        Arc::new(Entry::new(NodeId(1), 1, item))
    }

    #[test]
    fn undoing_forgets_the_running_command_alone_whether_or_not_it_asked() {
        for asks in [false, true] {
            let mut known = KnownItems::default();
            known.add(entry("kept"));
            known.keep();
            known.add(entry("undone"));
            if asks {
                known.remove(&entry("kept"));
            }
            known.undo();
            assert!(known.get(&key_of(&entry("kept"))).flatten().is_some());
            assert!(known.get(&key_of(&entry("undone"))).is_none());
        }
    }
}
