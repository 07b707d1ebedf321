//! The data model of ctxstore: names, items, attributes and filters, with their JSON and XML forms.
//!
//! This crate does no I/O. The server and the Rust SDK share it. Its hidden modules are for those two
//! alone, and may change in any release.
#![warn(missing_docs)]

mod access;
mod account;
mod attributes;
pub mod audit;
#[doc(hidden)]
pub mod backoff;
pub mod batch;
mod config;
pub mod content;
pub mod directory;
mod erasure;
pub mod filter;
mod invalid;
mod item;
mod item_json;
mod keep;
#[doc(hidden)]
pub mod limits;
mod location;
mod media_type;
mod names;
mod node;
mod not_a_number;
pub mod processor;
pub mod query;
mod removal;
#[doc(hidden)]
pub mod span;
mod subscription;
mod time;
mod token;
#[doc(hidden)]
pub mod xml;

pub use access::{Affiliation, AffiliationEntry, EffectiveAccess, Reader, ReaderKind, Rights};
pub use account::{AccountInfo, AccountRemoval};
pub use attributes::{Attributes, MAX_ATTRIBUTE_KEY_BYTES, MAX_ATTRIBUTE_TEXT_BYTES, MAX_ATTRIBUTES, Value};
pub use config::{
    AccessModel, ConfigPatch, ItemReply, NodeConfig, NotificationType, PublishModel, SendLastItem, WhenFull,
};
pub use erasure::{CopyInfo, Erasure};
pub use filter::Filter;
pub use invalid::Invalid;
#[doc(hidden)]
pub use item::attribute_bytes;
pub use item::{Item, ItemRef, MAX_CAUSES, NewItem, Receipt, TimeWarning};
pub use item_json::{ItemJson, content_url};
pub use keep::Keep;
pub use location::Location;
pub use media_type::MediaType;
pub use names::{Facet, ItemId, MAX_NAME_BYTES, NodeName};
pub use node::{NodeChange, NodeInfo, NodeKind, NodeSpec, NodeStats};
pub use removal::{RangeDeleted, RangeDeletion};
pub use subscription::{
    Progress, Show, Start, Subscription, SubscriptionOptions, SubscriptionState, SubscriptionType,
};
pub use time::Time;
pub use token::{NewToken, TokenAccess, TokenInfo};
