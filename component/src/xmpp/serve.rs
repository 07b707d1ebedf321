//! Works through each sender's queue, and gives every request exactly one reply.
//!
//! A sender's requests take effect in order. Writes are started without waiting for the earlier ones, so that they
//! share commits, and are answered in order. [`Sequencing`] says which requests must wait instead.

use std::collections::{HashSet, VecDeque};
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::task::Poll;

use ctxstore_schema::Facet;
use ctxstore_schema::xml::{Frame, Xml};
use futures::future::{BoxFuture, Either, Ready, ready};
use futures::stream::FuturesOrdered;
use futures::{FutureExt, StreamExt};
use jid::Jid;
use tokio::sync::Notify;

use super::bridge::Inboxes;
use super::frontend::Frontend;
use super::parse_budget::{Reservation, TreeSize};
use super::request::{Outcome, Request, verb_of};
use super::routes::{self, Routed, Sequencing};
use super::sender_queues::{Admission, Charge};
use super::stanza::Stanza;
use super::stanza_error::{Condition, StanzaError};
use super::{alerts, calls, cluster};
use crate::service::ErrorKind;

/// How many writes of one sender may await their commit, so that others get their share of each batch.
const MAX_PENDING_WRITES: usize = 1024;

/// Parsing this much takes long enough that other tasks get a turn after it.
const LARGE_STANZA_BYTES: usize = 8 * 1024;

/// Takes a stanza from the link.
pub fn accept(frontend: &Arc<Frontend>, frame: Frame) {
    let Some(stanza) = Stanza::new(frame) else { return };
    if calls::is_reply(&stanza) || Inboxes::is_for_a_bridge(&stanza) {
        return frontend.take_awaited(stanza).iter().for_each(|stray| cluster::pass_on(frontend, stray));
    }
    if alerts::is_from_a_room(&stanza) {
        return;
    }
    if stanza.to.split('/').next() != Some(frontend.domain.as_str()) {
        let text = format!("nobody has this address; the service is {}", frontend.domain);
        return answer(frontend, &stanza, Err(StanzaError::new(Condition::ServiceUnavailable, text)));
    }
    if frontend.closing.is_cancelled() {
        return answer(
            frontend,
            &stanza,
            Err(StanzaError::of(ErrorKind::Unavailable, "the store is stopping")),
        );
    }
    match frontend.sender_queues.admit(stanza) {
        Admission::Opened(sender, arrival) => {
            drop(frontend.tasks.spawn(work(frontend.clone(), sender, arrival)))
        }
        Admission::Queued => {}
        Admission::Refused(stanza) => {
            let text =
                "your account has too many requests waiting; send this one again when they are answered";
            answer(frontend, &stanza, Err(StanzaError::new(Condition::ResourceConstraint, text)));
        }
    }
}

type Handled = (Stanza, Outcome);

/// The handlers that have started, in the order of their requests.
struct Started<'a> {
    frontend: &'a Arc<Frontend>,
    handlers: FuturesOrdered<Either<BoxFuture<'a, Handled>, Ready<Handled>>>,
    /// One for each handler.
    charges: VecDeque<Charge<'a>>,
    /// Whether one of them may create or delete a node.
    changes_nodes: bool,
    /// The missing nodes that their publishes may create.
    creating: HashSet<String>,
}

impl<'a> Started<'a> {
    /// Parses the stanza, once there is room for its tree.
    async fn route(&mut self, stanza: &Stanza) -> (Result<Routed, StanzaError>, Reservation) {
        let parse = || stanza.parse().and_then(|element| routes::find(stanza, element));
        let routed = parse();
        let bytes = routed.as_ref().map(|routed| TreeSize::of(&routed.payload)).unwrap_or_default();
        if let Some(room) = self.frontend.parse_budget.try_reserve(bytes) {
            return (routed, Some(room));
        }
        drop(routed);
        self.answer_all().await;
        let room = self.frontend.parse_budget.reserve(bytes).await;
        (parse(), room)
    }

    async fn start(&mut self, stanza: Stanza, charge: Charge<'a>) {
        let frontend = self.frontend;
        let (routed, room) = self.route(&stanza).await;
        let sequencing = routed.as_ref().map_or(Sequencing::Write, |routed| routed.sequencing);
        let verb = routed.as_ref().ok().map(|routed| verb_of(&routed.payload));
        let node = verb.and_then(|verb| verb.attr("node"));
        if matches!(sequencing, Sequencing::Exclusive | Sequencing::Detached)
            || (sequencing == Sequencing::Write && self.may_change(node))
        {
            self.answer_all().await;
        }
        if let Some(node) = node.filter(|_| verb.is_some_and(|verb| verb.name() == "publish"))
            && node
                .parse()
                .is_ok_and(|name| frontend.service.state().catalog.resolve_for_publishing(&name).is_none())
        {
            self.creating.insert(node.to_owned());
        }
        match sequencing {
            Sequencing::Write | Sequencing::ChangesNodes => {
                self.changes_nodes |= sequencing == Sequencing::ChangesNodes;
                self.push(handle(frontend, stanza, routed).inspect(|_| drop(room)).boxed(), charge).await;
            }
            Sequencing::Exclusive => {
                frontend.outbox.room_for_replies().await;
                if let Ok(Routed { payload, .. }) = &routed
                    && cluster::hand_over(frontend, &stanza, payload).await
                {
                    return;
                }
                handle_and_answer(frontend.clone(), stanza, routed).await;
            }
            Sequencing::Detached => {
                drop(frontend.tasks.spawn(handle_and_answer(frontend.clone(), stanza, routed)))
            }
        }
    }

    /// Whether what a handler sees of this node may be about to change.
    fn may_change(&self, node: Option<&str>) -> bool {
        let is_coming = |name: &str| self.creating.contains(name);
        self.changes_nodes
            || node.is_some_and(|name| {
                is_coming(name) || Facet::split(name).is_some_and(|(typed, _)| is_coming(typed))
            })
    }

    /// Runs a handler up to its first wait, by when a write is in the service's queue.
    async fn push(&mut self, mut handler: BoxFuture<'a, Handled>, charge: Charge<'a>) {
        self.charges.push_back(charge);
        self.handlers.push_back(match futures::poll!(&mut handler) {
            Poll::Ready(handled) => Either::Right(ready(handled)),
            Poll::Pending => Either::Left(handler),
        });
    }

    async fn answer_next(&mut self) {
        if let Some((stanza, outcome)) = self.handlers.next().await {
            self.charges.pop_front();
            answer(self.frontend, &stanza, outcome);
        }
        if self.handlers.is_empty() {
            self.changes_nodes = false;
            self.creating.clear();
        }
    }

    async fn answer_finished(&mut self) {
        while !self.handlers.is_empty() && futures::poll!(std::pin::pin!(self.answer_next())).is_ready() {}
    }

    async fn answer_all(&mut self) {
        while !self.handlers.is_empty() {
            self.answer_next().await;
        }
    }
}

async fn work(frontend: Arc<Frontend>, sender: Jid, arrival: Arc<Notify>) {
    let mut started = Started {
        frontend: &frontend,
        handlers: FuturesOrdered::new(),
        charges: VecDeque::new(),
        changes_nodes: false,
        creating: HashSet::new(),
    };
    loop {
        if started.handlers.len() >= MAX_PENDING_WRITES {
            started.answer_next().await;
        } else if let Some((stanza, charge)) = frontend.sender_queues.next(&sender) {
            let is_large = stanza.size() > LARGE_STANZA_BYTES;
            started.start(stanza, charge).await;
            // A long queue must hold back neither the replies that are ready nor other tasks.
            started.answer_finished().await;
            if is_large { tokio::task::yield_now().await } else { tokio::task::consume_budget().await }
        } else if !started.handlers.is_empty() {
            tokio::select! {
                () = started.answer_next() => {}
                () = arrival.notified() => {}
            }
        } else if frontend.sender_queues.close_if_empty(&sender) {
            return;
        }
    }
}

async fn handle_and_answer(frontend: Arc<Frontend>, stanza: Stanza, routed: Result<Routed, StanzaError>) {
    let (stanza, outcome) = handle(&frontend, stanza, routed).await;
    answer(&frontend, &stanza, outcome);
}

async fn handle(frontend: &Frontend, stanza: Stanza, routed: Result<Routed, StanzaError>) -> Handled {
    let outcome = match routed {
        Ok(Routed { handler, payload, .. }) => {
            let handling =
                AssertUnwindSafe(handler(Request::new(frontend, &stanza, payload))).catch_unwind().await;
            handling.unwrap_or_else(|_| {
                Err(StanzaError::new(Condition::Internal, "the store failed; its log says why"))
            })
        }
        Err(error) => Err(error),
    };
    (stanza, outcome)
}

fn answer(frontend: &Frontend, request: &Stanza, outcome: Outcome) {
    match outcome {
        Ok(payload) if request.is_iq_request() => {
            let result = Xml::build(|xml| request.reply(xml, "result").wrap(&payload));
            if !frontend.outbox.send(&result) {
                let limit = frontend.outbox.max_stanza_bytes();
                let text = format!("the result does not fit in a stanza of {limit} bytes; ask for less");
                answer(frontend, request, Err(StanzaError::new(Condition::PolicyViolation, text)));
            }
        }
        // Presence gets no error, and answering an error could start a loop.
        Err(error) if request.is_iq_request() || (request.name == "message" && request.kind != "error") => {
            let reply = |error: &StanzaError| {
                Xml::build(|xml| {
                    request.reply(xml, "error").children(|xml| error.write(xml, &frontend.domain))
                })
            };
            if !frontend.outbox.send(&reply(&error)) && !frontend.outbox.send(&reply(&error.shortened())) {
                tracing::debug!(from = %request.from, "a request's id is too long for any reply");
            }
        }
        _ => {}
    }
}
