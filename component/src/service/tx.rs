//! The batch being written: the state as the commands so far have left it, and their writes.
//!
//! A command changes `state` at once, but its writes wait in `running` until it has succeeded. So undoing a command
//! needs no help from the database: it restores a [`Savepoint`] and drops those writes.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use ctxstore_schema::{ItemId, NodeChange, Time};

use super::audit::ReadLog;
use super::clock::Clock;
use super::known_items::{ItemKey, KnownItems};
use super::{Access, Actor, ErrorKind, Result, Service, Settings};
use crate::model::{
    Catalog, Entry, Event, EventBuilder, EventKind, Key, Node, NodeCounters, NodeId, Record, SegmentItems,
    State, Step,
};
use crate::store::{CHUNK_BYTES, Connection, ItemStore, NewSegment, Write};

/// How long content outlives its item, so that deliveries and downloads under way can finish.
pub(super) const BLOB_GRACE: Duration = Duration::from_secs(60);

const ROW_BYTES: u64 = 300;

pub(crate) struct Tx<'a> {
    pub state: State,
    pub now: Time,
    pub settings: &'a Settings,
    read_log: &'a ReadLog,
    clock: &'a Clock,
    /// For the caller of the running command.
    warnings: Vec<String>,
    /// Nodes that may hold more than `max_items`. They are trimmed together.
    pub(super) overfull: BTreeSet<NodeId>,
    connection: &'a mut Connection,
    steps: Vec<Step>,
    events: EventBuilder,
    /// Writes of finished commands that the database has not seen yet.
    finished: Vec<Write>,
    /// Writes of the running command.
    running: Vec<Write>,
    has_written: bool,
    /// The bytes of the disk that new items and nodes may still take.
    pub(super) room: u64,
    /// Whether the running command asked for more.
    pub(super) lacks_room: bool,
    known: KnownItems,
    /// The state before the batch. Every item written since is in `known`.
    before: State,
}

/// The point to which a failed command is undone.
pub(super) struct Savepoint {
    state: State,
    steps: usize,
    events: usize,
    room: u64,
}

/// A batch that is in the open transaction and needs only its commit.
pub(super) struct Written {
    pub state: State,
    pub steps: Vec<Step>,
    pub events: Vec<Arc<Event>>,
}

impl<'a> Tx<'a> {
    pub(super) fn new(mut state: State, service: &'a Service, connection: &'a mut Connection) -> Self {
        state.head.batch += 1;
        Self {
            before: state.clone(),
            state,
            now: Time::now(),
            settings: service.settings(),
            read_log: &service.0.read_log,
            clock: &service.0.clock,
            warnings: Vec::new(),
            overfull: BTreeSet::new(),
            connection,
            steps: Vec::new(),
            events: EventBuilder::default(),
            finished: Vec::new(),
            running: Vec::new(),
            has_written: false,
            room: u64::MAX,
            lacks_room: false,
            known: KnownItems::default(),
        }
    }

    pub fn access(&self) -> Access<'_> {
        Access { settings: self.settings, catalog: &self.state.catalog, read_log: self.read_log }
    }

    /// Call it before adding an item or a node of this size. It fails if that would take the disk's reserve.
    pub(super) fn take_room(&mut self, bytes: usize) -> Result<()> {
        // All is written twice, to the log and to the file, and a row has indexes.
        let left = self.room.checked_sub(2 * (bytes as u64 + ROW_BYTES));
        self.lacks_room = left.is_none();
        self.room = left.ok_or_else(super::disk::full)?;
        Ok(())
    }

    /// Whether what is too old by now may be removed.
    pub(super) fn clock_is_trusted(&self) -> bool {
        self.clock.is_trusted(&self.state, self.now)
    }

    /// The rules, applied to an earlier catalog.
    pub(super) fn access_under<'c>(&self, catalog: &'c Catalog) -> Access<'c>
    where
        'a: 'c,
    {
        Access { settings: self.settings, catalog, read_log: self.read_log }
    }

    /// The node as the commands so far have left it.
    pub(super) fn node(&self, id: NodeId) -> Result<Arc<Node>> {
        self.state
            .catalog
            .node(id)
            .cloned()
            .ok_or_else(|| ErrorKind::NodeNotFound.because("the node has been deleted"))
    }

    /// Adds a sentence to the next [`Tx::report`] of the running command.
    pub(super) fn warn(&mut self, warning: String) {
        self.warnings.push(warning);
    }

    /// The node as the actor sees it, with the warnings so far.
    pub(super) fn report(&mut self, actor: &Actor, node: &Node) -> NodeChange {
        let mut change = NodeChange::from(self.access().describe(actor, node, &self.state));
        change.warnings = std::mem::take(&mut self.warnings);
        change
    }

    pub fn put(&mut self, record: Record) {
        self.step(Step::Put(record));
    }

    pub fn remove(&mut self, key: Key) {
        self.step(Step::Remove(key));
    }

    pub fn announce(&mut self, node: NodeId, kind: EventKind) {
        self.step(Step::Announce(node, kind));
    }

    /// Like [`Tx::announce`], for a caller that has the node as the catalog holds it.
    pub(super) fn announce_on(&mut self, node: &Arc<Node>, kind: EventKind) {
        self.events.announce(Some(node.clone()), kind.clone());
        self.steps.push(Step::Announce(node.id, kind));
    }

    pub(super) fn step(&mut self, step: Step) {
        self.events.apply(&mut self.state, step.clone());
        self.steps.push(step);
    }

    pub fn counters(&self, node: NodeId) -> NodeCounters {
        self.state.counters(node).clone()
    }

    pub fn put_counters(&mut self, node: NodeId, counters: NodeCounters) {
        self.put(Record::Counters(node, Arc::new(counters)));
    }

    pub(super) fn write(&mut self, write: Write) {
        self.running.push(write);
    }

    pub(super) fn insert_row(&mut self, entry: Arc<Entry>) {
        self.known.add(entry.clone());
        self.write(Write::Insert(entry));
    }

    /// Adds items that precede all that the running command has otherwise added to their nodes.
    pub(super) fn insert_segments(&mut self, segments: Vec<(NewSegment, Arc<SegmentItems>)>) {
        if segments.is_empty() {
            return;
        }
        let (stored, items): (_, Vec<_>) = segments.into_iter().unzip();
        self.running.insert(0, Write::Segments(stored));
        for items in items {
            self.known.add_segment(items.clone());
            self.steps.push(Step::Segment(items));
        }
    }

    /// Deletes a row. Its content goes too, unless the caller passes it on to another item.
    pub(super) fn delete_row(&mut self, entry: Arc<Entry>) {
        self.known.remove(&entry);
        if let Some(blob) = entry.blob {
            self.write(Write::ReleaseBlob(blob, self.now.plus(BLOB_GRACE)));
        }
        self.write(Write::Delete(entry));
    }

    /// The row of an id, even if it is dead or expired.
    pub async fn row(&mut self, node: NodeId, id: &ItemId) -> Result<Option<Arc<Entry>>> {
        let key = (node, id.clone());
        if let Some(row) = self.known.get(&key) {
            return Ok(row);
        }
        if self.is_surely_new(&key) {
            return Ok(None);
        }
        self.fetch_rows(vec![key.clone()]).await?;
        Ok(self.known.get(&key).flatten())
    }

    /// Whether the id is a timestamp later than any in its node before the batch, so that no query can find it.
    fn is_surely_new(&self, (node, id): &ItemKey) -> bool {
        Time::recognize(id.as_str())
            .is_some_and(|stamp| stamp.micros() > self.before.counters(*node).latest_stamp())
    }

    /// Looks many ids up in one query, for [`Tx::row`] to find.
    pub(super) async fn fetch_rows(&mut self, mut keys: Vec<ItemKey>) -> Result<()> {
        keys.retain(|key| !self.is_surely_new(key) && self.known.get(key).is_none());
        let found = self.connection.items_by_id(&self.state.catalog, &keys).await?;
        self.known.learn(keys, found);
        Ok(())
    }

    /// The whole content of a row that an earlier command wrote. Only for content known to be modest.
    pub async fn content_of(&mut self, entry: &Entry) -> Result<Option<Bytes>> {
        let Some(blob) = entry.blob else { return Ok(entry.item.content.clone()) };
        let mut content = Vec::new();
        for n in 0..entry.item.size.div_ceil(CHUNK_BYTES as u64) {
            content.extend(self.database().await?.chunk(blob, n as i64).await?.unwrap_or_default());
        }
        Ok(Some(content.into()))
    }

    /// The database, with the writes of all earlier commands but none of the running one.
    pub async fn database(&mut self) -> Result<&mut Connection> {
        if !self.finished.is_empty() {
            self.has_written = true;
            self.connection.write(std::mem::take(&mut self.finished)).await?;
        }
        Ok(self.connection)
    }

    pub(super) fn savepoint(&self) -> Savepoint {
        Savepoint {
            state: self.state.clone(),
            steps: self.steps.len(),
            events: self.events.len(),
            room: self.room,
        }
    }

    /// Makes the running command's writes final.
    pub(super) fn keep(&mut self) {
        self.finished.append(&mut self.running);
        self.lacks_room = false;
        self.known.keep();
        self.warnings.clear();
    }

    pub(super) fn undo(&mut self, savepoint: Savepoint) {
        self.state = savepoint.state;
        (self.room, self.lacks_room) = (savepoint.room, false);
        self.steps.truncate(savepoint.steps);
        self.events.truncate(savepoint.events);
        self.running.clear();
        self.warnings.clear();
        self.known.undo();
    }

    /// Sends everything to the database. `None` if the batch changed nothing.
    pub(super) async fn finish(mut self) -> Result<Option<Written>> {
        self.database().await?;
        if self.steps.is_empty() && !self.has_written {
            return Ok(None);
        }
        self.connection.save_records(&self.steps).await?;
        Ok(Some(Written { events: self.events.finish(&self.state), state: self.state, steps: self.steps }))
    }
}
