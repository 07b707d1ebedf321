//! Processors, and what they remember between items.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use ctxstore_schema::processor::{Processor, ProcessorStats};
use ctxstore_schema::{ItemId, ItemRef, NodeName, Time};
use jid::BareJid;
use serde::{Deserialize, Serialize};

use super::node::is_default;
use super::{AlertNode, Mutes, NodeId, Pos, Sending, SubId};

/// The owner of the saved states that all bridges share. No processor's id is this short.
pub(crate) const ALL_BRIDGES: &str = "bridges";

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct ProcessorRecord {
    /// Also names its bookmark and its saved states.
    pub id: SubId,
    pub owner: BareJid,
    pub name: String,
    pub created: Time,
    pub definition: Processor,
    /// The hash of the admin token that it was made with. It has an admin's rights while that token lasts.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub admin_token: Option<Arc<str>>,
}

/// In this order, `Stats` is the first of a processor's keys.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum SavedStateKey {
    Stats,
    Node(NodeId),
    Name(NodeName),
    Packets,
    Mutes,
    /// A digest of its address.
    Destination(Arc<str>),
}

/// It is written in the same transaction as the processor's output.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum SavedState {
    Stats {
        stats: ProcessorStats,
        error: Option<String>,
    },
    /// Of a group, for each node.
    #[serde(rename = "standing")]
    Member(MemberState),
    /// Of an aggregating route, for each target.
    Windows(WindowState),
    /// Of all bridges together, for each node: the newest version taken from each origin. Of one bridge to
    /// another kind of service: the version taken of each item.
    Versions(BTreeMap<String, Version>),
    /// Of an MQTT processor: the packet id and a checksum of the last messages that it stored, oldest first.
    Packets(Vec<(u16, u32)>),
    /// Of an alert, for each node that fires or is about to.
    Alert(AlertNode),
    /// Of an alert: its owner's.
    Mutes(Mutes),
    /// Of an alert or a webhook, for each destination.
    Sending(Sending),
}

/// A node's latest item, as a group sees it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct MemberState {
    pub node: NodeName,
    pub id: ItemId,
    pub time: Time,
    /// Unknown if it was saved in storage format 1.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub published: Option<Time>,
    pub publisher: BareJid,
    /// Set while it is a member.
    pub since: Option<Time>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct WindowState {
    /// By their start.
    pub open: BTreeMap<Time, OpenWindow>,
    /// Items observed before this are late.
    pub closed_until: Option<Time>,
    /// The store's position when it began. The target's older items are not its summaries, and are not amended.
    #[serde(default, skip_serializing_if = "is_default")]
    pub began: Pos,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct OpenWindow {
    pub count: u64,
    pub min: f64,
    pub max: f64,
    pub mean: f64,
    pub last: ItemRef,
    /// When it closes, unless another item arrives first.
    pub due: Time,
    /// Whether any of its items came from a node that is not open.
    pub private: bool,
    /// The nodes that its items came from.
    #[serde(default)]
    pub sources: BTreeSet<NodeId>,
}

/// When, and as which number, the store of its origin accepted an item.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Version {
    pub published: Time,
    pub seq: u64,
}
