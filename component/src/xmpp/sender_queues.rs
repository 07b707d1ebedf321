//! One queue for each sender, so that its stanzas take effect in order and it delays nobody else.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use jid::Jid;
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::stanza::Stanza;

/// What one account may have waiting. A stanza counts as its length plus [`STANZA_OVERHEAD`], so this is
/// about 20,000 small requests.
const ACCOUNT_BYTES: usize = 16 * 1024 * 1024;
const STANZA_OVERHEAD: usize = 512;
/// With this much waiting in all, an account's allowance shrinks to [`CONGESTED_ACCOUNT_BYTES`].
const CONGESTED_BYTES: usize = 48 * 1024 * 1024;
const CONGESTED_ACCOUNT_BYTES: usize = 64 * 1024;
const TOTAL_BYTES: usize = 80 * 1024 * 1024;

#[derive(Default)]
pub struct SenderQueues(Mutex<Waiting>);

#[derive(Default)]
struct Waiting {
    sender_queues: HashMap<Jid, SenderQueue>,
    accounts: HashMap<String, usize>,
    total: usize,
}

#[derive(Default)]
struct SenderQueue {
    queue: VecDeque<Stanza>,
    arrival: Arc<Notify>,
}

pub enum Admission {
    /// The sender had no queue. The caller must serve the new one until [`SenderQueues::close_if_empty`] succeeds.
    Opened(Jid, Arc<Notify>),
    Queued,
    Refused(Box<Stanza>),
}

fn account(sender: &Jid) -> &str {
    sender.as_str().split('/').next().unwrap_or_default()
}

fn bytes(stanza: &Stanza) -> usize {
    stanza.size() + STANZA_OVERHEAD
}

impl SenderQueues {
    pub fn admit(&self, stanza: Stanza) -> Admission {
        let mut waiting = self.0.lock();
        let allowance = match waiting.total {
            ..CONGESTED_BYTES => ACCOUNT_BYTES,
            CONGESTED_BYTES..TOTAL_BYTES => CONGESTED_ACCOUNT_BYTES,
            _ => 0,
        };
        if waiting.accounts.get(account(&stanza.from)).copied().unwrap_or(0) >= allowance {
            return Admission::Refused(Box::new(stanza));
        }
        *waiting.accounts.entry(account(&stanza.from).to_owned()).or_default() += bytes(&stanza);
        waiting.total += bytes(&stanza);
        if let Some(sender_queue) = waiting.sender_queues.get_mut(&stanza.from) {
            sender_queue.queue.push_back(stanza);
            sender_queue.arrival.notify_one();
            return Admission::Queued;
        }
        let sender = stanza.from.clone();
        let sender_queue = waiting.sender_queues.entry(sender.clone()).or_default();
        sender_queue.queue.push_back(stanza);
        Admission::Opened(sender, sender_queue.arrival.clone())
    }

    /// The sender's next stanza. It counts against the account until the [`Charge`] is dropped.
    pub fn next<'a>(&'a self, sender: &'a Jid) -> Option<(Stanza, Charge<'a>)> {
        let stanza = self.0.lock().sender_queues.get_mut(sender)?.queue.pop_front()?;
        let charge = Charge { sender_queues: self, sender, bytes: bytes(&stanza) };
        Some((stanza, charge))
    }

    pub fn close_if_empty(&self, sender: &Jid) -> bool {
        let mut waiting = self.0.lock();
        let empty =
            waiting.sender_queues.get(sender).is_none_or(|sender_queue| sender_queue.queue.is_empty());
        if empty {
            waiting.sender_queues.remove(sender);
        }
        empty
    }
}

pub struct Charge<'a> {
    sender_queues: &'a SenderQueues,
    sender: &'a Jid,
    bytes: usize,
}

impl Drop for Charge<'_> {
    fn drop(&mut self) {
        let mut waiting = self.sender_queues.0.lock();
        waiting.total -= self.bytes;
        if let Some(owed) = waiting.accounts.get_mut(account(self.sender)) {
            *owed -= self.bytes;
            if *owed == 0 {
                waiting.accounts.remove(account(self.sender));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use ctxstore_schema::xml::Frame;

    use super::*;

    fn admitted(sender_queues: &SenderQueues, from: &str) -> bool {
        let bytes = format!("<iq from='{from}' to='c' id='1' type='set'>{:300}</iq>", "").into_bytes();
        !matches!(
            sender_queues.admit(Stanza::new(Frame { bytes, truncated: false }).unwrap()),
            Admission::Refused(_)
        )
    }

    #[test]
    fn a_flooding_account_is_refused_until_it_has_been_served() {
        let sender_queues = SenderQueues::default();
        let taken = (0..100_000).take_while(|_| admitted(&sender_queues, "flood@a/1")).count();
        assert!((10_000..50_000).contains(&taken), "{taken}");
        assert!(!admitted(&sender_queues, "flood@a/2"));
        assert!(admitted(&sender_queues, "alice@a/1"));

        let sender = "flood@a/1".parse().unwrap();
        assert!(!sender_queues.close_if_empty(&sender));
        assert_eq!(std::iter::from_fn(|| sender_queues.next(&sender)).count(), taken);
        assert!(sender_queues.close_if_empty(&sender) && admitted(&sender_queues, "flood@a/2"));
    }
}
