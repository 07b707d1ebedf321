//! Hands each commit's events to the followers of their nodes, and never waits for one.

use std::collections::{HashMap, VecDeque};
use std::hash::Hash;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::sync::Notify;
use tokio::sync::broadcast::error::RecvError;

use crate::model::{Commit, Event, Happening, NodeId, SubId};
use crate::service::{Commits, Service};

/// The [`Event::weight`] that may wait for one follower. Beyond it, the follower reads the database instead.
const MAILBOX_WEIGHT: usize = 16 << 20;

/// The events of one commit under one node, shared by all its followers.
pub(super) type Parcel = Arc<Vec<Arc<Event>>>;

#[derive(Default)]
pub(super) struct Mail {
    pub parcels: VecDeque<(Parcel, usize)>,
    weight: usize,
    /// Events were dropped.
    pub overflowed: bool,
}

impl Mail {
    pub fn take(&mut self) -> Option<Parcel> {
        let (parcel, weight) = self.parcels.pop_front()?;
        self.weight -= weight;
        Some(parcel)
    }

    fn overflow(&mut self) {
        *self = Self { overflowed: true, ..Self::default() };
    }
}

#[derive(Default)]
pub(super) struct Mailbox {
    mail: Mutex<Mail>,
    /// Rung for mail, for a possible loss of rights, and for an acknowledgement.
    pub bell: Notify,
}

impl Mailbox {
    pub fn open(&self) -> MutexGuard<'_, Mail> {
        self.mail.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn post(&self, parcel: &Parcel, weight: usize) {
        let mut mail = self.open();
        if mail.overflowed {
            return;
        }
        if mail.weight + weight > MAILBOX_WEIGHT {
            mail.overflow();
        } else {
            mail.weight += weight;
            mail.parcels.push_back((parcel.clone(), weight));
        }
        drop(mail);
        self.bell.notify_one();
    }
}

#[derive(Default)]
struct Register {
    by_node: HashMap<NodeId, HashMap<u64, Arc<Mailbox>>>,
    by_subscription: HashMap<SubId, (u64, Arc<Mailbox>)>,
    /// Those of producers, by their entry in the directory.
    by_listing: HashMap<SubId, HashMap<u64, Arc<Mailbox>>>,
    last_number: u64,
}

#[derive(Default)]
pub(crate) struct Hub(Mutex<Register>);

/// What a mailbox gets.
pub(super) enum Place {
    /// The events at and below a node. It is also rung when the subscription is acknowledged.
    Node(NodeId, Option<SubId>),
    /// The calls to a producer. It is also rung when demand may have shifted.
    Listing(SubId),
}

/// A place in the hub, given up on drop.
pub(super) struct Registration {
    service: Service,
    place: Place,
    number: u64,
    pub mailbox: Arc<Mailbox>,
}

impl Registration {
    pub fn new(service: &Service, place: Place) -> Self {
        let (mut register, mailbox) = (service.hub().lock(), Arc::<Mailbox>::default());
        register.last_number += 1;
        let number = register.last_number;
        match &place {
            Place::Node(node, subscription) => {
                register
                    .by_subscription
                    .extend(subscription.clone().map(|id| (id, (number, mailbox.clone()))));
                register.by_node.entry(*node).or_default().insert(number, mailbox.clone())
            }
            Place::Listing(id) => {
                register.by_listing.entry(id.clone()).or_default().insert(number, mailbox.clone())
            }
        };
        metrics::gauge!("ctxstore_feeds").increment(1);
        Self { service: service.clone(), place, number, mailbox }
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        let mut register = self.service.hub().lock();
        match &self.place {
            Place::Node(node, subscription) => {
                leave(&mut register.by_node, node, self.number);
                if let Some(id) = subscription
                    && register.by_subscription.get(id).is_some_and(|(number, _)| *number == self.number)
                {
                    register.by_subscription.remove(id);
                }
            }
            Place::Listing(id) => leave(&mut register.by_listing, id, self.number),
        }
        metrics::gauge!("ctxstore_feeds").decrement(1);
    }
}

fn leave<K: Eq + Hash>(places: &mut HashMap<K, HashMap<u64, Arc<Mailbox>>>, key: &K, number: u64) {
    if let Some(mailboxes) = places.get_mut(key)
        && mailboxes.remove(&number).is_some()
        && mailboxes.is_empty()
    {
        places.remove(key);
    }
}

impl Hub {
    fn lock(&self) -> MutexGuard<'_, Register> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub async fn run(service: Service, mut commits: Commits) {
        loop {
            match commits.recv().await {
                Ok(commit) if !commit.reloaded => service.hub().lock().distribute(&commit),
                Ok(_) | Err(RecvError::Lagged(_)) => service.hub().lock().mailboxes().for_each(|mailbox| {
                    mailbox.open().overflow();
                    mailbox.bell.notify_one();
                }),
                Err(RecvError::Closed) => return,
            }
        }
    }
}

impl Register {
    fn mailboxes(&self) -> impl Iterator<Item = &Arc<Mailbox>> {
        self.by_node.values().chain(self.by_listing.values()).flat_map(HashMap::values)
    }

    fn distribute(&self, commit: &Commit) {
        if self.by_node.is_empty() && self.by_listing.is_empty() {
            return;
        }
        let mut parcels: HashMap<NodeId, Vec<Arc<Event>>> = HashMap::new();
        for event in &commit.events {
            if let Happening::Call { listing, .. } = &event.what {
                let parcel = Arc::new(vec![event.clone()]);
                let mailboxes = self.by_listing.get(listing).into_iter().flat_map(HashMap::values);
                mailboxes.for_each(|mailbox| mailbox.post(&parcel, event.weight()));
            }
            let Some(node) = &event.node else { continue };
            for followed in event.catalog.path(node).filter(|id| self.by_node.contains_key(id)) {
                parcels.entry(followed).or_default().push(event.clone());
            }
        }
        for (node, events) in parcels {
            let (weight, parcel) = (events.iter().map(|event| event.weight()).sum(), Arc::new(events));
            self.by_node[&node].values().for_each(|mailbox| mailbox.post(&parcel, weight));
        }
        if commit.disturbs_streams {
            self.mailboxes().for_each(|mailbox| mailbox.bell.notify_one());
        } else if commit.shifts_demand {
            self.by_listing.values().flat_map(HashMap::values).for_each(|mailbox| mailbox.bell.notify_one());
        }
        for (_, mailbox) in commit.bookmarks.iter().filter_map(|id| self.by_subscription.get(id)) {
            mailbox.bell.notify_one();
        }
    }
}
