//! The messages that wait for each bridge.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use jid::Jid;
use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};

use crate::xmpp::stanza::Stanza;

pub const RESOURCE_PREFIX: &str = "bridge-";

const INBOX_BYTES: usize = 16 * 1024 * 1024;
const MESSAGES_AT_ONCE: usize = 256;

/// By the address of their bridge.
#[derive(Default)]
pub struct Inboxes(Mutex<HashMap<String, Slot>>);

struct Slot {
    /// The only sender that the bridge listens to.
    service: Jid,
    /// Bounded by the permits.
    messages: mpsc::UnboundedSender<(Stanza, OwnedSemaphorePermit)>,
    room: Arc<Semaphore>,
    overflowed: Arc<AtomicBool>,
}

pub struct Inbox {
    messages: mpsc::UnboundedReceiver<(Stanza, OwnedSemaphorePermit)>,
    overflowed: Arc<AtomicBool>,
}

impl Inboxes {
    pub(super) fn open(&self, address: String, service: Jid) -> Inbox {
        let (sender, messages) = mpsc::unbounded_channel();
        let overflowed = Arc::<AtomicBool>::default();
        let room = Arc::new(Semaphore::new(INBOX_BYTES));
        let mut slots = self.0.lock();
        slots.retain(|_, slot| !slot.messages.is_closed());
        slots.insert(address, Slot { service, messages: sender, room, overflowed: overflowed.clone() });
        Inbox { messages, overflowed }
    }

    pub fn is_for_a_bridge(stanza: &Stanza) -> bool {
        stanza.name == "message"
            && stanza.to.split_once('/').is_some_and(|(_, resource)| resource.starts_with(RESOURCE_PREFIX))
    }

    /// The message comes back if its bridge does not run here.
    pub fn deliver(&self, message: Stanza) -> Option<Stanza> {
        let slots = self.0.lock();
        let Some(slot) = slots.get(&message.to).filter(|slot| !slot.messages.is_closed()) else {
            return Some(message);
        };
        if slot.service == message.from {
            match slot.room.clone().try_acquire_many_owned(message.size() as u32) {
                Ok(permit) => drop(slot.messages.send((message, permit))),
                Err(_) => slot.overflowed.store(true, Ordering::Relaxed),
            }
        }
        None
    }
}

impl Inbox {
    /// The messages that have come, or none if none comes in time.
    pub async fn next(&mut self, time_limit: Duration) -> Vec<Stanza> {
        let mut taken = Vec::new();
        let _ = tokio::time::timeout(time_limit, self.messages.recv_many(&mut taken, MESSAGES_AT_ONCE)).await;
        taken.into_iter().map(|(message, _)| message).filter(|message| message.kind != "error").collect()
    }

    /// Whether a message was dropped for lack of room.
    pub fn has_overflowed(&self) -> bool {
        self.overflowed.load(Ordering::Relaxed)
    }
}
