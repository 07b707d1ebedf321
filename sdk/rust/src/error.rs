use ctxstore_schema::Invalid;
use ctxstore_schema::xml::ns;
use minidom::Element;

pub(crate) const STANZAS: &str = "urn:ietf:params:xml:ns:xmpp-stanzas";

/// The result of everything in this crate.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A failure, with a message that names the cause.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

/// What kind of failure an [`Error`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A name, filter, setting or item is malformed, or does not suit the node.
    Invalid,
    /// There is no such node, item or subscription.
    NotFound,
    /// The account may not do this.
    Forbidden,
    /// The name is taken, or what was being read has changed.
    Conflict,
    /// Something is too large, or a node, quota, queue or outbox is full.
    Limit,
    /// The server refused the account or its password.
    Authentication,
    /// The server offers no TLS, or its certificate is not trusted.
    Tls,
    /// The server or the store is out of reach or busy. The same request may work later.
    Unavailable,
    /// No reply came, so the request may or may not have taken effect.
    Interrupted,
    /// The client has been closed.
    Closed,
    /// The outbox's files cannot be read or written.
    Disk,
    /// The other side sent something unexpected.
    Protocol,
}

impl ErrorKind {
    pub(crate) fn because(self, message: impl ToString) -> Error {
        Error { kind: self, message: message.to_string() }
    }
}

impl Error {
    /// What kind of failure it is.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// Whether the same request may succeed later.
    pub(crate) fn is_retryable(&self) -> bool {
        matches!(self.kind, ErrorKind::Unavailable | ErrorKind::Interrupted)
    }

    pub(crate) fn closed() -> Self {
        ErrorKind::Closed.because("the client has been closed")
    }

    pub(crate) fn unreadable(reason: impl std::fmt::Display) -> Self {
        ErrorKind::Protocol.because(format!("the store's reply is unreadable: {reason}"))
    }

    /// Reads the `<error>` of a stanza.
    pub(crate) fn from_stanza(error: &Element) -> Self {
        let condition_in = |namespace| {
            error
                .children()
                .find(|child| child.has_ns(namespace) && child.name() != "text")
                .map(Element::name)
        };
        let condition = condition_in(STANZAS).unwrap_or("undefined-condition");
        let kind = match (condition, condition_in(ns::PUBSUB_ERRORS).unwrap_or_default()) {
            ("policy-violation", _) | (_, "payload-too-big" | "node-full") => ErrorKind::Limit,
            _ if error.attr("type") == Some("wait") => ErrorKind::Unavailable,
            (_, detail) if detail.starts_with("max-") => ErrorKind::Limit,
            ("item-not-found" | "gone", _) | ("unexpected-request", "not-subscribed") => ErrorKind::NotFound,
            ("forbidden" | "not-authorized", _) | (_, "closed-node") => ErrorKind::Forbidden,
            ("conflict" | "unexpected-request", _) => ErrorKind::Conflict,
            _ => ErrorKind::Invalid,
        };
        kind.because(error.get_child("text", STANZAS).map_or_else(|| condition.to_owned(), Element::text))
    }
}

impl From<Invalid> for Error {
    fn from(invalid: Invalid) -> Self {
        ErrorKind::Invalid.because(invalid)
    }
}
