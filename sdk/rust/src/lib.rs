//! A client of the ctxstore context store, over XMPP.
//!
//! ```no_run
//! use ctxstore_sdk::{Client, Event};
//! use futures::TryStreamExt;
//!
//! # async fn run() -> ctxstore_sdk::Result<()> {
//! let client = Client::builder("alice@example.org", "password", "context.example.org").connect().await?;
//! client.publish_text("house/hall/temp", "21.5").await?;
//!
//! let mut warm = client.subscribe("house").filter("value > 25").durable("heat-alarm").await?;
//! while let Some(event) = warm.try_next().await? {
//!     if let Event::Item(item) = event {
//!         println!("{} reads {}", item.node, item.attributes["value"]);
//!     }
//! }
//! # Ok(())
//! # }
//! ```
//!
//! A [`Client`] reconnects by itself. Across that, [`Client::publish`] neither doubles nor reorders items,
//! and a [`Subscription`] neither repeats nor skips any. An [`Outbox`] carries items over a crash of the
//! producer, and a durable name carries a subscription over a crash of the consumer.
#![warn(missing_docs)]

mod access;
mod builder;
mod client;
mod directory;
mod error;
mod history;
mod items;
mod link;
mod nodes;
mod outbox;
mod processors;
mod publish;
mod request;
mod routes;
mod subscribe;

pub use builder::ClientBuilder;
pub use client::Client;
pub use ctxstore_schema::{
    self as schema, Affiliation, Item, ItemId, ItemRef, Location, MediaType, NewItem, NodeInfo, NodeName,
    NodeSpec, RangeDeleted, RangeDeletion, Receipt, Start, Time, TimeWarning, Value, query,
};
pub use directory::{Entry, Sensors};
pub use error::{Error, ErrorKind, Result};
pub use link::ConnectionState;
#[doc(hidden)]
pub use link::account;
pub use outbox::{Outbox, Rejected};
pub use publish::{Publishing, json_item};
pub use subscribe::{Event, Subscribe, Subscription};
