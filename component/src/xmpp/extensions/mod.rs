//! The requests in `urn:ctxstore:0`.

pub mod durable;
pub mod nodes;
pub mod queries;
pub mod transfer;

use ctxstore_schema::xml::{Xml, ns};
use serde::Serialize;

pub use self::transfer::Uploads;
use super::request::{Outcome, Request};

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
        let room_for_one = self.room.saturating_sub(self.children.len());
        for (number, entry) in entries.iter().enumerate() {
            let written = write(entry, room_for_one);
            if number > 0 && self.children.len() + written.len() > self.room {
                return entries.get(number - 1);
            }
            self.children.append(&written);
        }
        None
    }

    fn fill_with_json<'a, T: Serialize>(&mut self, entries: &'a [T]) -> Option<&'a T> {
        self.fill(entries, |entry, _| Xml::build(|xml| xml.json(entry)))
    }

    fn finish(self, name: &'static str, next: Option<String>) -> Outcome {
        Ok(Xml::build(|xml| xml.tag_in(name, ns::CTXSTORE).optional("next", next).wrap(&self.children)))
    }
}
