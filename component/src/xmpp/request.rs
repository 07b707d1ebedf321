//! What a handler is given, and what it returns.

use std::sync::Arc;

use ctxstore_schema::xml::{self, Xml};
use ctxstore_schema::{Facet, Invalid, NodeName};
use minidom::Element;
use serde::Serialize;
use serde::de::{DeserializeOwned, IntoDeserializer};

use super::frontend::Frontend;
use super::stanza::Stanza;
use super::stanza_error::{Condition, StanzaError};
use crate::model::Node;
use crate::service::{Actor, Service};

/// The payload of the result, which may be empty.
pub type Outcome = Result<Xml, StanzaError>;

/// What the elements around a reply's list take, apart from the names in them.
const WRAPPER_BYTES: usize = 256;

pub struct Request<'a> {
    pub frontend: &'a Frontend,
    pub service: &'a Service,
    pub stanza: &'a Stanza,
    pub actor: Actor,
    /// The child of an IQ, or a whole message or presence.
    pub payload: Element,
}

impl<'a> Request<'a> {
    pub fn new(frontend: &'a Frontend, stanza: &'a Stanza, payload: Element) -> Self {
        Self { frontend, service: &frontend.service, stanza, actor: Actor::new(&stanza.from), payload }
    }

    /// The element that says what to do: the payload, or in `<pubsub>` its first child.
    pub fn verb(&self) -> &Element {
        verb_of(&self.payload)
    }

    /// The verb's node, if it names one. An empty name is the root, as no name is.
    pub fn optional_node(&self) -> Result<Option<NodeName>, StanzaError> {
        let verb = self.verb();
        if verb.attr("node") == Some("") { Ok(None) } else { Ok(xml::optional(verb, "node")?) }
    }

    pub fn node(&self) -> Result<NodeName, StanzaError> {
        self.optional_node()?.ok_or_else(|| {
            let text = format!("<{}> needs the attribute node", self.verb().name());
            StanzaError::pubsub(Condition::BadRequest, "nodeid-required", text)
        })
    }

    /// The node of this name, to choose how to read the request. It is `None` for a hidden one.
    pub fn peek(&self, name: &NodeName) -> Option<(Arc<Node>, Facet)> {
        let state = self.service.state();
        let (node, facet) = state.catalog.resolve(name.as_str())?;
        (!self.service.access(&state.catalog).is_hidden(&self.actor, node)).then(|| (node.clone(), facet))
    }

    /// Sends the requester a message for each warning. An IQ result has no place where a client would show them.
    pub fn warn(&self, node: &NodeName, warnings: &[String]) {
        for warning in warnings {
            self.frontend.outbox.send(&self.frontend.message(&self.stanza.from, "headline", |xml| {
                xml.tag("body").text(warning);
                xml.tag_in("warning", xml::ns::CTXSTORE).attr("node", node);
            }));
        }
    }

    /// The bytes left for the list in a result that repeats the verb's node.
    pub fn room(&self) -> usize {
        let envelope = Xml::build(|xml| {
            drop(self.stanza.reply(xml, "result").optional("node", self.verb().attr("node")));
        });
        self.frontend.outbox.max_stanza_bytes().saturating_sub(envelope.routed_len() + WRAPPER_BYTES)
    }
}

pub fn verb_of(payload: &Element) -> &Element {
    if payload.name() != "pubsub" {
        return payload;
    }
    let namespace = payload.ns();
    payload.children().find(|child| child.has_ns(namespace.as_str())).unwrap_or(payload)
}

/// The name of a variant, which XMPP spells as JSON does.
pub fn word(variant: impl Serialize) -> String {
    serde_json::to_value(variant).ok().and_then(|json| json.as_str().map(str::to_owned)).unwrap_or_default()
}

/// The variant of this name.
pub fn variant<T: DeserializeOwned>(what: &str, word: &str) -> Result<T, Invalid> {
    let parsed: Result<T, serde::de::value::Error> = T::deserialize(word.into_deserializer());
    parsed.map_err(|_| Invalid::new(format!("{} is no {what}", Invalid::quote(word))))
}
