//! Hands each commit's events to the readers of their nodes, and never waits for one.
//!
//! Each reader has a mailbox of bounded size. One that would overflow is emptied and marked, and its reader then
//! catches up from the database. So a slow consumer costs neither a publisher's time nor unbounded memory.

use std::collections::{HashMap, VecDeque};
use std::hash::Hash;
use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard};
use tokio::sync::Notify;
use tokio::sync::broadcast::error::RecvError;

use crate::model::{Commit, Event, EventKind, NodeId, SubId};
use crate::service::Commits;

/// The [`Event::memory_bytes`] that may wait for one reader. Beyond it, the reader reads the database instead.
const MAILBOX_BYTES: usize = 16 << 20;

/// The events of one commit under one node, shared by all its readers.
pub(super) type EventBatch = Arc<Vec<Arc<Event>>>;

#[derive(Default)]
pub(super) struct Waiting {
    pub batches: VecDeque<(EventBatch, usize)>,
    bytes: usize,
    /// Events were dropped.
    pub overflowed: bool,
}

impl Waiting {
    pub fn take(&mut self) -> Option<EventBatch> {
        let (events, bytes) = self.batches.pop_front()?;
        self.bytes -= bytes;
        Some(events)
    }

    fn overflow(&mut self) {
        *self = Self { overflowed: true, ..Self::default() };
    }
}

#[derive(Default)]
pub(super) struct Mailbox {
    waiting: Mutex<Waiting>,
    /// Notified of events, for a possible loss of rights, and for an acknowledgement.
    pub notify: Notify,
}

impl Mailbox {
    pub fn open(&self) -> MutexGuard<'_, Waiting> {
        self.waiting.lock()
    }

    fn post(&self, events: &EventBatch, bytes: usize) {
        let mut waiting = self.open();
        if waiting.overflowed {
            return;
        }
        if waiting.bytes + bytes > MAILBOX_BYTES {
            waiting.overflow();
        } else {
            waiting.bytes += bytes;
            waiting.batches.push_back((events.clone(), bytes));
        }
        drop(waiting);
        self.notify.notify_one();
    }
}

#[derive(Default)]
struct Registry {
    by_node: HashMap<NodeId, HashMap<u64, Arc<Mailbox>>>,
    by_subscription: HashMap<SubId, (u64, Arc<Mailbox>)>,
    /// Those of producers, by their entry in the directory.
    by_listing: HashMap<SubId, HashMap<u64, Arc<Mailbox>>>,
    last_number: u64,
}

#[derive(Default)]
pub(super) struct Hub(Mutex<Registry>);

/// What a mailbox gets.
pub(super) enum Address {
    /// The events at and below a node. It is also notified when the subscription is acknowledged.
    Node(NodeId, Option<SubId>),
    /// The calls to a producer. It is also notified when demand may have shifted.
    Listing(SubId),
}

/// A place in the hub, given up on drop.
pub(super) struct MailboxHandle {
    hub: Arc<Hub>,
    address: Address,
    number: u64,
    pub mailbox: Arc<Mailbox>,
}

impl MailboxHandle {
    pub fn new(hub: &Arc<Hub>, address: Address) -> Self {
        let mut registry = hub.lock();
        let mailbox = Arc::<Mailbox>::default();
        registry.last_number += 1;
        let number = registry.last_number;
        match &address {
            Address::Node(node, subscription) => {
                registry
                    .by_subscription
                    .extend(subscription.clone().map(|id| (id, (number, mailbox.clone()))));
                registry.by_node.entry(*node).or_default().insert(number, mailbox.clone())
            }
            Address::Listing(id) => {
                registry.by_listing.entry(id.clone()).or_default().insert(number, mailbox.clone())
            }
        };
        metrics::gauge!("ctxstore_feeds").increment(1);
        Self { hub: hub.clone(), address, number, mailbox }
    }
}

impl Drop for MailboxHandle {
    fn drop(&mut self) {
        let mut registry = self.hub.lock();
        match &self.address {
            Address::Node(node, subscription) => {
                leave(&mut registry.by_node, node, self.number);
                if let Some(id) = subscription
                    && registry.by_subscription.get(id).is_some_and(|(number, _)| *number == self.number)
                {
                    registry.by_subscription.remove(id);
                }
            }
            Address::Listing(id) => leave(&mut registry.by_listing, id, self.number),
        }
        metrics::gauge!("ctxstore_feeds").decrement(1);
    }
}

fn leave<K: Eq + Hash>(by_key: &mut HashMap<K, HashMap<u64, Arc<Mailbox>>>, key: &K, number: u64) {
    if let Some(mailboxes) = by_key.get_mut(key)
        && mailboxes.remove(&number).is_some()
        && mailboxes.is_empty()
    {
        by_key.remove(key);
    }
}

impl Hub {
    fn lock(&self) -> MutexGuard<'_, Registry> {
        self.0.lock()
    }

    pub async fn run(self: Arc<Self>, mut commits: Commits) {
        loop {
            match commits.recv().await {
                Ok(commit) if !commit.reloaded => self.lock().distribute(&commit),
                Ok(_) | Err(RecvError::Lagged(_)) => self.lock().mailboxes().for_each(|mailbox| {
                    mailbox.open().overflow();
                    mailbox.notify.notify_one();
                }),
                Err(RecvError::Closed) => return,
            }
        }
    }
}

impl Registry {
    fn mailboxes(&self) -> impl Iterator<Item = &Arc<Mailbox>> {
        self.by_node.values().chain(self.by_listing.values()).flat_map(HashMap::values)
    }

    fn distribute(&self, commit: &Commit) {
        if self.by_node.is_empty() && self.by_listing.is_empty() {
            return;
        }
        let mut batches: HashMap<NodeId, Vec<Arc<Event>>> = HashMap::new();
        let is_followed = |event: &Event| match &event.node {
            Some(node) => event.catalog.path(node).any(|id| self.by_node.contains_key(&id)),
            None => true,
        };
        for event in &commit.events_where(is_followed) {
            if let EventKind::Call { listing, .. } = &event.kind {
                let events = Arc::new(vec![event.clone()]);
                let mailboxes = self.by_listing.get(listing).into_iter().flat_map(HashMap::values);
                mailboxes.for_each(|mailbox| mailbox.post(&events, event.memory_bytes()));
            }
            let Some(node) = &event.node else { continue };
            for followed in event.catalog.path(node).filter(|id| self.by_node.contains_key(id)) {
                batches.entry(followed).or_default().push(event.clone());
            }
        }
        for (node, events) in batches {
            let bytes = events.iter().map(|event| event.memory_bytes()).sum();
            let events = Arc::new(events);
            self.by_node[&node].values().for_each(|mailbox| mailbox.post(&events, bytes));
        }
        if commit.invalidates_feeds {
            self.mailboxes().for_each(|mailbox| mailbox.notify.notify_one());
        } else if commit.changes_demand {
            self.by_listing
                .values()
                .flat_map(HashMap::values)
                .for_each(|mailbox| mailbox.notify.notify_one());
        }
        for (_, mailbox) in commit.bookmarks.iter().filter_map(|id| self.by_subscription.get(id)) {
            mailbox.notify.notify_one();
        }
    }
}
