//! Stanzas from the server. Each is parsed alone, so a bad one costs only itself.

use ctxstore_schema::xml::{Framer, MAX_DEPTH, Piece, parse_within};
use minidom::Element;
use tokio::io::{AsyncBufReadExt, AsyncRead, BufReader};
use tokio::time::Instant;
use tokio_xmpp::parsers::ns;

use crate::{Error, ErrorKind, Result};

/// Stands for the stream's start tag, whose namespaces a stanza inherits.
const CONTEXT: &[u8] = b"<s xmlns='jabber:client' xmlns:stream='http://etherx.jabber.org/streams'>";

pub(super) struct StanzaReader<R> {
    socket: BufReader<R>,
    framer: Framer,
    /// When the last byte came.
    pub last_received: Instant,
}

pub(super) fn broken(reason: impl std::fmt::Display) -> Error {
    ErrorKind::Unavailable.because(format!("the connection to the XMPP server ended: {reason}"))
}

impl<R: AsyncRead + Unpin> StanzaReader<R> {
    pub fn new(socket: R) -> Self {
        let socket = BufReader::with_capacity(64 * 1024, socket);
        Self { socket, framer: Framer::default(), last_received: Instant::now() }
    }

    /// The next stanza that can be read. Cancel safe.
    pub async fn stanza(&mut self) -> Result<Element> {
        loop {
            let mut input = self.socket.fill_buf().await.map_err(broken)?;
            let available = input.len();
            let piece = if available == 0 { Some(Piece::StreamEnd) } else { self.framer.next(&mut input) };
            let used = available - input.len();
            self.socket.consume(used);
            self.last_received = Instant::now();
            let frame = match piece {
                Some(Piece::Stanza(frame)) => frame,
                Some(Piece::StreamEnd) => return Err(broken("the server closed it")),
                _ => continue,
            };
            match parse_within(&[CONTEXT, &frame.bytes, b"</s>"].concat(), 2 * MAX_DEPTH) {
                Ok(mut context) => match context.unshift_child() {
                    Some(error) if error.is("error", ns::STREAM) => return Err(stream_error(&error)),
                    Some(stanza) => return Ok(stanza),
                    None => {}
                },
                Err(reason) => tracing::debug!("skipping a stanza: {reason}"),
            }
        }
    }
}

fn stream_error(error: &Element) -> Error {
    let part = |child: &Element| if child.name() == "text" { child.text() } else { child.name().to_owned() };
    broken(error.children().map(part).collect::<Vec<_>>().join(", "))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn bad_stanzas_are_skipped() {
        let stream = [
            "<stream:stream>".to_owned(),
            format!("<message id='long' a='{}'/>", "x".repeat(20_000)),
            format!("<message>{}{}</message>", "<a>".repeat(50_000), "</a>".repeat(50_000)),
            format!("<message>{}</message>", "x".repeat(3 << 20)),
            "<message><undeclared:prefix/></message><iq id='last'/>".to_owned(),
            "<stream:error><conflict xmlns='urn:ietf:params:xml:ns:xmpp-streams'/></stream:error>".to_owned(),
        ]
        .concat();
        let mut reader = StanzaReader::new(stream.as_bytes());
        for id in ["long", "last"] {
            assert_eq!(reader.stanza().await.unwrap().attr("id"), Some(id));
        }
        assert!(reader.stanza().await.unwrap_err().to_string().contains("conflict"));
    }
}
