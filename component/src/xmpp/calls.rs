//! Requests that the store makes of other entities.

use std::collections::HashMap;

use jid::Jid;
use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::stanza::Stanza;

const ID_PREFIX: &str = "call-";

/// The requests that await a reply, by id.
#[derive(Default)]
pub struct PendingCalls(Mutex<HashMap<String, (Jid, oneshot::Sender<Stanza>)>>);

/// One awaited reply. Dropping it gives up.
pub struct PendingCall<'a> {
    calls: &'a PendingCalls,
    pub id: String,
    pub reply: oneshot::Receiver<Stanza>,
}

/// Whether it may answer a call: the reply to an IQ, the bounce of a message, or a room's answer to joining.
pub fn is_reply(stanza: &Stanza) -> bool {
    let may_answer = stanza.name == "presence" || (stanza.name == "message" && stanza.kind == "error");
    stanza.is_iq_reply() || (may_answer && stanza.id.starts_with(ID_PREFIX))
}

impl PendingCalls {
    pub fn open(&self, to: &Jid) -> PendingCall<'_> {
        let id = format!("{ID_PREFIX}{:x}", rand::random::<u128>());
        let (sender, reply) = oneshot::channel();
        self.0.lock().insert(id.clone(), (to.clone(), sender));
        PendingCall { calls: self, id, reply }
    }

    /// Hands a reply to its call. Only the entity that was asked may answer. A reply to a call that is
    /// unknown here comes back.
    pub fn settle(&self, reply: Stanza) -> Option<Stanza> {
        let mut waiting = self.0.lock();
        if waiting.get(&reply.id).is_some_and(|(asked, _)| *asked == reply.from) {
            let _ = waiting.remove(&reply.id)?.1.send(reply);
            return None;
        }
        reply.id.starts_with(ID_PREFIX).then_some(reply)
    }
}

impl Drop for PendingCall<'_> {
    fn drop(&mut self) {
        self.calls.0.lock().remove(&self.id);
    }
}
