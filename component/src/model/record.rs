//! Records: the pieces in which everything but the items is stored.
//!
//! Each record has one key, and putting a record replaces the one with that key.

use std::sync::Arc;
use std::time::Duration;

use ctxstore_schema::{Affiliation, NodeName, Time, TokenAccess, TokenInfo};
use jid::Jid;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::{
    Account, Bookmark, Flow, Listing, Node, NodeCounters, NodeId, Presence, Privilege, ProcessorRecord,
    Roster, SavedState, SavedStateKey, SubId, Subscriber, Watcher,
};

/// One row of the `records` table. The JSON form is part of the storage format.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Record {
    Node(Arc<Node>),
    #[serde(rename = "tally")]
    Counters(NodeId, Arc<NodeCounters>),
    Affiliation(NodeId, Account, Affiliation),
    Subscriber(Arc<Subscriber>),
    Bookmark(SubId, Bookmark),
    Presence(Presence),
    Token(Arc<Token>),
    Redirect(Redirect),
    Instance(Instance),
    Processor(Arc<ProcessorRecord>),
    #[serde(rename = "memo")]
    SavedState(SubId, SavedStateKey, Arc<SavedState>),
    Listing(Arc<Listing>),
    /// When a listing lapses. It stands apart so that a renewal leaves the catalog alone.
    Lease(SubId, Time),
    Watcher(Arc<Watcher>),
    Flow(Flow),
    Privilege(Privilege),
    Roster(Arc<Roster>),
    /// An erasure whose data is deleted, but may still be in the database's files.
    Erasure(SubId),
    Deletion(TreeDeletion),
    /// The time to which the store's clock last jumped ahead.
    #[serde(rename = "clock")]
    ClockJump(Time),
}

/// Identifies a [`Record`].
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Key {
    Node(NodeId),
    #[serde(rename = "tally")]
    Counters(NodeId),
    Affiliation(NodeId, Account),
    Subscriber(SubId),
    Bookmark(SubId),
    Presence(Jid),
    Token(Arc<str>),
    Redirect(NodeName),
    Instance(u64),
    Processor(SubId),
    #[serde(rename = "memo")]
    SavedState(SubId, SavedStateKey),
    Listing(SubId),
    Lease(SubId),
    Watcher(u64),
    Flow(NodeId, NodeId),
    Privilege(String),
    Roster(Account),
    Erasure(SubId),
    Deletion(SubId),
    #[serde(rename = "clock")]
    ClockJump,
}

impl Record {
    pub fn key(&self) -> Key {
        match self {
            Self::Node(node) => Key::Node(node.id),
            Self::Counters(node, _) => Key::Counters(*node),
            Self::Affiliation(node, account, _) => Key::Affiliation(*node, account.clone()),
            Self::Subscriber(subscriber) => Key::Subscriber(subscriber.id.clone()),
            Self::Bookmark(id, _) => Key::Bookmark(id.clone()),
            Self::Presence(presence) => Key::Presence(presence.jid.clone()),
            Self::Token(token) => Key::Token(token.hash.clone()),
            Self::Redirect(redirect) => Key::Redirect(redirect.name.clone()),
            Self::Instance(instance) => Key::Instance(instance.id),
            Self::Processor(processor) => Key::Processor(processor.id.clone()),
            Self::SavedState(id, key, _) => Key::SavedState(id.clone(), key.clone()),
            Self::Listing(listing) => Key::Listing(listing.id.clone()),
            Self::Lease(id, _) => Key::Lease(id.clone()),
            Self::Watcher(watcher) => Key::Watcher(watcher.id),
            Self::Flow(flow) => Key::Flow(flow.source, flow.target),
            Self::Privilege(privilege) => Key::Privilege(privilege.host.clone()),
            Self::Roster(roster) => Key::Roster(roster.owner.clone()),
            Self::Erasure(id) => Key::Erasure(id.clone()),
            Self::Deletion(deletion) => Key::Deletion(deletion.id.clone()),
            Self::ClockJump(_) => Key::ClockJump,
        }
    }
}

impl Key {
    /// The `key` column. A JID is hashed: it may be longer than Postgres can index.
    pub fn column(&self) -> String {
        match self {
            Self::Node(id) => format!("node/{}", id.0),
            Self::Counters(id) => format!("tally/{}", id.0),
            Self::Affiliation(id, account) => {
                format!("affiliation/{}/{}", id.0, sha256_hex(account.as_str()))
            }
            Self::Subscriber(id) => format!("subscriber/{id}"),
            Self::Bookmark(id) => format!("bookmark/{id}"),
            Self::Presence(jid) => format!("presence/{}", sha256_hex(jid.as_str())),
            Self::Token(hash) => format!("token/{hash}"),
            Self::Redirect(name) => format!("redirect/{name}"),
            Self::Instance(id) => format!("instance/{id}"),
            Self::Processor(id) => format!("processor/{id}"),
            Self::SavedState(id, SavedStateKey::Stats) => format!("memo/{id}/stats"),
            Self::SavedState(id, SavedStateKey::Node(node)) => format!("memo/{id}/node/{}", node.0),
            Self::SavedState(id, SavedStateKey::Name(name)) => format!("memo/{id}/name/{name}"),
            Self::SavedState(id, SavedStateKey::Packets) => format!("memo/{id}/packets"),
            Self::SavedState(id, SavedStateKey::Mutes) => format!("memo/{id}/mutes"),
            Self::SavedState(id, SavedStateKey::Destination(digest)) => {
                format!("memo/{id}/destination/{digest}")
            }
            Self::Listing(id) => format!("listing/{id}"),
            Self::Lease(id) => format!("lease/{id}"),
            Self::Watcher(id) => format!("watcher/{id}"),
            Self::Flow(source, target) => format!("flow/{}/{}", source.0, target.0),
            Self::Privilege(host) => format!("roster/host/{host}"),
            Self::Roster(owner) => format!("roster/{}", sha256_hex(owner.as_str())),
            Self::Erasure(id) => format!("erasure/{id}"),
            Self::Deletion(id) => format!("deletion/{id}"),
            Self::ClockJump => "clock/jump".to_owned(),
        }
    }
}

pub(crate) fn sha256_hex(text: &str) -> String {
    let digit = |nibble: u8| char::from(b"0123456789abcdef"[usize::from(nibble)]);
    Sha256::digest(text).iter().flat_map(|byte| [digit(byte >> 4), digit(byte & 15)]).collect()
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum TokenPurpose {
    Api,
    /// Good only for being exchanged, once, for a session.
    SignInLink,
    /// Held in a browser's cookie.
    Session,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Token {
    pub hash: Arc<str>,
    pub purpose: TokenPurpose,
    pub info: TokenInfo,
    /// Of a device's or a guest's token: the account that added it, and so may know its secret.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub added_by: Option<Account>,
}

impl Token {
    /// What every secret begins with.
    pub const PREFIX: &str = "ctx_";

    /// A secret is at least 130 random bits, so a plain hash is as good as a slow one.
    pub fn hash_of(secret: &str) -> Arc<str> {
        sha256_hex(secret).into()
    }

    /// Whether it carries less than its account's rights.
    pub fn is_limited(&self) -> bool {
        self.info.subtree.is_some() || self.info.access != TokenAccess::Full
    }

    pub fn has_expired(&self, now: Time) -> bool {
        self.info.expires.is_some_and(|end| end <= now)
    }
}

/// Where a deleted node has gone.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Redirect {
    pub name: NodeName,
    pub uri: String,
    pub until: Time,
    /// The collection that the node was in, if that is or lies in a private one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub private_parent: Option<NodeId>,
}

/// The deletion of a large collection, while it is under way.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct TreeDeletion {
    pub id: SubId,
    pub top: NodeId,
    /// Otherwise its children move up.
    pub recursive: bool,
    pub redirect: Option<String>,
    /// The [`Record::Erasure`] that follows it.
    pub erasure: Option<SubId>,
}

/// A running server on a shared database.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Instance {
    pub id: u64,
    pub seen: Time,
}

impl Instance {
    /// An instance that has not renewed its record for this long is taken for dead.
    const LEASE: Duration = Duration::from_secs(30);

    pub fn is_alive(&self, now: Time) -> bool {
        now < self.seen.plus(Self::LEASE)
    }
}
