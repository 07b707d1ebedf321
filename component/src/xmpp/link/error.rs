//! Why the link is down, and what to change.

use std::io;

use ctxstore_schema::xml::{self, Frame};
use minidom::Element;

use crate::xmpp::Settings;

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum LinkError {
    #[error(
        "connection refused: nothing listens on {0}. Start the XMPP server, or give --xmpp-server its component \
         port (component_ports in Prosody, the ejabberd_service listener in ejabberd; usually 5347)"
    )]
    ClosedPort(String),
    #[error("cannot reach {0}: {1}. Check --xmpp-server, which is HOST:PORT")]
    Unreachable(String, String),
    #[error(
        "{0} does not speak the component protocol (XEP-0114). Give --xmpp-server the component port, usually \
         5347, not the port for clients"
    )]
    WrongPort(String),
    #[error(
        "wrong secret for {0}. Set CTXSTORE_XMPP_SECRET to the server's secret for that domain \
         (component_secret in Prosody)"
    )]
    WrongSecret(String),
    #[error(
        "unknown domain: the XMPP server has no component {0}. Correct --xmpp-domain, or declare the domain \
         (a Component section in Prosody, hosts of the ejabberd_service listener in ejabberd)"
    )]
    UnknownDomain(String),
    /// ejabberd answers both in the same way.
    #[error(
        "wrong secret or unknown domain: the XMPP server refused {0} and does not say which. Check that \
         --xmpp-domain is under hosts of the ejabberd_service listener, and that CTXSTORE_XMPP_SECRET is its password"
    )]
    NotAuthorized(String),
    #[error(
        "another component is already connected as {0}. Stop it, or use another --xmpp-domain. If it is a link that \
         died silently, set component_conflict_resolve = \"kick_old\" in Prosody"
    )]
    AlreadyConnected(String),
    #[error("the XMPP server ended the link with {0}. If a stanza was too large, lower --max-stanza-size")]
    Policy(String),
    #[error("the XMPP server ended the link with {0}")]
    Ended(String),
    #[error("the XMPP server closed the connection")]
    Closed,
    #[error("the XMPP server has stopped answering")]
    Silent,
    #[error("the connection to the XMPP server failed: {0}")]
    Io(String),
}

impl From<io::Error> for LinkError {
    fn from(error: io::Error) -> Self {
        Self::Io(error.to_string())
    }
}

impl LinkError {
    pub(super) fn connecting(error: &io::Error, settings: &Settings) -> Self {
        match error.kind() {
            io::ErrorKind::ConnectionRefused => Self::ClosedPort(settings.server.clone()),
            _ => Self::Unreachable(settings.server.clone(), error.to_string()),
        }
    }

    /// The error that a frame reports, if it is a `<stream:error>`.
    pub(super) fn in_frame(frame: &Frame, settings: &Settings) -> Option<Self> {
        if !frame.bytes.starts_with(b"<stream:error") {
            return None;
        }
        let document =
            [b"<s xmlns:stream='http://etherx.jabber.org/streams'>", &frame.bytes[..], b"</s>"].concat();
        let error = xml::parse(&document).ok().and_then(|mut stream| stream.unshift_child());
        let parts = || error.iter().flat_map(Element::children);
        let condition = parts().map(Element::name).find(|&name| name != "text").unwrap_or("an error");
        let text = parts().find(|part| part.name() == "text").map(Element::text).unwrap_or_default();
        let described =
            if text.is_empty() { condition.to_owned() } else { format!("{condition} ({text:?})") };
        let domain = settings.domain.to_string();
        Some(match condition {
            "not-authorized" if text.contains("token") => Self::WrongSecret(domain),
            "not-authorized" => Self::NotAuthorized(domain),
            "host-unknown" => Self::UnknownDomain(domain),
            "conflict" => Self::AlreadyConnected(domain),
            "invalid-namespace" => Self::WrongPort(settings.server.clone()),
            "policy-violation" => Self::Policy(described),
            _ => Self::Ended(described),
        })
    }
}
