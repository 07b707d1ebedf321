//! From a TCP connection to a bound resource.
//!
//! tokio-xmpp finds the server, negotiates the stream and authenticates. Its `Client` is not used: that
//! retries a wrong password for ever without telling, trusts only the system's authorities, and has one
//! parser for the whole stream, which a stranger's long attribute or deep nesting brings down.

use std::fmt::Display;

use ctxstore_schema::xml::Xml;
use futures::{SinkExt, StreamExt};
use jid::{BareJid, FullJid};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, BufReader, ReadHalf, WriteHalf};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::pki_types::ServerName;
use tokio_xmpp::connect::DnsConfig;
use tokio_xmpp::error::AuthError;
use tokio_xmpp::parsers::sasl::DefinedCondition;
use tokio_xmpp::parsers::stream_features::StreamFeatures;
use tokio_xmpp::parsers::{ns, starttls};
use tokio_xmpp::xmlstream::{StreamHeader, Timeouts, XmppStream, XmppStreamElement, initiate_stream};

use super::reader::StanzaReader;
use super::{Settings, credentials};
use crate::{Error, ErrorKind, Result};

pub(super) trait Socket: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Socket for T {}

pub(super) struct Connection {
    pub reader: StanzaReader<ReadHalf<Box<dyn Socket>>>,
    pub writer: WriteHalf<Box<dyn Socket>>,
    pub jid: FullJid,
}

/// A connection on which a password may be sent.
pub(super) struct Secured {
    /// The buffer outlives tokio-xmpp's stream, so nothing that it read ahead is lost.
    socket: BufReader<Box<dyn Socket>>,
    account: BareJid,
}

pub(super) async fn log_in(settings: &Settings) -> Result<Connection> {
    let tcp = dial(settings.server.as_ref(), &settings.account).await?;
    let mut secured = Secured::new(tcp, settings.tls.as_ref(), &settings.account).await?;
    secured.greet().await?.authenticate(&settings.password).await?;
    secured.bind(&settings.resource).await
}

pub(super) fn failed(reason: impl Display) -> Error {
    ErrorKind::Unavailable.because(format!("cannot log in to the XMPP server: {reason}"))
}

pub(super) async fn dial(server: Option<&(String, u16)>, account: &BareJid) -> Result<TcpStream> {
    let domain = account.domain().as_str();
    let unreachable = |place: &str, error: &dyn Display| {
        ErrorKind::Unavailable.because(format!("cannot connect to the XMPP server {place}: {error}"))
    };
    let tcp = match server {
        Some((host, port)) => TcpStream::connect((host.as_str(), *port))
            .await
            .map_err(|error| unreachable(&format!("at {host}:{port}"), &error))?,
        None => DnsConfig::srv_default_client(domain)
            .resolve()
            .await
            .map_err(|error| unreachable(&format!("of {domain}"), &error))?,
    };
    tcp.set_nodelay(true).map_err(failed)?;
    Ok(tcp)
}

/// An open stream, and what the server offers on it.
pub(super) struct Greeting<'a, S: Socket> {
    stream: XmppStream<&'a mut BufReader<S>>,
    features: StreamFeatures,
    account: &'a BareJid,
    pub stream_id: String,
}

pub(super) async fn open<'a, S: Socket>(
    socket: &'a mut BufReader<S>,
    account: &'a BareJid,
) -> Result<Greeting<'a, S>> {
    let header = StreamHeader { to: Some(account.domain().as_str().into()), from: None, id: None };
    let opened =
        initiate_stream(socket, ns::JABBER_CLIENT, header, Timeouts::default()).await.map_err(failed)?;
    let stream_id = opened.header().id.unwrap_or_default().into_owned();
    let (features, stream) =
        opened.recv_features().await.map_err(|error| failed(tokio_xmpp::Error::from(error)))?;
    Ok(Greeting { stream, features, account, stream_id })
}

async fn secure(tcp: TcpStream, connector: &TlsConnector, account: &BareJid) -> Result<impl Socket + use<>> {
    let domain = account.domain().as_str();
    let mut socket = BufReader::new(tcp);
    let Greeting { features, mut stream, .. } = open(&mut socket, account).await?;
    if !features.can_starttls() {
        return Err(ErrorKind::Tls.because(format!(
            "the server of {domain} offers no TLS; give it a certificate, or choose plaintext explicitly"
        )));
    }
    stream
        .send(&XmppStreamElement::Starttls(starttls::Nonza::Request(starttls::Request)))
        .await
        .map_err(failed)?;
    match stream.next().await.map(|element| element.and_then(|element| element.into_read_error())) {
        Some(Ok(XmppStreamElement::Starttls(starttls::Nonza::Proceed(_)))) => drop(stream),
        _ => return Err(failed("it did not go on to TLS")),
    }
    let ascii = idna::domain_to_ascii(domain).unwrap_or_default();
    let name =
        ServerName::try_from(ascii).map_err(|error| ErrorKind::Tls.because(format!("{domain}: {error}")))?;
    // Whatever is still buffered came unprotected, and is dropped here.
    connector.connect(name, socket.into_inner()).await.map_err(|error| match error.kind() {
        std::io::ErrorKind::InvalidData => ErrorKind::Tls.because(format!(
            "TLS with the server of {domain} failed: {error}. If its certificate is self-signed, pin \
             it; if it is from your own authority, trust that"
        )),
        _ => failed(error),
    })
}

impl Secured {
    pub async fn new(tcp: TcpStream, tls: Option<&TlsConnector>, account: &BareJid) -> Result<Self> {
        let socket: Box<dyn Socket> = match tls {
            Some(connector) => Box::new(secure(tcp, connector, account).await?),
            None => Box::new(tcp),
        };
        Ok(Self { socket: BufReader::new(socket), account: account.clone() })
    }

    pub async fn greet(&mut self) -> Result<Greeting<'_, Box<dyn Socket>>> {
        open(&mut self.socket, &self.account).await
    }

    pub async fn bind(self, resource: &str) -> Result<Connection> {
        bind(Box::new(self.socket), &self.account, resource).await
    }
}

impl<S: Socket> Greeting<'_, S> {
    /// Whether the server takes a password on this stream as it is.
    pub fn takes_passwords(&self) -> bool {
        self.features.starttls.as_ref().is_none_or(|starttls| !starttls.required)
            && credentials::can_use(&self.features.sasl_mechanisms)
    }

    pub fn offers_tls(&self) -> bool {
        self.features.can_starttls()
    }

    pub async fn authenticate(self, password: &str) -> Result<()> {
        let Self { stream, features, account, .. } = self;
        let mut mechanisms = features.sasl_mechanisms;
        // tokio-xmpp would fall back on it, and we would be somebody else.
        mechanisms.remove("ANONYMOUS");
        let credentials = credentials::of(account, password, &mechanisms);
        match tokio_xmpp::client_login(stream, mechanisms, credentials).await {
            Ok(_) => Ok(()),
            Err(tokio_xmpp::Error::Auth(AuthError::NoMechanism)) if features.starttls.is_some() => {
                Err(ErrorKind::Tls
                    .because("the server takes passwords only over TLS; do not choose plaintext"))
            }
            Err(error @ tokio_xmpp::Error::Auth(AuthError::Fail(DefinedCondition::TemporaryAuthFailure))) => {
                Err(failed(error))
            }
            Err(tokio_xmpp::Error::Auth(error)) => Err(ErrorKind::Authentication.because(format!(
                "the server refused {account}; check the account and its password ({error})"
            ))),
            Err(error) => Err(failed(error)),
        }
    }
}

async fn bind(socket: Box<dyn Socket>, account: &BareJid, resource: &str) -> Result<Connection> {
    let (reader, mut writer) = tokio::io::split(socket);
    let mut reader = StanzaReader::new(reader);
    let header = Xml::build(|xml| {
        let stream = xml.tag_in("stream:stream", ns::JABBER_CLIENT).attr("xmlns:stream", ns::STREAM);
        stream.attr("version", "1.0").attr("to", account.domain());
    });
    send(&mut writer, &format!("{}>", header.as_str().trim_end_matches("/>"))).await.map_err(failed)?;
    while !reader.stanza().await?.is("features", ns::STREAM) {}

    let request = Xml::build(|xml| {
        xml.tag("iq").attr("type", "set").attr("id", "bind").children(|xml| {
            xml.tag_in("bind", ns::BIND).children(|xml| xml.tag("resource").text(resource));
        });
    });
    send(&mut writer, request.as_str()).await.map_err(failed)?;
    loop {
        let reply = reader.stanza().await?;
        if reply.attr("id") == Some("bind") {
            let jid = reply.get_child("bind", ns::BIND).and_then(|bind| bind.get_child("jid", ns::BIND));
            let jid = jid.and_then(|jid| jid.text().parse().ok());
            return Ok(Connection {
                reader,
                writer,
                jid: jid.ok_or_else(|| failed("it refused a resource"))?,
            });
        }
    }
}

pub(super) async fn send(writer: &mut (impl AsyncWrite + Unpin), text: &str) -> std::io::Result<()> {
    writer.write_all(text.as_bytes()).await?;
    writer.flush().await
}
