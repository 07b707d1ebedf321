//! What all parts of the XMPP frontend share.

use std::fmt::Display;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use ctxstore_schema::xml::{Tag, Xml};
use jid::{BareJid, Jid};
use minidom::Element;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::Settings;
use super::bridge::Inboxes;
use super::calls::{self, PendingCalls};
use super::chat::HelpLimit;
use super::extensions::{Uploads, Waits};
use super::outbox::Outbox;
use super::parse_budget::ParseBudget;
use super::sender_queues::SenderQueues;
use super::stanza::Stanza;
use super::stanza_error::{condition_in, text_in};
use crate::delivery::Delivery;
use crate::service::Service;

pub struct Frontend {
    pub service: Service,
    pub delivery: Delivery,
    pub domain: BareJid,
    pub outbox: Outbox,
    pub sender_queues: SenderQueues,
    pub parse_budget: ParseBudget,
    pub calls: PendingCalls,
    pub uploads: Uploads,
    pub waits: Waits,
    pub bridges: Inboxes,
    pub help_limit: HelpLimit,
    /// Cancelled when the store begins to stop.
    pub closing: CancellationToken,
    /// The senders' queues that are being served.
    pub tasks: TaskTracker,
    /// Starts at random, so that message ids stay unique across restarts and instances.
    next_message: AtomicU64,
}

/// Why a request of ours brought no result.
#[derive(Debug, thiserror::Error)]
pub enum CallError {
    #[error("the request does not fit in a stanza")]
    TooBig,
    #[error("no reply came in time")]
    NoReply,
    #[error("the reply is unreadable")]
    Unreadable,
    #[error("the request was refused with {condition} {text}")]
    Refused { condition: String, text: String },
}

impl CallError {
    pub fn is_one_of(&self, conditions: &[&str]) -> bool {
        matches!(self, Self::Refused { condition, .. } if conditions.contains(&condition.as_str()))
    }
}

impl Frontend {
    pub fn new(settings: &Settings, delivery: Delivery, closing: CancellationToken) -> Self {
        Self {
            service: delivery.service.clone(),
            delivery,
            domain: settings.domain.clone(),
            outbox: Outbox::new(settings.max_stanza_bytes),
            sender_queues: SenderQueues::default(),
            parse_budget: ParseBudget::default(),
            calls: PendingCalls::default(),
            uploads: Uploads::default(),
            waits: Waits::default(),
            bridges: Inboxes::default(),
            help_limit: HelpLimit::default(),
            closing,
            tasks: TaskTracker::new(),
            next_message: AtomicU64::new(rand::random()),
        }
    }

    /// Takes a reply or a message to a bridge. It comes back if another instance may be waiting for it.
    pub fn take_awaited(&self, stanza: Stanza) -> Option<Stanza> {
        if calls::is_reply(&stanza) { self.calls.settle(stanza) } else { self.bridges.deliver(stanza) }
    }

    /// Starts a stanza from the service.
    pub fn stanza<'a>(&self, xml: &'a mut Xml, name: &'static str, to: impl Display) -> Tag<'a> {
        xml.tag(name).attr("from", self.domain.as_str()).attr("to", to)
    }

    /// A message with an id of its own.
    pub fn message(&self, to: &Jid, kind: &str, children: impl FnOnce(&mut Xml)) -> Xml {
        let id = self.next_message.fetch_add(1, Ordering::Relaxed);
        Xml::build(|xml| {
            let message = self.stanza(xml, "message", to.as_str()).attr("id", format_args!("{id:016x}"));
            message.attr("type", kind).children(children);
        })
    }

    /// The bytes that the children of a message to `to` may take.
    pub fn room_in_message(&self, to: &Jid) -> usize {
        self.outbox.max_stanza_bytes().saturating_sub(self.message(to, "headline", |_| {}).routed_len())
    }

    /// Sends an IQ of this kind, `get` or `set`, and waits for the payload of its result.
    pub async fn call(
        &self,
        to: &Jid,
        kind: &str,
        payload: &Xml,
        time_limit: Duration,
    ) -> Result<Option<Element>, CallError> {
        let mut call = self.calls.open(to);
        let iq = Xml::build(|xml| {
            self.stanza(xml, "iq", to).attr("id", &call.id).attr("type", kind).wrap(payload)
        });
        let exchange = async {
            self.outbox.room_for_replies().await;
            if !self.outbox.send(&iq) {
                return Err(CallError::TooBig);
            }
            (&mut call.reply).await.map_err(|_| CallError::NoReply)
        };
        let reply = tokio::time::timeout(time_limit, exchange).await.map_err(|_| CallError::NoReply)??;
        let mut iq = reply.parse().map_err(|_| CallError::Unreadable)?;
        match reply.kind.as_str() {
            "result" => Ok(iq.unshift_child()),
            _ => Err(CallError::Refused {
                condition: condition_in(&iq).unwrap_or("an error").to_owned(),
                text: text_in(&iq).map(|text| format!("{text:?}")).unwrap_or_default(),
            }),
        }
    }
}
