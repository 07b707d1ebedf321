//! The requests in `urn:ctxstore:0`.

pub mod durable;
pub mod nodes;
pub mod processors;
pub mod queries;
pub mod sources;
pub mod transfer;

use std::hash::{DefaultHasher, Hash, Hasher};

use ctxstore_schema::xml::{Xml, ns};
use serde::Serialize;

pub use self::sources::Waits;
pub use self::transfer::Uploads;
use super::request::{Outcome, Request};
use super::stanza_error::StanzaError;
use crate::service::ErrorKind;

/// What the attribute `next` can take: a node name in which every character needs escaping.
const NEXT_BYTES: usize = 6 * ctxstore_schema::MAX_NAME_BYTES;

/// The children of a result, as many as fit in a stanza.
struct Results {
    children: Xml,
    room: usize,
}

impl Results {
    fn new(request: &Request<'_>) -> Self {
        Self { children: Xml::new(), room: request.room() - NEXT_BYTES.min(request.room() / 4) }
    }

    /// Adds entries while they fit, and always the first. Returns the last one added if any are left.
    fn fill<'a, T>(&mut self, entries: &'a [T], write: impl Fn(&T, usize) -> Xml) -> Option<&'a T> {
        let room_for_one = self.room.saturating_sub(self.children.routed_len());
        for (number, entry) in entries.iter().enumerate() {
            let written = write(entry, room_for_one);
            if number > 0 && self.children.routed_len() + written.routed_len() > self.room {
                return entries.get(number - 1);
            }
            self.children.append(&written);
        }
        None
    }

    fn fill_with_json<'a, T: Serialize>(&mut self, entries: &'a [T]) -> Option<&'a T> {
        self.fill(entries, |entry, _| Xml::build(|xml| xml.json(entry)))
    }

    fn finish_unpaged(self, name: &'static str, truncated: bool) -> Outcome {
        Ok(Xml::build(|xml| {
            xml.tag_in(name, ns::CTXSTORE)
                .optional("truncated", truncated.then_some(true))
                .wrap(&self.children)
        }))
    }

    fn finish(self, name: &'static str, next: Option<String>) -> Outcome {
        Ok(Xml::build(|xml| xml.tag_in(name, ns::CTXSTORE).optional("next", next).wrap(&self.children)))
    }
}

fn json_result(name: &'static str, value: &impl Serialize) -> Outcome {
    Ok(Xml::build(|xml| xml.tag_in(name, ns::CTXSTORE).children(|xml| xml.json(value))))
}

/// A `<json>` for each entry after the request's `cursor`, which is a digest of the `key` of an entry.
fn json_page<'a, T: Serialize, K: Hash>(
    request: &Request<'_>,
    name: &'static str,
    all: &'a [T],
    key: impl Fn(&'a T) -> K,
) -> Outcome {
    let cursor_of = |entry: &'a T| {
        let mut hasher = DefaultHasher::new();
        key(entry).hash(&mut hasher);
        format!("{:x}", hasher.finish())
    };
    let gone =
        || StanzaError::of(ErrorKind::InvalidCursor, "the entry that the cursor names has gone; start again");
    let start = match request.payload.attr("cursor") {
        Some(cursor) => all.iter().position(|entry| cursor_of(entry) == cursor).ok_or_else(gone)? + 1,
        None => 0,
    };
    let mut results = Results::new(request);
    let cut = results.fill_with_json(&all[start..]);
    results.finish(name, cut.map(cursor_of))
}
