//! Stanzas on their way to the server. They wait here while the link is down.
//!
//! They leave in the order in which they were queued. None is larger than the server's limit, which would end the link.

use ctxstore_schema::xml::Xml;
use parking_lot::Mutex;
use tokio::sync::Notify;

/// Events wait while this many bytes are queued, so that a reply never stands behind many of them.
const EVENT_LIMIT: usize = 128 * 1024;
/// Requests that may have large replies wait while this many bytes are queued.
const REPLY_LIMIT: usize = 2 * 1024 * 1024;
/// Nothing more is read while this many bytes are queued. It is high because ejabberd stops reading while
/// it cannot write.
const HARD_LIMIT: usize = 32 * 1024 * 1024;

pub struct Outbox {
    max_stanza_bytes: usize,
    queue: Mutex<Queue>,
    filled: Notify,
    emptied: Notify,
}

#[derive(Default)]
struct Queue {
    bytes: Vec<u8>,
    closed: bool,
}

impl Outbox {
    pub fn new(max_stanza_bytes: usize) -> Self {
        Self { max_stanza_bytes, queue: Mutex::default(), filled: Notify::new(), emptied: Notify::new() }
    }

    pub fn max_stanza_bytes(&self) -> usize {
        self.max_stanza_bytes
    }

    /// Queues one stanza. One over the size limit, which would end the link, is dropped and gives false.
    pub fn send(&self, stanza: &Xml) -> bool {
        if stanza.routed_len() > self.max_stanza_bytes {
            return false;
        }
        let mut queue = self.queue.lock();
        if queue.bytes.is_empty() {
            self.filled.notify_one();
        }
        if !queue.closed {
            queue.bytes.extend_from_slice(stanza.as_str().as_bytes());
        }
        true
    }

    pub async fn room_for_events(&self) {
        self.below(EVENT_LIMIT).await;
    }

    pub async fn room_for_replies(&self) {
        self.below(REPLY_LIMIT).await;
    }

    pub async fn below_hard_limit(&self) {
        self.below(HARD_LIMIT).await;
    }

    async fn below(&self, limit: usize) {
        let has_room = || {
            let queue = self.queue.lock();
            queue.closed || queue.bytes.len() < limit
        };
        while !has_room() {
            let emptied = self.emptied.notified();
            if !has_room() {
                emptied.await;
            }
        }
    }

    /// Waits for stanzas and takes them all. `None` once the outbox is closed and empty.
    pub async fn take(&self) -> Option<Vec<u8>> {
        loop {
            {
                let mut queue = self.queue.lock();
                if !queue.bytes.is_empty() {
                    self.emptied.notify_waiters();
                    return Some(std::mem::take(&mut queue.bytes));
                }
                if queue.closed {
                    return None;
                }
            }
            self.filled.notified().await;
        }
    }

    /// Drops whatever is sent from now on.
    pub fn close(&self) {
        self.queue.lock().closed = true;
        self.filled.notify_one();
        self.emptied.notify_waiters();
    }
}
