//! The store's suite. Every test runs on SQLite and on Postgres.

mod access;
mod model;
mod presealing;
mod retention;
mod writer;

use crate::service::{PageRequest, Service};
use crate::testing::{actor, name};

/// The ids of a node's items, oldest first, as alice sees them.
async fn ids(service: &Service, node: &str) -> Vec<String> {
    let page = service
        .list(&actor("alice"), &name(node), &PageRequest { max: 1000, ..PageRequest::default() })
        .await
        .unwrap();
    assert_eq!(page.count, page.entries.len() as u64);
    page.entries.iter().map(|entry| entry.item.id.to_string()).collect()
}
