//! What a batch of commands did: its steps, and the events that they announce.
//!
//! Steps are written to the journal for other instances, so their JSON is part of the storage format.

use std::collections::HashMap;
use std::sync::Arc;

use ctxstore_schema::directory::{Call, Participant};
use ctxstore_schema::{Affiliation, Facet, ItemId, SubscriptionState, Time};
use jid::Jid;
use serde::{Deserialize, Serialize};

use super::{
    Account, Catalog, Cursor, Entry, Key, Node, NodeId, Pos, Record, SegmentItems, SubId, Subscriber,
};

/// Something that others may want to hear of.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum EventKind {
    /// `facet` is the part of the item that was written.
    Published {
        entry: Arc<Entry>,
        facet: Facet,
    },
    /// A publish without an item, to a transient node.
    Pinged,
    /// `notify` says whether XEP-0060 subscribers are to hear of it.
    Retracted {
        ids: Vec<ItemId>,
        notify: bool,
    },
    Purged,
    Created,
    Configured,
    /// The node left this collection. The event's catalog still shows it there.
    Dissociated {
        collection: NodeId,
    },
    Associated {
        collection: NodeId,
    },
    /// The event's catalog still holds the node.
    Deleted {
        redirect: Option<String>,
    },
    /// The node has been silent for longer than `expect_every`.
    Stale {
        since: Time,
    },
    /// `own_doing` is true if the subscriber asked for it, and so has a reply already.
    Subscription {
        subscriber: Arc<Subscriber>,
        state: SubscriptionState,
        #[serde(rename = "own_doing")]
        by_subscriber: bool,
    },
    /// The owners, or only `owner`, are to be asked.
    ApprovalWanted {
        subscriber: Arc<Subscriber>,
        owner: Option<Jid>,
    },
    Affiliation {
        account: Account,
        affiliation: Affiliation,
    },
    /// `to` is to be sent the newest item at or below `pos`.
    LastItemDue {
        subscriber: Arc<Subscriber>,
        to: Jid,
        pos: Pos,
    },
    /// An entity has joined the directory on this node, or left it.
    Directory {
        participant: Participant,
        joined: bool,
    },
    /// For the producer with this entry. It has no node.
    Call {
        listing: SubId,
        call: Call,
    },
    /// An XMPP message to each of these accounts. It has no node.
    Message {
        accounts: Vec<Account>,
        call: Call,
    },
}

#[derive(Debug)]
pub(crate) struct Event {
    /// `None` for a subscription to the root.
    pub node: Option<Arc<Node>>,
    pub kind: EventKind,
    /// The catalog at the moment it happened.
    pub catalog: Arc<Catalog>,
    pub batch: i64,
}

impl Event {
    /// Another event at the same node and moment.
    pub fn with_kind(&self, kind: EventKind) -> Self {
        Self { kind, node: self.node.clone(), catalog: self.catalog.clone(), batch: self.batch }
    }

    /// That of its item, if it is about a new one.
    fn position(&self) -> Option<Pos> {
        if let EventKind::Published { entry, .. } = &self.kind { Some(entry.pos) } else { None }
    }

    /// Roughly the memory that a queue keeps alive by holding the event.
    pub fn memory_bytes(&self) -> usize {
        512 + match &self.kind {
            EventKind::Published { entry, .. } if entry.blob.is_some() => {
                (entry.accounted_bytes - entry.item.size) as usize
            }
            EventKind::Published { entry, .. } => 2 * entry.accounted_bytes as usize,
            EventKind::Retracted { ids, .. } => 64 * ids.len(),
            EventKind::Pinged | EventKind::Purged | EventKind::Stale { .. } | EventKind::Created => 0,
            // These follow a change to the catalog, and each keeps its own version of it alive.
            _ => 4096,
        }
    }
}

/// One step of a batch. Replaying a batch's steps gives another instance the same state and events.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Step {
    Put(Record),
    Remove(Key),
    Announce(NodeId, EventKind),
    /// Stands for a `Published` of each of the items.
    Segment(Arc<SegmentItems>),
    /// Text for the other instances, from this one.
    Relay(u64, Arc<str>),
}

impl Step {
    fn changes_demand(&self) -> bool {
        matches!(
            self,
            Self::Put(Record::Subscriber(_) | Record::Watcher(_) | Record::Presence(_))
                | Self::Remove(Key::Watcher(_) | Key::Presence(_))
        )
    }

    /// Whether somebody may have lost a right, or a subscription has changed under its delivery.
    pub fn invalidates_feeds(&self) -> bool {
        match self {
            Self::Remove(key) => matches!(
                key,
                Key::Node(_)
                    | Key::Token(_)
                    | Key::Subscriber(_)
                    | Key::Processor(_)
                    | Key::Listing(_)
                    | Key::Privilege(_)
                    | Key::Roster(_)
            ),
            Self::Put(Record::Subscriber(subscriber)) => subscriber.needs_feed() || subscriber.pending,
            Self::Put(Record::Listing(listing)) => listing.entry.on_demand,
            Self::Put(record) => matches!(record, Record::Processor(_) | Record::Flow(_) | Record::Roster(_)),
            Self::Segment(_) | Self::Relay(..) => false,
            Self::Announce(_, kind) => {
                matches!(
                    kind,
                    EventKind::Configured | EventKind::Associated { .. } | EventKind::Affiliation { .. }
                )
            }
        }
    }
}

/// What a batch did, once it is on disk.
#[derive(Default)]
pub(crate) struct Commit {
    /// The cursor just before it.
    pub start: Option<Cursor>,
    /// Without those of the items in `segments`, which [`Commit::events_where`] adds.
    pub events: Vec<Arc<Event>>,
    /// By [`SegmentItems::followed_by`].
    segments: HashMap<Pos, Arc<SegmentItems>>,
    /// See [`Step::Relay`].
    pub relayed: Vec<(u64, Arc<str>)>,
    /// The durable subscriptions whose bookmarks moved.
    pub bookmarks: Vec<SubId>,
    /// See [`Step::invalidates_feeds`].
    pub invalidates_feeds: bool,
    /// Whether a consumer may have come or gone.
    pub changes_demand: bool,
    /// The state was read anew, so the events that led to it are unknown.
    pub reloaded: bool,
}

impl Commit {
    /// Stands for commits of which nothing is known.
    pub fn reload() -> Self {
        Self { reloaded: true, invalidates_feeds: true, changes_demand: true, ..Self::default() }
    }

    pub fn new(steps: &[Step], events: Vec<Arc<Event>>) -> Self {
        let bookmarks = steps.iter().filter_map(|step| match step {
            Step::Put(Record::Bookmark(id, _)) => Some(id.clone()),
            _ => None,
        });
        let relayed = steps.iter().filter_map(|step| match step {
            Step::Relay(from, text) => Some((*from, text.clone())),
            _ => None,
        });
        let segments = steps.iter().filter_map(|step| match step {
            Step::Segment(items) => Some((items.followed_by, items.clone())),
            _ => None,
        });
        let invalidates_feeds = steps.iter().any(Step::invalidates_feeds);
        let changes_demand = invalidates_feeds || steps.iter().any(Step::changes_demand);
        Self {
            events,
            segments: segments.collect(),
            relayed: relayed.collect(),
            bookmarks: bookmarks.collect(),
            invalidates_feeds,
            changes_demand,
            ..Self::default()
        }
    }

    pub fn published_items(&self) -> usize {
        let singly = self.events.iter().filter(|event| event.position().is_some()).count();
        singly + self.segments.values().map(|items| items.count).sum::<usize>()
    }

    /// The events that are wanted, in order. Of a node's items, `is_wanted` must want all or none.
    pub fn events_where(&self, is_wanted: impl Fn(&Event) -> bool) -> Vec<Arc<Event>> {
        let wanted: Vec<_> = self.events.iter().filter(|event| is_wanted(event)).cloned().collect();
        if self.segments.is_empty() {
            return wanted;
        }
        let mut unpacked = Vec::new();
        for next in &wanted {
            let items = next.position().and_then(|pos| self.segments.get(&pos));
            let entries = items.map_or(&[][..], |items| items.entries());
            let event = |entry: &Arc<Entry>| {
                next.with_kind(EventKind::Published { entry: entry.clone(), facet: Facet::Whole })
            };
            unpacked.extend(entries.iter().map(event).map(Arc::new));
        }
        unpacked.sort_by_key(|event| event.position());
        let mut unpacked = unpacked.into_iter().peekable();
        let mut all = Vec::with_capacity(wanted.len() + unpacked.len());
        for event in wanted {
            all.extend(std::iter::from_fn(|| unpacked.next_if(|other| other.position() < event.position())));
            all.push(event);
        }
        all
    }
}
