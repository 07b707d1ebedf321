//! The connection to the XMPP server (XEP-0114).

mod error;

use std::convert::Infallible;
use std::time::Duration;

use ctxstore_schema::xml::{Frame, Framer, Piece, Xml};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio::net::tcp::{OwnedReadHalf, OwnedWriteHalf};
use tokio::time::timeout;
use xmpp_parsers::component::Handshake;
use xmpp_parsers::ns;

pub use self::error::LinkError;

use super::Settings;
use super::outbox::Outbox;
use super::stanza::StartTag;

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(15);
/// A quiet link is probed once in this time.
pub const PROBE_EVERY: Duration = Duration::from_secs(5);
/// The link is dead after this many probes in a row brought nothing.
const UNANSWERED_PROBES: u32 = 5;
const WRITE_TIMEOUT: Duration = Duration::from_secs(60);
const CLOSE_TIMEOUT: Duration = Duration::from_secs(2);

/// An authenticated connection.
pub struct Link {
    pub reader: Reader,
    pub writer: Writer,
}

pub struct Reader {
    socket: BufReader<OwnedReadHalf>,
    framer: Framer,
}

pub struct Writer(OwnedWriteHalf);

impl Link {
    pub async fn connect(settings: &Settings) -> Result<Self, LinkError> {
        let socket = timeout(HANDSHAKE_TIMEOUT, TcpStream::connect(&settings.server)).await;
        let socket = socket.unwrap_or_else(|late| Err(late.into()));
        let socket = socket.map_err(|error| LinkError::connecting(&error, settings))?;
        socket.set_nodelay(true)?;
        let (read, write) = socket.into_split();
        let reader = Reader { socket: BufReader::with_capacity(64 * 1024, read), framer: Framer::default() };
        let mut link = Self { reader, writer: Writer(write) };
        timeout(HANDSHAKE_TIMEOUT, link.authenticate(settings)).await.map_err(|_| LinkError::Silent)??;
        Ok(link)
    }

    async fn authenticate(&mut self, settings: &Settings) -> Result<(), LinkError> {
        let wrong_port = || LinkError::WrongPort(settings.server.clone());
        let empty = Xml::build(|xml| {
            let stream = xml.tag_in("stream:stream", ns::COMPONENT_ACCEPT);
            stream.attr("xmlns:stream", ns::STREAM).attr("to", &settings.domain);
        });
        self.writer.write(format!("{}>", empty.as_str().trim_end_matches("/>")).as_bytes()).await?;

        let Piece::StreamStart(start) = self.reader.piece().await? else { return Err(wrong_port()) };
        let head = StartTag::read(&start).filter(|head| head.xmlns.as_deref() == Some(ns::COMPONENT_ACCEPT));
        let stream_id = head.ok_or_else(wrong_port)?.id.unwrap_or_default();
        let digest =
            Handshake::from_stream_id_and_password(stream_id, &settings.secret).data.unwrap_or_default();
        let digest: String = digest.iter().map(|byte| format!("{byte:02x}")).collect();
        // A server that refuses the domain may have hung up already; its reason is still there to read.
        let sent = self.writer.write(format!("<handshake>{digest}</handshake>").as_bytes()).await;
        let answer = self.reader.stanza(settings).await?;
        if StartTag::read(&answer).is_some_and(|head| head.name == "handshake") {
            sent
        } else {
            Err(wrong_port())
        }
    }

    /// Ends the stream. Closing a socket with unread input resets it, and the server would lose our last
    /// stanzas, so this reads until the server has ended its side.
    pub async fn close(mut self) {
        let close = async {
            self.writer.write(b"</stream:stream>").await?;
            while self.reader.piece().await? != Piece::StreamEnd {}
            Ok::<_, LinkError>(())
        };
        let _ = timeout(CLOSE_TIMEOUT, close).await;
    }
}

impl Reader {
    /// Cancel-safe: the framer keeps what was read.
    async fn piece(&mut self) -> Result<Piece, LinkError> {
        loop {
            let mut input = self.socket.fill_buf().await?;
            let available = input.len();
            if available == 0 {
                return Err(LinkError::Closed);
            }
            let piece = self.framer.next(&mut input);
            let used = available - input.len();
            self.socket.consume(used);
            if let Some(piece) = piece {
                return Ok(piece);
            }
        }
    }

    async fn stanza(&mut self, settings: &Settings) -> Result<Frame, LinkError> {
        let Piece::Stanza(frame) = self.piece().await? else { return Err(LinkError::Closed) };
        LinkError::in_frame(&frame, settings).map_or(Ok(frame), Err)
    }

    /// Hands stanzas to `accept` until the link fails.
    pub async fn run(
        &mut self,
        settings: &Settings,
        outbox: &Outbox,
        probe_every: Duration,
        mut accept: impl FnMut(Frame),
    ) -> Result<Infallible, LinkError> {
        let mut probes = 0;
        loop {
            outbox.below_hard_limit().await;
            match timeout(probe_every, self.stanza(settings)).await {
                Ok(frame) => {
                    probes = 0;
                    accept(frame?);
                    // The writer shares this task.
                    tokio::task::consume_budget().await;
                }
                Err(_) if probes == UNANSWERED_PROBES => return Err(LinkError::Silent),
                Err(_) => {
                    probes += 1;
                    outbox.send(&probe(settings));
                }
            }
        }
    }
}

/// A ping that the server routes back to us. The address varies, because ejabberd shares a domain's stanzas
/// among its connections by address.
fn probe(settings: &Settings) -> Xml {
    let address = format!("link-{}@{}", rand::random::<u32>(), settings.domain);
    Xml::build(|xml| {
        let iq =
            xml.tag("iq").attr("type", "get").attr("id", "link").attr("from", &address).attr("to", &address);
        iq.children(|xml| drop(xml.tag_in("ping", ns::PING)));
    })
}

impl Writer {
    async fn write(&mut self, bytes: &[u8]) -> Result<(), LinkError> {
        for part in bytes.chunks(64 * 1024) {
            timeout(WRITE_TIMEOUT, self.0.write_all(part)).await.map_err(|_| LinkError::Silent)??;
        }
        Ok(())
    }

    /// Writes what the outbox holds, as much at a time as has gathered, until it is closed and empty.
    pub async fn run(&mut self, outbox: &Outbox) -> Result<(), LinkError> {
        while let Some(bytes) = outbox.take().await {
            self.write(&bytes).await?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use tokio::io::AsyncReadExt;
    use tokio::net::TcpListener;

    use super::*;

    #[tokio::test]
    async fn a_link_lives_while_probes_come_back_and_is_dead_when_they_stop() {
        const ECHOED: usize = 2 * UNANSWERED_PROBES as usize;
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let server = listener.local_addr().unwrap().to_string();
        let domain = "context.test".parse().unwrap();
        let settings = Settings { server, domain, secret: "secret".into(), max_stanza_bytes: 10_000 };
        let outbox = Outbox::new(settings.max_stanza_bytes);
        let mut heard = 0;
        let (link, mut socket) = tokio::join!(Link::connect(&settings), async {
            let (mut socket, _) = listener.accept().await.unwrap();
            socket
                .write_all(b"<stream:stream xmlns='jabber:component:accept' id='1'><handshake/>")
                .await
                .unwrap();
            let mut greeting = Vec::new();
            while !greeting.ends_with(b"</handshake>") {
                greeting.push(socket.read_u8().await.unwrap());
            }
            socket
        });
        let echo = async {
            for _ in 0..ECHOED {
                socket.write_all(&outbox.take().await.unwrap()).await.unwrap();
            }
        };
        let mut reader = link.unwrap().reader;
        let read = reader.run(&settings, &outbox, Duration::from_millis(20), |_| heard += 1);
        assert_eq!(tokio::join!(read, echo).0.unwrap_err(), LinkError::Silent);
        assert!(heard >= ECHOED);
    }
}
