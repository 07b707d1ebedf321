//! Works through each sender's lane, and gives every request exactly one reply.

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
use super::cluster;
use super::door::Door;
use super::fault::{Condition, Fault};
use super::lanes::{Admission, Charge};
use super::request::{Outcome, Request, verb_of};
use super::routes::{self, Order, Routed};
use super::stanza::Stanza;
use super::trees::{Room, Weight};
use crate::service::ErrorKind;

/// How many writes of one sender may await their commit, so that others get their share of each batch.
const WINDOW: usize = 1024;

/// Parsing this much takes long enough that other tasks get a turn after it.
const LARGE_STANZA_BYTES: usize = 8 * 1024;

/// Takes a stanza from the link.
pub fn accept(door: &Arc<Door>, frame: Frame) {
    let Some(stanza) = Stanza::new(frame) else { return };
    if stanza.is_iq_reply() || Inboxes::is_for_a_bridge(&stanza) {
        return door.take_awaited(stanza).iter().for_each(|stray| cluster::pass_on(door, stray));
    }
    if stanza.to.split('/').next() != Some(door.domain.as_str()) {
        let text = format!("nobody has this address; the service is {}", door.domain);
        return answer(door, &stanza, Err(Fault::new(Condition::ServiceUnavailable, text)));
    }
    if door.closing.is_cancelled() {
        return answer(door, &stanza, Err(Fault::of(ErrorKind::Unavailable, "the store is stopping")));
    }
    match door.lanes.admit(stanza) {
        Admission::Opened(sender, arrival) => drop(door.tasks.spawn(work(door.clone(), sender, arrival))),
        Admission::Queued => {}
        Admission::Refused(stanza) => {
            let text =
                "your account has too many requests waiting; send this one again when they are answered";
            answer(door, &stanza, Err(Fault::new(Condition::ResourceConstraint, text)));
        }
    }
}

type Handled = (Stanza, Outcome);

/// The handlers that have started, in the order of their requests.
struct Started<'a> {
    door: &'a Arc<Door>,
    handlers: FuturesOrdered<Either<BoxFuture<'a, Handled>, Ready<Handled>>>,
    /// One for each handler.
    charges: VecDeque<Charge<'a>>,
    /// Whether one of them may create or delete a node.
    reshaping: bool,
    /// The missing nodes that their publishes may create.
    creating: HashSet<String>,
}

impl<'a> Started<'a> {
    /// Parses the stanza, once there is room for its tree.
    async fn route(&mut self, stanza: &Stanza) -> (Result<Routed, Fault>, Room) {
        let parse = || stanza.parse().and_then(|element| routes::find(stanza, element));
        let routed = parse();
        let weight = routed.as_ref().map(|routed| Weight::of(&routed.payload)).unwrap_or_default();
        if let Some(room) = self.door.trees.free_room(weight) {
            return (routed, Some(room));
        }
        drop(routed);
        self.answer_all().await;
        let room = self.door.trees.room(weight).await;
        (parse(), room)
    }

    async fn start(&mut self, stanza: Stanza, charge: Charge<'a>) {
        let (door, (routed, room)) = (self.door, self.route(&stanza).await);
        let order = routed.as_ref().map_or(Order::Write, |routed| routed.order);
        let verb = routed.as_ref().ok().map(|routed| verb_of(&routed.payload));
        let node = verb.and_then(|verb| verb.attr("node"));
        if matches!(order, Order::Alone | Order::Detached) || (order == Order::Write && self.may_change(node))
        {
            self.answer_all().await;
        }
        if let Some(node) = node.filter(|_| verb.is_some_and(|verb| verb.name() == "publish"))
            && door.service.state().catalog.resolve(node).is_none()
        {
            self.creating.insert(node.to_owned());
        }
        match order {
            Order::Write | Order::Reshape => {
                self.reshaping |= order == Order::Reshape;
                self.push(handle(door, stanza, routed).inspect(|_| drop(room)).boxed(), charge).await;
            }
            Order::Alone => {
                door.outbox.room_for_replies().await;
                if let Ok(Routed { payload, .. }) = &routed
                    && cluster::hand_over(door, &stanza, payload).await
                {
                    return;
                }
                handle_and_answer(door.clone(), stanza, routed).await;
            }
            Order::Detached => drop(door.tasks.spawn(handle_and_answer(door.clone(), stanza, routed))),
        }
    }

    /// Whether what a handler sees of this node may be about to change.
    fn may_change(&self, node: Option<&str>) -> bool {
        let is_coming = |name: &str| self.creating.contains(name);
        self.reshaping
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
            answer(self.door, &stanza, outcome);
        }
        if self.handlers.is_empty() {
            self.reshaping = false;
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

async fn work(door: Arc<Door>, sender: Jid, arrival: Arc<Notify>) {
    let mut started = Started {
        door: &door,
        handlers: FuturesOrdered::new(),
        charges: VecDeque::new(),
        reshaping: false,
        creating: HashSet::new(),
    };
    loop {
        if started.handlers.len() >= WINDOW {
            started.answer_next().await;
        } else if let Some((stanza, charge)) = door.lanes.next(&sender) {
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
        } else if door.lanes.close_if_empty(&sender) {
            return;
        }
    }
}

async fn handle_and_answer(door: Arc<Door>, stanza: Stanza, routed: Result<Routed, Fault>) {
    let (stanza, outcome) = handle(&door, stanza, routed).await;
    answer(&door, &stanza, outcome);
}

async fn handle(door: &Door, stanza: Stanza, routed: Result<Routed, Fault>) -> Handled {
    let outcome = match routed {
        Ok(Routed { handler, payload, .. }) => {
            let handling =
                AssertUnwindSafe(handler(Request::new(door, &stanza, payload))).catch_unwind().await;
            handling.unwrap_or_else(|_| {
                Err(Fault::new(Condition::Internal, "the store failed; its log says why"))
            })
        }
        Err(fault) => Err(fault),
    };
    (stanza, outcome)
}

fn answer(door: &Door, request: &Stanza, outcome: Outcome) {
    match outcome {
        Ok(payload) if request.is_iq_request() => {
            let result = Xml::build(|xml| request.reply(xml, "result").wrap(&payload));
            if !door.outbox.send(&result) {
                let limit = door.outbox.max_stanza_bytes();
                let text = format!("the result does not fit in a stanza of {limit} bytes; ask for less");
                answer(door, request, Err(Fault::new(Condition::PolicyViolation, text)));
            }
        }
        // Presence gets no error, and answering an error could start a loop.
        Err(fault) if request.is_iq_request() || (request.name == "message" && request.kind != "error") => {
            let error = |fault: &Fault| {
                Xml::build(|xml| request.reply(xml, "error").children(|xml| fault.write(xml, &door.domain)))
            };
            if !door.outbox.send(&error(&fault)) && !door.outbox.send(&error(&fault.shortened())) {
                tracing::debug!(from = %request.from, "a request's id is too long for any reply");
            }
        }
        _ => {}
    }
}
