//! What the store knows, in memory: immutable snapshots of everything but the items, and the
//! changes that lead from one snapshot to the next. No rules and no I/O.

mod alert;
mod catalog;
mod cursor;
mod entry;
mod event;
mod event_builder;
mod flow;
mod former_names;
mod keeping;
mod node;
mod participant;
mod processor;
mod record;
mod restore;
mod roster;
mod segment_items;
mod state;
mod subscriber;
mod summary;

pub(crate) use alert::{AlertNode, Fired, Holds, Mutes, Sending};
pub(crate) use catalog::Catalog;
pub(crate) use cursor::Cursor;
pub(crate) use entry::{BlobId, Entry, ItemRow, Pos};
pub(crate) use event::{Commit, Event, EventKind, Step};
pub(crate) use event_builder::EventBuilder;
pub(crate) use flow::{Flow, SourceRule};
pub(crate) use former_names::FormerName;
pub(crate) use keeping::Keeping;
pub(crate) use node::{Node, NodeCounters, NodeId, Placeholder};
pub(crate) use participant::{Listing, Watcher};
pub(crate) use processor::{
    ALL_BRIDGES, MemberState, OpenWindow, ProcessorRecord, SavedState, SavedStateKey, Version, WindowState,
};
pub(crate) use record::{Instance, Key, Record, Redirect, Token, TokenPurpose, TreeDeletion, sha256_hex};
pub(crate) use restore::Restore;
pub(crate) use roster::{Contact, Privilege, Roster};
pub(crate) use segment_items::SegmentItems;
pub(crate) use state::{Head, State};
pub(crate) use subscriber::{Account, Bookmark, Maker, Presence, Principal, SubId, Subscriber};
pub(crate) use summary::{Holding, Reading, Summary, seconds};
