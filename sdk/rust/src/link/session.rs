//! Serves one connection: it matches replies to requests, and notices when the server or the store has
//! gone.
//!
//! Requests are sent only while the store is known to be up, and at most `MAX_IN_FLIGHT` at a time. A
//! request that the server bounces never reached the store, so it is sent again. One whose reply is lost
//! fails as interrupted, because it may have taken effect.

use std::collections::BTreeMap;
use std::time::Duration;

use ctxstore_schema::xml::Xml;
use jid::FullJid;
use minidom::Element;
use tokio::io::AsyncWriteExt;
use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, MissedTickBehavior, interval, timeout};
use tokio_xmpp::parsers::ns;

use super::login::{Connection, send};
use super::reader::broken;
use super::{ConnectionState, ConnectionTask, IqRequest, Verb};
use crate::error::STANZAS;
use crate::{Error, ErrorKind, Result};

const MAX_IN_FLIGHT: usize = 64;
/// The resource in the `by` of the store's own errors. Any other error is the server's bounce.
const STORE_MARK: &str = "/ctxstore";
const CLOSE_TIMEOUT: Duration = Duration::from_secs(1);

struct PendingRequest {
    sent: Instant,
    bytes: usize,
    /// Its bytes and those that were ahead of it.
    load: usize,
    in_order: bool,
    reply: oneshot::Sender<Option<Result<Element>>>,
}

struct Session<'a> {
    task: &'a mut ConnectionTask,
    jid: FullJid,
    output: mpsc::Sender<Xml>,
    waiting: BTreeMap<u64, PendingRequest>,
    last_id: u64,
    store_is_up: bool,
    last_from_store: Instant,
    probed: Instant,
}

/// Serves until the client stops, or fails with the reason why the connection ended.
pub(super) async fn serve(task: &mut ConnectionTask, connection: Connection) -> Result<()> {
    let Connection { mut reader, mut writer, jid } = connection;
    let (output, mut queued) = mpsc::channel::<Xml>(4 * MAX_IN_FLIGHT);
    let writing = async {
        while let Some(stanza) = queued.recv().await {
            send(&mut writer, stanza.as_str()).await?;
        }
        send(&mut writer, "</stream:stream>").await?;
        writer.shutdown().await
    };
    let mut writing = std::pin::pin!(writing);
    let mut ticks = interval(task.settings.keepalive / 10);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    let now = Instant::now();
    let stop = task.stop.clone();
    let mut session = Session {
        task,
        jid,
        output,
        waiting: BTreeMap::new(),
        last_id: 0,
        store_is_up: false,
        last_from_store: now,
        probed: now,
    };
    session.probe();
    let reason = loop {
        let has_room = session.store_is_up
            && session.waiting.len() < MAX_IN_FLIGHT
            && session.load() < session.task.pace.bytes();
        tokio::select! {
            stanza = reader.stanza() => match stanza {
                Ok(stanza) => session.receive(stanza),
                Err(reason) => break reason,
            },
            Some(call) = session.task.calls.recv(), if has_room => session.start(call),
            _ = ticks.tick() => if let Err(reason) = session.check(reader.last_received.elapsed()) {
                break reason;
            },
            Err(error) = &mut writing => break broken(error),
            () = stop.cancelled() => {
                drop(session);
                _ = timeout(CLOSE_TIMEOUT, writing).await;
                return Ok(());
            }
        }
    };
    // The link may have seemed dead only because it was given too much.
    session.waiting.values().take(1).for_each(|oldest| session.adapt_pace(oldest));
    session.fail_pending(&reason, |_, _| true);
    Err(reason)
}

impl Session<'_> {
    /// The queue fills only if the socket is stuck. What is dropped then counts as lost on the way.
    fn write(&self, write: impl FnOnce(&mut Xml)) {
        _ = self.output.try_send(Xml::build(write));
    }

    fn start(&mut self, IqRequest { verb, payload, reply }: IqRequest) {
        if reply.is_closed() {
            return;
        }
        self.last_id += 1;
        let kind = match verb {
            Verb::Get | Verb::GetUnordered => "get",
            Verb::Set => "set",
        };
        let store = &self.task.settings.store;
        self.write(|xml| {
            xml.tag("iq").attr("type", kind).attr("id", self.last_id).attr("to", store).wrap(&payload)
        });
        let in_order = verb != Verb::GetUnordered;
        let bytes = if in_order { payload.len() } else { 0 };
        let load = self.load() + bytes;
        self.waiting
            .insert(self.last_id, PendingRequest { sent: Instant::now(), bytes, load, in_order, reply });
    }

    fn load(&self) -> usize {
        self.waiting.values().map(|waiting| waiting.bytes).sum()
    }

    fn adapt_pace(&self, request: &PendingRequest) {
        if request.in_order {
            self.task.pace.observe(request.load, request.sent.elapsed(), self.task.settings.keepalive);
        }
    }

    fn ping(&self, to: &str, id: &str) {
        self.write(|xml| {
            let iq = xml.tag("iq").attr("type", "get").attr("id", id).attr("to", to);
            iq.children(|xml| drop(xml.tag_in("ping", ns::PING)));
        });
    }

    /// The store answers in order, so its pong also shows which earlier requests it never got.
    fn probe(&mut self) {
        self.last_id += 1;
        self.probed = Instant::now();
        self.ping(self.task.settings.store.as_str(), &format!("probe{}", self.last_id));
    }

    fn check(&mut self, silence: Duration) -> Result<()> {
        let keepalive = self.task.settings.keepalive;
        if silence > 2 * keepalive {
            return Err(broken(format!("nothing came for {:?}", 2 * keepalive)));
        }
        if self.last_from_store.elapsed() > 3 * keepalive {
            // Its requests stay open. If it is only slow, repeating them would make it slower.
            self.mark_store_down("it does not answer");
        }
        self.waiting.retain(|_, waiting| waiting.in_order || !waiting.reply.is_closed());
        let overdue = self
            .waiting
            .values()
            .find(|waiting| waiting.in_order)
            .is_some_and(|oldest| oldest.sent.elapsed() > keepalive / 5);
        let in_doubt = overdue || !self.store_is_up || self.last_from_store.elapsed() > keepalive;
        // Probes must not add much to the load of a store or server that is slow.
        let pause = (self.last_from_store.elapsed() / 4).clamp(keepalive / 10, keepalive / 2);
        if in_doubt && self.probed.elapsed() > pause {
            self.probe();
            if silence > keepalive {
                // The server's answer tells a dead link from a busy store.
                self.ping(self.task.settings.account.domain().as_str(), "keepalive");
            }
        }
        Ok(())
    }

    fn mark_store_down(&mut self, why: &str) {
        let store = &self.task.settings.store;
        let reason = ErrorKind::Unavailable.because(format!(
            "the XMPP server cannot reach the store {store} ({why}); check the domain, and that the store runs"
        ));
        self.store_is_up = false;
        self.task.report(ConnectionState::Offline(reason));
    }

    fn fail_pending(
        &mut self,
        reason: &dyn std::fmt::Display,
        is_lost: impl Fn(u64, &PendingRequest) -> bool,
    ) {
        for (_, lost) in self.waiting.extract_if(.., |&id, waiting| is_lost(id, waiting)) {
            let message = format!("the request may or may not have taken effect: {reason}");
            _ = lost.reply.send(Some(Err(ErrorKind::Interrupted.because(message))));
        }
    }

    fn receive(&mut self, stanza: Element) {
        let is_from_store = stanza.attr("from") == Some(self.task.settings.store.as_str());
        match (stanza.name(), stanza.attr("type").unwrap_or_default()) {
            ("iq", "get" | "set") => self.answer(&stanza),
            ("iq", _) if is_from_store => self.receive_reply(stanza),
            ("message", kind) if is_from_store && kind != "error" => {
                self.last_from_store = Instant::now();
                self.task.routes.dispatch(stanza);
            }
            _ => {}
        }
    }

    fn receive_reply(&mut self, iq: Element) {
        let id = iq.attr("id").unwrap_or_default();
        let probe = id.strip_prefix("probe").and_then(|number| number.parse::<u64>().ok());
        let waiting = id.parse().ok().and_then(|id| self.waiting.remove(&id));
        let outcome = match iq.get_child("error", ns::JABBER_CLIENT) {
            Some(error) if !error.attr("by").is_some_and(|by| by.ends_with(STORE_MARK)) => {
                self.mark_store_down(&Error::from_stanza(error).to_string());
                None
            }
            Some(error) => Some(Err(Error::from_stanza(error))),
            None => Some(Ok(iq)),
        };
        if outcome.is_some() {
            self.last_from_store = Instant::now();
        }
        if let (Some(probe), Some(Ok(_))) = (probe, &outcome) {
            self.fail_pending(&"the store did not reply", |id, waiting| id < probe && waiting.in_order);
            self.mark_store_up();
        } else if let Some(waiting) = waiting {
            self.adapt_pace(&waiting);
            _ = waiting.reply.send(outcome);
        }
    }

    fn mark_store_up(&mut self) {
        if !std::mem::replace(&mut self.store_is_up, true) {
            // For nodes that deliver only to those who are online. Contacts are told nothing.
            self.write(|xml| drop(xml.tag("presence").attr("to", &self.task.settings.store)));
            self.task.address.send_replace(Some(self.jid.clone()));
            self.task.report(ConnectionState::Online);
        }
    }

    fn answer(&self, request: &Element) {
        let id = request.attr("id").unwrap_or_default();
        let from = request.attr("from");
        // Echoing an id of any length could take the reply over the server's size limit.
        if id.len() > 1024 {
            return;
        }
        self.write(|xml| {
            let reply = xml.tag("iq").attr("id", id).optional("to", from);
            if request.has_child("ping", ns::PING) {
                reply.attr("type", "result");
            } else {
                reply.attr("type", "error").children(|xml| {
                    let error = xml.tag("error").attr("type", "cancel");
                    error.children(|xml| drop(xml.tag_in("service-unavailable", STANZAS)));
                });
            }
        });
    }
}
