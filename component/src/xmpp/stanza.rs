//! The outside of an incoming stanza.

use ctxstore_schema::xml::{self, Frame, MAX_DEPTH, MAX_INCOMING_BYTES, Tag, Xml};
use jid::Jid;
use minidom::Element;
use rxml::{Options, Parse, RawEvent, RawParser, WithOptions};

use super::stanza_error::StanzaError;

use crate::service::ErrorKind;

/// The levels around a published payload: `<iq>`, `<pubsub>`, `<publish>` and `<item>`.
const ENVELOPE_DEPTH: usize = 4;

/// A start tag. It can be read even if the rest cannot, so a broken request still gets its error.
#[derive(Debug, Default)]
pub struct StartTag {
    pub name: String,
    pub xmlns: Option<String>,
    pub id: Option<String>,
    pub kind: Option<String>,
    from: Option<String>,
    to: Option<String>,
}

impl StartTag {
    pub fn read(frame: &Frame) -> Option<Self> {
        let mut input = &frame.bytes[..];
        let mut parser =
            RawParser::with_options(Options { max_token_length: input.len(), ..Options::default() });
        let mut head = Self::default();
        loop {
            match parser.parse(&mut input, false).ok()?? {
                RawEvent::ElementHeadOpen(_, (_, name)) => head.name = name.into(),
                RawEvent::Attribute(_, (None, name), value) => match name.as_str() {
                    "xmlns" => head.xmlns = Some(value),
                    "id" => head.id = Some(value),
                    "type" => head.kind = Some(value),
                    "from" => head.from = Some(value),
                    "to" => head.to = Some(value),
                    _ => {}
                },
                RawEvent::Attribute(..) => {}
                _ => return Some(head),
            }
        }
    }
}

/// A stanza that has not been parsed yet: as bytes it waits in a tenth of the memory.
pub struct Stanza {
    pub name: String,
    pub id: String,
    /// Its `type`; empty if it has none.
    pub kind: String,
    pub from: Jid,
    pub to: String,
    frame: Frame,
}

impl Stanza {
    /// `None` if it has no sender to answer.
    pub fn new(mut frame: Frame) -> Option<Self> {
        frame.bytes.shrink_to_fit();
        let StartTag { name, id, kind, from, to, .. } = StartTag::read(&frame)?;
        let from = from?.parse().ok()?;
        Some(Self { name, id: id.unwrap_or_default(), kind: kind.unwrap_or_default(), from, to: to?, frame })
    }

    pub fn size(&self) -> usize {
        self.frame.bytes.len()
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.frame.bytes).into_owned()
    }

    pub fn is_iq_reply(&self) -> bool {
        self.name == "iq" && matches!(self.kind.as_str(), "result" | "error")
    }

    pub fn is_iq_request(&self) -> bool {
        self.name == "iq" && !self.is_iq_reply()
    }

    /// Starts the reply to an IQ or a message.
    pub fn reply<'a>(&self, xml: &'a mut Xml, kind: &str) -> Tag<'a> {
        let reply = xml.tag(if self.name == "iq" { "iq" } else { "message" }).attr("type", kind);
        reply.attr("id", &self.id).attr("from", &self.to).attr("to", self.from.as_str())
    }

    pub fn parse(&self) -> Result<Element, StanzaError> {
        if self.frame.truncated {
            return Err(StanzaError::of(
                ErrorKind::PayloadTooBig,
                format!("the stanza has more than {MAX_INCOMING_BYTES} bytes"),
            ));
        }
        Ok(xml::parse_within(&self.frame.bytes, MAX_DEPTH + ENVELOPE_DEPTH)?)
    }
}
