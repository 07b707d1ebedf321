//! The deliveries of a durable subscription that are not acknowledged yet.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use ctxstore_schema::xml::{Xml, write_entry};
use tokio::time::Instant;

use super::Update;
use super::link_pace::LinkPace;
use crate::model::{Bookmark, Cursor, State, Subscriber};
use crate::service::{ErrorKind, Result, Service};

/// The most deliveries in flight.
pub(super) const MAX_IN_FLIGHT: usize = 256;

/// How often a bookmark is moved past unwanted items.
const SKIP_PAUSE: Duration = Duration::from_secs(2);

struct Sent {
    cursor: Cursor,
    bytes: usize,
    at: Instant,
}

pub(super) struct AckWindow {
    subscriber: Arc<Subscriber>,
    bookmark: Bookmark,
    in_flight: VecDeque<Sent>,
    bytes_in_flight: usize,
    /// Only over XMPP. An event stream has a connection of its own, which paces it.
    pub pace: Option<LinkPace>,
    /// Less than [`MAX_IN_FLIGHT`] until the first acknowledgement, for a subscriber that may be away.
    pub size: usize,
    /// Since when the oldest delivery in flight has waited without any acknowledgement.
    pub waiting_since: Option<Instant>,
    /// Whether anything has been acknowledged.
    pub answered: bool,
    /// The subscriber acknowledged a cursor of an earlier round, so it cannot follow this one.
    pub diverged: bool,
    next_skip: Instant,
}

impl AckWindow {
    pub fn new(subscriber: Arc<Subscriber>, bookmark: Bookmark) -> Self {
        Self {
            subscriber,
            bookmark,
            in_flight: VecDeque::new(),
            bytes_in_flight: 0,
            pace: None,
            size: MAX_IN_FLIGHT,
            waiting_since: None,
            answered: false,
            diverged: false,
            next_skip: Instant::now() + SKIP_PAUSE,
        }
    }

    /// Takes in acknowledgements. Fails if the subscription has ended, changed or been taken over.
    pub fn observe(&mut self, state: &State) -> Result<()> {
        let id = &self.subscriber.id;
        let (Some(current), Some(bookmark)) = (state.catalog.subscriber(id), state.bookmark(id)) else {
            return Err(ErrorKind::NotSubscribed.because("the durable subscription has ended"));
        };
        if !Arc::ptr_eq(current, &self.subscriber) && *current != self.subscriber {
            return Err(ErrorKind::Ended
                .because("another consumer has taken over or changed the durable subscription"));
        }
        if bookmark.acknowledged != self.bookmark.acknowledged {
            let answered = self.in_flight.iter().find(|sent| sent.cursor == bookmark.acknowledged);
            let waited = answered.map(|sent| sent.at.elapsed());
            self.diverged |= waited.is_none();
            self.in_flight.retain(|sent| sent.cursor > bookmark.acknowledged);
            let left = self.in_flight.iter().map(|sent| sent.bytes).sum();
            let load = std::mem::replace(&mut self.bytes_in_flight, left);
            if let Some((pace, waited)) = self.pace.as_mut().zip(waited) {
                pace.acknowledged(load - left, load, waited);
            }
            self.waiting_since = (!self.in_flight.is_empty()).then(Instant::now);
            self.size = MAX_IN_FLIGHT;
            self.answered = true;
        }
        self.bookmark = bookmark;
        Ok(())
    }

    pub fn is_full(&self) -> bool {
        self.in_flight.len() >= self.size || self.pace.is_some_and(|pace| self.bytes_in_flight >= pace.bytes)
    }

    /// The time that what is in flight may need on a slow link.
    pub fn patience(&self) -> Duration {
        self.pace.map_or(Duration::ZERO, |pace| pace.patience(self.bytes_in_flight))
    }

    /// The cursor that a subscriber holds if it has had every delivery so far.
    pub fn last_sent(&self) -> Cursor {
        self.in_flight.back().map_or(self.bookmark.acknowledged, |sent| sent.cursor)
    }

    pub fn sent(&mut self, cursor: Cursor, update: &Update) {
        let bytes = match update {
            Update::Item { entry, .. } if self.pace.is_some() => {
                Xml::build(|xml| write_entry(xml, &entry.item, entry.item.content.as_deref())).routed_len()
            }
            _ => 0,
        };
        self.bytes_in_flight += bytes;
        self.in_flight.push_back(Sent { cursor, bytes, at: Instant::now() });
        self.waiting_since.get_or_insert_with(Instant::now);
    }

    /// Moves the bookmark to `scanned` if nothing before it is owed, so that items which the filter
    /// refused count neither as lag nor as a gap. Returns when to call again, if it is too soon.
    pub fn skip_to(&mut self, service: &Service, scanned: Cursor) -> Option<Instant> {
        if !self.in_flight.is_empty() || scanned <= self.bookmark.resume {
            return None;
        }
        if Instant::now() >= self.next_skip {
            self.next_skip = Instant::now() + SKIP_PAUSE;
            drop(service.skip_ahead(self.subscriber.id.clone(), self.bookmark, scanned));
        }
        Some(self.next_skip)
    }
}
