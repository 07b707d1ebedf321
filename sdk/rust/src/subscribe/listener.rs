//! Turns the messages that the store sends to a subscription into events.
//!
//! A delivery is accepted only if it follows the one accepted last, which keeps items in order and drops
//! repeats. Where items may have been lost for good, the consumer gets a gap event.

use std::sync::atomic::Ordering;

use ctxstore_schema::xml::{ns, read_item};
use minidom::Element;
use tokio::sync::mpsc;

use super::driver::Driver;
use super::event::{read_delivery, read_notification};
use crate::routes::Inbox;
use crate::routes::header;
use crate::{ErrorKind, Event, Item, NodeName, Result};

/// Events for the consumer, each with its cursor if it is to be acknowledged.
pub(super) type Events = mpsc::Sender<(Event, Option<String>)>;

pub(super) struct Listener<'a> {
    driver: &'a Driver,
    events: &'a Events,
    /// The parts so far of a bundle that takes several messages.
    bundle: Vec<Item>,
}

impl<'a> Listener<'a> {
    pub fn new(driver: &'a Driver, events: &'a Events) -> Self {
        Self { driver, events, bundle: Vec::new() }
    }

    /// Returns when the subscription has ended.
    pub async fn listen(mut self, inbox: &mut Inbox) -> Result<()> {
        let gap = Event::Gap { nodes: Vec::new() };
        loop {
            tokio::select! {
                biased;
                () = self.driver.missed.notified() => self.emit(gap.clone(), None).await,
                Some(message) = inbox.messages.recv() => if self.handle(&message).await? {
                    return Ok(());
                },
            }
            // Deliveries that were dropped come again. Other items do not.
            let overflowed = inbox.messages.is_empty() && inbox.overflowed.swap(false, Ordering::SeqCst);
            if overflowed && self.driver.options.durable.is_none() {
                self.emit(gap.clone(), None).await;
            }
        }
    }

    async fn emit(&self, event: Event, cursor: Option<&str>) {
        _ = self.events.send((event, cursor.map(str::to_owned))).await;
    }

    /// Says whether the subscribed node is gone.
    async fn handle(&mut self, message: &Element) -> Result<bool> {
        let subid = self.driver.subid();
        let is_ours = |element: &Element| element.attr("subid").is_none_or(|named| named == subid);
        let event = message.get_child("event", ns::PUBSUB_EVENT);
        if let Some(delivery) = message.get_child("delivery", ns::CTXSTORE) {
            self.handle_delivery(delivery).await;
        } else if let Some(part) = message.get_child("bundle", ns::CTXSTORE).filter(|part| is_ours(part)) {
            self.handle_bundle(part).await;
        } else if let Some(verdict) =
            event.and_then(|event| event.get_child("subscription", ns::PUBSUB_EVENT))
        {
            match verdict.attr("subscription").filter(|_| is_ours(verdict)) {
                Some("subscribed") => self.driver.state().pending = false,
                Some("none") => return Err(ErrorKind::Forbidden.because(ENDED_BY_STORE)),
                _ => {}
            }
        } else if header(message, "SubID").next().is_none() {
            return Ok(self.handle_notification(message).await);
        } else if header(message, "SubID").any(|id| id == subid) {
            // The store names the subscription once its node has been renamed.
            if let Some(name) = event.and_then(|event| subscribed_name(message, event)) {
                self.driver.target.lock().node = Some(name);
            }
            return Ok(self.handle_notification(message).await);
        }
        Ok(false)
    }

    async fn handle_delivery(&self, delivery: &Element) {
        let (Some(cursor), Some(previous)) = (delivery.attr("cursor"), delivery.attr("previous")) else {
            return;
        };
        {
            let mut state = self.driver.state();
            if !state.chain.is_followed_by(previous) {
                return self.driver.wants_acknowledgement.notify_one();
            }
            state.chain.push(cursor);
            state.pending = false;
        }
        self.emit(read_delivery(delivery), Some(cursor)).await;
    }

    async fn handle_bundle(&mut self, part: &Element) {
        for item in part.children().filter_map(|item| read_item(item).ok()) {
            // A node that comes twice shows that the end of the last bundle was lost.
            if self.bundle.iter().any(|had| had.node == item.node) {
                self.bundle.clear();
            }
            self.bundle.push(item);
        }
        if part.attr("more") != Some("true") {
            let bundle = std::mem::take(&mut self.bundle);
            self.emit(Event::Bundle(bundle), None).await;
        }
    }

    async fn handle_notification(&self, message: &Element) -> bool {
        let Driver { link, options, .. } = self.driver;
        let node = self.driver.node();
        let takes_plain_items = options.durable.is_none() && options.bundle_every.is_none();
        let events = read_notification(message, &link.settings.store).unwrap_or_else(|reason| {
            tracing::warn!("an event is unreadable: {reason}");
            Vec::from_iter(takes_plain_items.then_some(Event::Gap { nodes: Vec::new() }))
        });
        for event in events {
            let is_last = matches!(&event, Event::Deleted(deleted) if Some(deleted) == node.as_ref());
            if takes_plain_items || !matches!(event, Event::Item(_) | Event::Announced(_)) {
                self.emit(event, None).await;
            }
            if is_last {
                return true;
            }
        }
        false
    }
}

/// What the store calls the node whose subscribers an event is for, unless that is the root.
fn subscribed_name(message: &Element, event: &Element) -> Option<NodeName> {
    let own = || Some(event.children().next()?.attr("node")?.to_owned());
    header(message, "Collection").next().or_else(own)?.parse().ok()
}

const ENDED_BY_STORE: &str =
    "the store ended the subscription: an owner denied or removed it, or the account may no longer read";
