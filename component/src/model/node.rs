//! Nodes, and the counters that summarise a leaf's items.
//!
//! A leaf's `items`, `bytes` and `expiring` count exactly its rows above `floor`, expired ones included.

use std::cell::RefCell;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use ctxstore_schema::{
    AccessModel, ConfigPatch, MediaType, NodeConfig, NodeKind, NodeName, Time, TimeWarning,
};
use jid::BareJid;
use serde::{Deserialize, Serialize};

use super::{Entry, FormerName, Pos, SourceRule};

/// A node's number. It is never used again, so a new node of an old name starts empty.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct NodeId(pub i64);

impl NodeId {
    /// The parent of all top-level nodes. It has subscribers but no [`Node`].
    pub const ROOT: NodeId = NodeId(0);
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Node {
    pub id: NodeId,
    pub name: NodeName,
    pub kind: NodeKind,
    pub content_type: Option<MediaType>,
    pub parent: NodeId,
    pub created: Time,
    pub creator: BareJid,
    #[serde(serialize_with = "without_defaults")]
    pub config: Arc<NodeConfig>,
    /// Whether somebody made the creator an owner on purpose, so that the ownership is not only from creating.
    #[serde(default, skip_serializing_if = "is_default")]
    pub creator_confirmed: bool,
    /// Set if a processor created the node, until an owner sets its access.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub source_rule: Option<Arc<SourceRule>>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub former_names: Vec<FormerName>,
    /// Whether it is a collection that nobody asked for, made on the way to a longer name. A publish can make it a leaf.
    #[serde(default, skip_serializing_if = "is_default")]
    pub implicit: bool,
    /// Set on a processor's target from the declaration until its first item.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub placeholder: Option<Placeholder>,
}

/// Marks a node whose kind, type and access model are guesses.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Placeholder {
    /// What it gets if its first item comes from an open node.
    pub access_model: AccessModel,
}

/// A missing setting is read back as its default, so only the others take room in a node's record. That makes the
/// defaults part of the storage format.
fn without_defaults<S: serde::Serializer>(
    config: &Arc<NodeConfig>,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    static DEFAULTS: LazyLock<ConfigPatch> = LazyLock::new(|| NodeConfig::default().fields());
    thread_local! {
        /// The nodes of a large commit mostly share a configuration.
        static LAST: RefCell<(Arc<NodeConfig>, ConfigPatch)> = RefCell::default();
    }
    LAST.with_borrow_mut(|(last, fields)| {
        if last != config {
            (*last, *fields) = (config.clone(), config.fields());
            fields.retain(|name, value| DEFAULTS.get(name) != Some(value));
        }
        fields.serialize(serializer)
    })
}

impl Node {
    pub fn is_collection(&self) -> bool {
        self.kind == NodeKind::Collection
    }

    /// Items published at or before this time are past `item_expire`.
    pub fn age_limit(&self, now: Time) -> Option<Time> {
        self.config.item_expire.map(|seconds| now.minus(Duration::from_secs(seconds)))
    }

    pub fn has_expired(&self, entry: &Entry, now: Time) -> bool {
        entry.item.expires.is_some_and(|expires| expires <= now)
            || self.age_limit(now).is_some_and(|limit| entry.item.published <= limit)
    }
}

/// The counters of a leaf. They make a publish cost the same however many items the leaf holds.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct NodeCounters {
    pub items: u64,
    pub bytes: u64,
    /// How many of the items have an expiry time of their own.
    #[serde(skip_serializing_if = "is_default")]
    pub expiring: u64,
    pub last_seq: u64,
    pub last_pos: Pos,
    /// Microseconds, as all times here: the counters are written with every commit.
    pub last_published: i64,
    /// No item was observed later than this.
    pub max_time: i64,
    /// No item was published earlier than this.
    pub min_published: i64,
    /// The time in the last generated id.
    #[serde(skip_serializing_if = "is_default")]
    pub last_stamp: i64,
    /// The latest time in a given id that looks like a generated one.
    #[serde(skip_serializing_if = "is_default")]
    pub given_stamp: i64,
    /// Rows at or below this position are dead. Raising it removes any number of items at once.
    #[serde(skip_serializing_if = "is_default")]
    pub floor: Pos,
    /// Whether dead rows wait to be deleted.
    #[serde(skip_serializing_if = "is_default")]
    pub unswept: bool,
    /// The highest position that retention has removed.
    #[serde(skip_serializing_if = "is_default")]
    pub lost_pos: Pos,
    /// The batch in which retention last removed anything.
    #[serde(skip_serializing_if = "is_default")]
    pub lost_batch: i64,
    /// Whether any item has replaced another, so that creation order differs from publication order.
    #[serde(skip_serializing_if = "is_default")]
    pub reordered: bool,
    #[serde(skip_serializing_if = "is_default")]
    pub stale: bool,
    /// How many of the items have each [`TimeWarning`]. Raising the floor can leave these too high.
    #[serde(skip_serializing_if = "is_default")]
    pub ahead: u64,
    #[serde(skip_serializing_if = "is_default")]
    pub behind: u64,
    /// The position of the last item that was published more than [`NodeCounters::LATE`] after its time.
    #[serde(skip_serializing_if = "is_default")]
    pub late_pos: Pos,
    /// If the node may have summaries: no reading in them is as new as this.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub summarized_until: Option<i64>,
}

pub(super) fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

impl NodeCounters {
    /// In microseconds.
    pub const LATE: i64 = 60_000_000;

    pub fn add_item(&mut self, entry: &Entry) {
        self.expiring += u64::from(entry.item.expires.is_some());
        self.add_lasting_item(entry.pos, entry.item.time, entry.item.published, entry.accounted_bytes);
    }

    /// Adds an item that has no expiry time of its own.
    pub fn add_lasting_item(&mut self, pos: Pos, time: Time, published: Time, accounted_bytes: u64) {
        if let Some(count) = self.warned_like(time, published) {
            *count += 1;
        }
        let (time, published) = (time.micros(), published.micros());
        let first = self.items == 0;
        self.max_time = if first { time } else { self.max_time.max(time) };
        self.min_published = if first { published } else { self.min_published.min(published) };
        self.items += 1;
        self.bytes += accounted_bytes;
        if published - time > Self::LATE {
            self.late_pos = pos;
        }
    }

    fn warned_like(&mut self, time: Time, published: Time) -> Option<&mut u64> {
        let warning = TimeWarning::of(time, published)?;
        Some(if warning == TimeWarning::Ahead { &mut self.ahead } else { &mut self.behind })
    }

    /// No id of the node spells a later time than this.
    pub fn latest_stamp(&self) -> i64 {
        self.given_stamp.max(self.last_stamp)
    }

    pub fn remove_item(&mut self, entry: &Entry) {
        self.items = self.items.saturating_sub(1);
        self.bytes = self.bytes.saturating_sub(entry.accounted_bytes);
        self.expiring = self.expiring.saturating_sub(entry.item.expires.is_some().into());
        if let Some(count) = self.warned_like(entry.item.time, entry.item.published) {
            *count = count.saturating_sub(1);
        }
    }

    /// Notes that retention removed the item at `pos`, so that subscribers behind it learn of the gap.
    pub fn note_loss(&mut self, pos: Pos, batch: i64) {
        self.lost_pos = self.lost_pos.max(pos);
        self.lost_batch = batch;
    }
}
