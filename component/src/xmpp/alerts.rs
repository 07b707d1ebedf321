//! Sending alerts to accounts and rooms.
//!
//! A message has no reply, so a request follows it. Servers keep the order of stanzas: once the request is answered,
//! the message has been delivered, stored or bounced.

use std::sync::Arc;
use std::time::Duration;

use ctxstore_schema::processor::Destination;
use ctxstore_schema::xml::{Tag, Xml};
use jid::{BareJid, Jid};
use minidom::Element;
use tokio::sync::watch;
use tokio::time::timeout;
use xmpp_parsers::ns::{DISCO_INFO, MUC, MUC_USER, PING};

use super::chat::ESCAPED_BYTES;
use super::frontend::{CallError, Frontend};
use super::stanza::Stanza;
use super::stanza_error::{condition_in, text_in};
use crate::processors::alert::{self, Channel, Channels, Failure, Notice};
use crate::processors::text;
use crate::store::LeaderRole;

/// The store is in rooms under this resource, so that what rooms send it can be told from requests.
const RESOURCE: &str = "alerts";
const HINTS: &str = "urn:xmpp:hints";
const TIMEOUT: Duration = Duration::from_secs(15);
const LINK_PATIENCE: Duration = Duration::from_secs(5);
/// What the elements around a message's text take.
const WRAPPER_BYTES: usize = 256;
/// What a server answers in place of one that it cannot reach.
const UNREACHED: [&str; 2] = ["remote-server-not-found", "remote-server-timeout"];
/// The status code of a room that joining has created.
const CREATED: &str = "201";

/// Of the instances on one database, one whose link is up sends all alerts.
pub async fn run(frontend: Arc<Frontend>, link_up: watch::Receiver<bool>) {
    let work = |commits| {
        alert::send_all(&frontend.delivery, commits, Link { frontend: frontend.clone(), up: link_up.clone() })
    };
    frontend.service.as_leader_while(link_up.clone(), LeaderRole::Alerting, work).await;
}

/// Whether it is a room's chatter, which needs no answer.
pub fn is_from_a_room(stanza: &Stanza) -> bool {
    stanza.name != "iq" && stanza.to.split_once('/').is_some_and(|(_, resource)| resource == RESOURCE)
}

#[derive(Clone)]
struct Link {
    frontend: Arc<Frontend>,
    up: watch::Receiver<bool>,
}

impl Channels for Link {
    type Channel = Chat;

    fn open(&self, destination: &Destination) -> Option<Chat> {
        let (Destination::Xmpp(to) | Destination::Room(to)) = destination else { return None };
        let is_room = matches!(destination, Destination::Room(_));
        Some(Chat { link: self.clone(), to: to.clone(), is_room, has_joined: false })
    }
}

struct Chat {
    link: Link,
    to: BareJid,
    is_room: bool,
    has_joined: bool,
}

impl Channel for Chat {
    async fn send(&mut self, notice: &Notice) -> Result<(), Failure> {
        // Otherwise each attempt would leave a copy in the outbox.
        if !timeout(LINK_PATIENCE, self.link.up.wait_for(|&up| up)).await.is_ok_and(|up| up.is_ok()) {
            return Err(Failure::NotTried("the store's XMPP link is down".to_owned()));
        }
        // A room forgets its occupants when it restarts, and then bounces their messages.
        if self.has_joined && self.deliver(notice).await.is_ok() {
            return Ok(());
        }
        if self.is_room {
            self.join().await.map_err(Failure::Failed)?;
        }
        self.deliver(notice).await.map_err(Failure::Failed)
    }
}

impl Chat {
    fn stanza<'a>(&self, xml: &'a mut Xml, name: &'static str, to: &Jid) -> Tag<'a> {
        let frontend = &self.link.frontend;
        if !self.is_room {
            return frontend.stanza(xml, name, to);
        }
        xml.tag(name).attr("from", format_args!("{}/{RESOURCE}", frontend.domain)).attr("to", to)
    }

    async fn deliver(&self, notice: &Notice) -> Result<(), String> {
        let frontend = &self.link.frontend;
        let mut bounce = frontend.calls.open(&self.to);
        let room = frontend.room_in_message(&self.to).saturating_sub(WRAPPER_BYTES + notice.link.len());
        let body = format!("{}\n{}", text::shorten(&notice.text, room / ESCAPED_BYTES), notice.link);
        let message = Xml::build(|xml| {
            let kind = if self.is_room { "groupchat" } else { "chat" };
            self.stanza(xml, "message", &self.to).attr("id", &bounce.id).attr("type", kind).children(|xml| {
                xml.tag("body").text(&body);
                xml.tag_in("store", HINTS);
            })
        });
        if !frontend.outbox.send(&message) {
            return Err("the message does not fit in a stanza".to_owned());
        }
        let confirmation = self.ask(if self.is_room { ("query", DISCO_INFO) } else { ("ping", PING) }).await;
        if let Ok(bounce) = bounce.reply.try_recv() {
            return Err(format!("the message came back with {}", refusal(&bounce)));
        }
        match confirmation {
            Err(error @ CallError::Refused { .. }) if !error.is_one_of(&UNREACHED) => Ok(()),
            Err(error) => Err(format!("the recipient's server did not confirm the message: {error}")),
            Ok(_) => Ok(()),
        }
    }

    async fn ask(
        &self,
        (name, namespace): (&'static str, &'static str),
    ) -> Result<Option<Element>, CallError> {
        let request = Xml::build(|xml| drop(xml.tag_in(name, namespace)));
        self.link.frontend.call(&self.to, "get", &request, TIMEOUT).await
    }

    /// Its nickname is the store's domain.
    fn occupant(&self) -> Option<Jid> {
        self.to.with_resource_str(self.link.frontend.domain.as_str()).ok().map(Jid::from)
    }

    /// Joining a room that does not exist would create it, so it asks first.
    async fn join(&mut self) -> Result<(), String> {
        self.has_joined = false;
        let info = self
            .ask(("query", DISCO_INFO))
            .await
            .map_err(|error| format!("cannot find the room: {error}"))?;
        let is_room = info.iter().flat_map(Element::children).any(|feature| feature.attr("var") == Some(MUC));
        let occupant =
            self.occupant().filter(|_| is_room).ok_or("there is no group chat room at this address")?;
        let frontend = &self.link.frontend;
        let mut call = frontend.calls.open(&occupant);
        frontend.outbox.send(&Xml::build(|xml| {
            self.stanza(xml, "presence", &occupant).attr("id", &call.id).children(|xml| {
                xml.tag_in("x", MUC).children(|xml| drop(xml.tag("history").attr("maxstanzas", 0)))
            })
        }));
        // Not every room repeats the id when it lets somebody in, so the message that follows is the test.
        let _ = self.ask(("query", DISCO_INFO)).await;
        if let Ok(answer) = call.reply.try_recv() {
            if answer.kind == "error" {
                return Err(format!("the room refused the store with {}", refusal(&answer)));
            }
            let presence = answer.parse().ok();
            let mut codes = presence
                .iter()
                .filter_map(|presence| presence.get_child("x", MUC_USER))
                .flat_map(Element::children);
            if codes.any(|status| status.attr("code") == Some(CREATED)) {
                self.leave();
                return Err("the room has ceased to exist".to_owned());
            }
        }
        self.has_joined = true;
        Ok(())
    }

    fn leave(&self) {
        if let Some(occupant) = self.occupant() {
            let presence =
                Xml::build(|xml| drop(self.stanza(xml, "presence", &occupant).attr("type", "unavailable")));
            self.link.frontend.outbox.send(&presence);
        }
    }
}

impl Drop for Chat {
    /// Another alert that uses the room joins again when it has something to say.
    fn drop(&mut self) {
        if self.has_joined {
            self.leave();
        }
    }
}

/// The condition and text of an error.
fn refusal(stanza: &Stanza) -> String {
    let Ok(element) = stanza.parse() else { return "an error".to_owned() };
    let explanation =
        text_in(&element).map(|why| format!(" {:?}", text::shorten(&why, 200))).unwrap_or_default();
    format!("{}{explanation}", text::shorten(condition_in(&element).unwrap_or("an error"), 50))
}
