//! Stanza errors, and the one table from the service's errors to them.

use ctxstore_schema::Invalid;
use ctxstore_schema::xml::{Xml, ns};
use jid::BareJid;
use minidom::Element;
use xmpp_parsers::ns::XMPP_STANZAS;

use crate::service::{Error, ErrorKind};

/// The conditions of RFC 6120 that we use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Condition {
    BadRequest,
    Conflict,
    Forbidden,
    Gone,
    Internal,
    ItemNotFound,
    NotAcceptable,
    NotAllowed,
    NotAuthorized,
    NotImplemented,
    PolicyViolation,
    ResourceConstraint,
    ServiceUnavailable,
    UnexpectedRequest,
}

impl Condition {
    /// The element's name and the usual error type.
    fn spelling(self) -> (&'static str, &'static str) {
        match self {
            Self::BadRequest => ("bad-request", "modify"),
            Self::Conflict => ("conflict", "cancel"),
            Self::Forbidden => ("forbidden", "auth"),
            Self::Gone => ("gone", "modify"),
            Self::Internal => ("internal-server-error", "wait"),
            Self::ItemNotFound => ("item-not-found", "cancel"),
            Self::NotAcceptable => ("not-acceptable", "modify"),
            Self::NotAllowed => ("not-allowed", "cancel"),
            Self::NotAuthorized => ("not-authorized", "auth"),
            Self::NotImplemented => ("feature-not-implemented", "cancel"),
            Self::PolicyViolation => ("policy-violation", "modify"),
            Self::ResourceConstraint => ("resource-constraint", "wait"),
            Self::ServiceUnavailable => ("service-unavailable", "cancel"),
            Self::UnexpectedRequest => ("unexpected-request", "cancel"),
        }
    }
}

/// What follows the condition.
#[derive(Clone, Debug)]
enum Detail {
    None,
    /// A condition of XEP-0060.
    Pubsub(&'static str),
    /// The XEP-0060 feature that is missing.
    Unsupported(&'static str),
    Uri(String),
}

#[derive(Clone, Debug)]
pub struct StanzaError {
    condition: Condition,
    kind: &'static str,
    detail: Detail,
    pub text: String,
    /// The part of the request that XEP-0060 wants returned with some errors.
    echo: Xml,
}

impl StanzaError {
    pub fn new(condition: Condition, text: impl ToString) -> Self {
        let kind = condition.spelling().1;
        Self { condition, kind, detail: Detail::None, text: text.to_string(), echo: Xml::new() }
    }

    pub fn pubsub(condition: Condition, detail: &'static str, text: impl ToString) -> Self {
        Self { detail: Detail::Pubsub(detail), ..Self::new(condition, text) }
    }

    pub fn bad_request(text: impl ToString) -> Self {
        Self::new(Condition::BadRequest, text)
    }

    pub fn unsupported(feature: &'static str, text: impl ToString) -> Self {
        Self { detail: Detail::Unsupported(feature), ..Self::new(Condition::NotImplemented, text) }
    }

    /// The stanza error that the service's error of this kind would be.
    pub fn of(kind: ErrorKind, text: impl ToString) -> Self {
        kind.because(text.to_string()).into()
    }

    pub fn echoing(self, echo: Xml) -> Self {
        Self { echo, ..self }
    }

    /// The same error for a stanza with little room.
    pub fn shortened(&self) -> Self {
        Self { text: self.text.chars().take(200).collect(), echo: Xml::new(), ..self.clone() }
    }

    /// Writes the children of the error stanza. `by` tells it from the server's bounces while the store is away.
    pub fn write(&self, xml: &mut Xml, domain: &BareJid) {
        xml.append(&self.echo);
        xml.tag("error").attr("type", self.kind).attr("by", format_args!("{domain}/ctxstore")).children(
            |xml| {
                let condition = xml.tag_in(self.condition.spelling().0, XMPP_STANZAS);
                match &self.detail {
                    Detail::Uri(uri) => condition.text(uri),
                    _ => drop(condition),
                }
                xml.tag_in("text", XMPP_STANZAS).attr("xml:lang", "en").text(&self.text);
                match self.detail {
                    Detail::Pubsub(name) => drop(xml.tag_in(name, ns::PUBSUB_ERRORS)),
                    Detail::Unsupported(name) => {
                        drop(xml.tag_in("unsupported", ns::PUBSUB_ERRORS).attr("feature", name))
                    }
                    Detail::None | Detail::Uri(_) => {}
                }
            },
        );
    }
}

impl From<Invalid> for StanzaError {
    fn from(error: Invalid) -> Self {
        Self::bad_request(error)
    }
}

impl From<Error> for StanzaError {
    fn from(error: Error) -> Self {
        use Condition as C;
        use Detail::{None, Pubsub, Unsupported, Uri};
        use ErrorKind as K;
        let worth_retrying = matches!(error.kind, K::Unavailable | K::TooManySubscriptions);
        let (condition, detail) = match error.kind {
            K::Invalid => (C::BadRequest, None),
            K::InvalidConfig | K::LastOwner => (C::NotAcceptable, None),
            K::InvalidOptions => (C::BadRequest, Pubsub("invalid-options")),
            K::InvalidTree => (C::NotAllowed, Pubsub("invalid-options")),
            K::InvalidPayload | K::TypeMismatch => (C::BadRequest, Pubsub("invalid-payload")),
            K::PayloadTooBig => (C::NotAcceptable, Pubsub("payload-too-big")),
            K::PayloadRequired => (C::BadRequest, Pubsub("payload-required")),
            K::ItemRequired => (C::BadRequest, Pubsub("item-required")),
            K::ItemForbidden => (C::BadRequest, Pubsub("item-forbidden")),
            K::NotALeaf | K::NotPersistent => (C::NotImplemented, Unsupported("persistent-items")),
            K::SubscribingOff => (C::NotImplemented, Unsupported("subscribe")),
            K::Unauthenticated => (C::NotAuthorized, None),
            K::Forbidden => (C::Forbidden, None),
            K::ClosedNode => (C::NotAllowed, Pubsub("closed-node")),
            K::NotApproved => (C::NotAuthorized, Pubsub("not-subscribed")),
            K::NoContact => (C::NotAuthorized, Pubsub("presence-subscription-required")),
            K::NotInGroup => (C::NotAuthorized, Pubsub("not-in-roster-group")),
            K::PendingSubscription => (C::NotAuthorized, Pubsub("pending-subscription")),
            K::InvalidJid => (C::BadRequest, Pubsub("invalid-jid")),
            K::NodeNotFound | K::ItemNotFound | K::NotFound | K::InvalidCursor => (C::ItemNotFound, None),
            K::Gone(uri) => (C::Gone, Uri(uri)),
            K::NotSubscribed => (C::UnexpectedRequest, Pubsub("not-subscribed")),
            K::SubidRequired => (C::BadRequest, Pubsub("subid-required")),
            K::InvalidSubid => (C::NotAcceptable, Pubsub("invalid-subid")),
            K::Conflict | K::Reserved | K::Ended => (C::Conflict, None),
            K::PreconditionNotMet => (C::Conflict, Pubsub("precondition-not-met")),
            K::NodeFull => (C::Conflict, Pubsub("node-full")),
            K::MaxItemsExceeded => (C::NotAllowed, Pubsub("max-items-exceeded")),
            K::TooManyChildren | K::TooManyNodes => (C::NotAllowed, Pubsub("max-nodes-exceeded")),
            K::TooManySubscriptions => (C::PolicyViolation, Pubsub("too-many-subscriptions")),
            K::QuotaExceeded | K::Timeout => (C::PolicyViolation, None),
            K::Busy | K::DiskFull => (C::ResourceConstraint, None),
            K::Unavailable => (C::ServiceUnavailable, None),
            K::Internal => (C::Internal, None),
        };
        let error = Self { detail, ..Self::new(condition, error.message) };
        if worth_retrying { Self { kind: "wait", ..error } } else { error }
    }
}

fn error_in(stanza: &Element) -> Option<&Element> {
    stanza.children().filter(|child| child.name() == "error").last()
}

/// The condition of an error stanza that arrived.
pub fn condition_in(stanza: &Element) -> Option<&str> {
    error_in(stanza)?
        .children()
        .find(|child| child.has_ns(XMPP_STANZAS) && child.name() != "text")
        .map(Element::name)
}

/// The start of the text of an error stanza that arrived.
pub fn text_in(stanza: &Element) -> Option<String> {
    Some(error_in(stanza)?.get_child("text", XMPP_STANZAS)?.text().chars().take(300).collect())
}
