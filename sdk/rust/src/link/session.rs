//! One connection: matches replies to requests, and notices when the server or the store has gone.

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
use super::{Call, ConnectionState, Keeper, Verb};
use crate::error::STANZAS;
use crate::{Error, ErrorKind, Result};

const MAX_IN_FLIGHT: usize = 64;
/// The resource in the `by` of the store's own errors. Any other error is the server's bounce.
const STORE_MARK: &str = "/ctxstore";
const GOODBYE: Duration = Duration::from_secs(1);

struct Waiting {
    sent: Instant,
    in_turn: bool,
    reply: oneshot::Sender<Option<Result<Element>>>,
}

struct Session<'a> {
    keeper: &'a mut Keeper,
    jid: FullJid,
    output: mpsc::Sender<Xml>,
    waiting: BTreeMap<u64, Waiting>,
    last_id: u64,
    store_is_up: bool,
    store_heard: Instant,
    probed: Instant,
}

/// Serves until the client stops, or fails with the reason why the connection ended.
pub(super) async fn serve(keeper: &mut Keeper, connection: Connection) -> Result<()> {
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
    let mut ticks = interval(keeper.settings.keepalive / 10);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    let (now, stop) = (Instant::now(), keeper.stop.clone());
    let mut session = Session {
        keeper,
        jid,
        output,
        waiting: BTreeMap::new(),
        last_id: 0,
        store_is_up: false,
        store_heard: now,
        probed: now,
    };
    session.probe();
    let reason = loop {
        let has_room = session.store_is_up && session.waiting.len() < MAX_IN_FLIGHT;
        tokio::select! {
            stanza = reader.stanza() => match stanza {
                Ok(stanza) => session.receive(stanza),
                Err(reason) => break reason,
            },
            Some(call) = session.keeper.calls.recv(), if has_room => session.start(call),
            _ = ticks.tick() => if let Err(reason) = session.check(reader.heard.elapsed()) {
                break reason;
            },
            Err(error) = &mut writing => break broken(error),
            () = stop.cancelled() => {
                drop(session);
                _ = timeout(GOODBYE, writing).await;
                return Ok(());
            }
        }
    };
    session.give_up(&reason, |_, _| true);
    Err(reason)
}

impl Session<'_> {
    /// The queue fills only if the socket is stuck. What is dropped then counts as lost on the way.
    fn write(&self, write: impl FnOnce(&mut Xml)) {
        _ = self.output.try_send(Xml::build(write));
    }

    fn start(&mut self, Call { verb, payload, reply }: Call) {
        if reply.is_closed() {
            return;
        }
        self.last_id += 1;
        let kind = match verb {
            Verb::Get | Verb::GetOutOfTurn => "get",
            Verb::Set => "set",
        };
        let store = &self.keeper.settings.store;
        self.write(|xml| {
            xml.tag("iq").attr("type", kind).attr("id", self.last_id).attr("to", store).wrap(&payload)
        });
        self.waiting.insert(
            self.last_id,
            Waiting { sent: Instant::now(), in_turn: verb != Verb::GetOutOfTurn, reply },
        );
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
        self.ping(self.keeper.settings.store.as_str(), &format!("probe{}", self.last_id));
    }

    fn check(&mut self, silence: Duration) -> Result<()> {
        let keepalive = self.keeper.settings.keepalive;
        if silence > 2 * keepalive {
            return Err(broken(format!("nothing came for {:?}", 2 * keepalive)));
        }
        if self.store_heard.elapsed() > 3 * keepalive {
            // Its requests stay open. If it is only slow, repeating them would make it slower.
            self.lose_store("it does not answer");
        }
        self.waiting.retain(|_, waiting| waiting.in_turn || !waiting.reply.is_closed());
        let overdue = self
            .waiting
            .values()
            .find(|waiting| waiting.in_turn)
            .is_some_and(|oldest| oldest.sent.elapsed() > keepalive / 5);
        let in_doubt = overdue || !self.store_is_up || self.store_heard.elapsed() > keepalive;
        // Probes must not add much to the load of a store or server that is slow.
        let pause = (self.store_heard.elapsed() / 4).clamp(keepalive / 10, keepalive / 2);
        if in_doubt && self.probed.elapsed() > pause {
            self.probe();
            if silence > keepalive {
                // The server's answer tells a dead link from a busy store.
                self.ping(self.keeper.settings.account.domain().as_str(), "keepalive");
            }
        }
        Ok(())
    }

    fn lose_store(&mut self, why: &str) {
        let store = &self.keeper.settings.store;
        let reason = ErrorKind::Unavailable.because(format!(
            "the XMPP server cannot reach the store {store} ({why}); check the domain, and that the store runs"
        ));
        self.store_is_up = false;
        self.keeper.report(ConnectionState::Offline(reason));
    }

    fn give_up(&mut self, reason: &dyn std::fmt::Display, is_lost: impl Fn(u64, &Waiting) -> bool) {
        for (_, lost) in self.waiting.extract_if(.., |&id, waiting| is_lost(id, waiting)) {
            let message = format!("the request may or may not have taken effect: {reason}");
            _ = lost.reply.send(Some(Err(ErrorKind::Interrupted.because(message))));
        }
    }

    fn receive(&mut self, stanza: Element) {
        let is_from_store = stanza.attr("from") == Some(self.keeper.settings.store.as_str());
        match (stanza.name(), stanza.attr("type").unwrap_or_default()) {
            ("iq", "get" | "set") => self.answer(&stanza),
            ("iq", _) if is_from_store => self.receive_reply(stanza),
            ("message", kind) if is_from_store && kind != "error" => {
                self.store_heard = Instant::now();
                self.keeper.routes.dispatch(stanza);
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
                self.lose_store(&Error::from_stanza(error).to_string());
                None
            }
            Some(error) => Some(Err(Error::from_stanza(error))),
            None => Some(Ok(iq)),
        };
        if outcome.is_some() {
            self.store_heard = Instant::now();
        }
        if let (Some(probe), Some(Ok(_))) = (probe, &outcome) {
            self.give_up(&"the store did not reply", |id, waiting| id < probe && waiting.in_turn);
            self.find_store();
        } else if let Some(waiting) = waiting {
            _ = waiting.reply.send(outcome);
        }
    }

    fn find_store(&mut self) {
        if !std::mem::replace(&mut self.store_is_up, true) {
            // For nodes that deliver only to those who are online. Contacts are told nothing.
            self.write(|xml| drop(xml.tag("presence").attr("to", &self.keeper.settings.store)));
            self.keeper.address.send_replace(Some(self.jid.clone()));
            self.keeper.report(ConnectionState::Online);
        }
    }

    fn answer(&self, request: &Element) {
        let (id, from) = (request.attr("id").unwrap_or_default(), request.attr("from"));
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
