//! Signed requests to one receiver.
//!
//! The socket is connected to the very address that was checked. There is no proxy, no redirect is followed, and of
//! a reply only the status is used.

use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use axum::body::Body;
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use ctxstore_schema::Time;
use ctxstore_schema::processor::{Endpoint, UrlParts};
use hmac::{Hmac, KeyInit, Mac};
use hyper::client::conn::http1::{self, SendRequest};
use hyper::{Request, StatusCode, Uri};
use hyper_util::rt::TokioIo;
use ipnet::IpNet;
use percent_encoding::percent_decode_str;
use rustls::ClientConfig;
use rustls::pki_types::ServerName;
use sha2::Sha256;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpStream, lookup_host};
use tokio::time::timeout;
use tokio_rustls::TlsConnector;
use tokio_util::task::AbortOnDropHandle;

use super::{addresses, formats};
use crate::crypto;
use crate::processors::alert::Notice;
use crate::processors::destinations::Failure;
use crate::service::{self, ErrorKind};

const ATTEMPT_LIMIT: Duration = Duration::from_secs(15);
/// For each of a name's addresses, so that one that is unreachable leaves time for the next.
const CONNECT_LIMIT: Duration = Duration::from_secs(5);
const MAX_REPLY_BYTES: usize = 64 * 1024;
/// A reply's body is read only so that the connection can be used again.
const BODY_LIMIT: Duration = Duration::from_secs(1);

static TLS: LazyLock<Result<Arc<ClientConfig>, String>> =
    LazyLock::new(|| crypto::client_config(crypto::system_authorities()));

/// Where a URL leads.
struct Place {
    host: String,
    port: u16,
    is_tls: bool,
    path_and_query: Uri,
}

impl Place {
    fn of(endpoint: &Endpoint) -> Result<Self, String> {
        let UrlParts { scheme, host: authority, path, query, .. } = endpoint.parts();
        let is_tls = scheme == "https";
        let (host, port) = match authority.rsplit_once(':').filter(|_| !authority.ends_with(']')) {
            Some((host, port)) => (host, port.parse().ok().filter(|&port| port > 0)),
            None => (authority, Some(if is_tls { 443 } else { 80 })),
        };
        let host = host.strip_prefix('[').and_then(|host| host.strip_suffix(']')).unwrap_or(host);
        let port = port
            .filter(|_| ServerName::try_from(host).is_ok())
            .ok_or("a webhook's URL has no valid host and port")?;
        let path = if path.is_empty() { "/" } else { path };
        let path_and_query = query.map_or_else(|| path.to_owned(), |query| format!("{path}?{query}"));
        let path_and_query = Uri::builder().path_and_query(path_and_query).build();
        let path_and_query =
            path_and_query.map_err(|_| "a webhook's URL has characters that must be percent-encoded")?;
        Ok(Self { host: host.to_owned(), port, is_tls, path_and_query })
    }

    fn refusal(&self) -> String {
        format!("{} is not a public address; the operator can allow it with --webhook-allow", self.host)
    }
}

/// What can be told without asking the network. A name is checked each time that it is resolved.
pub(in crate::processors) fn check(endpoint: &Endpoint, allowed: &[IpNet]) -> service::Result<()> {
    let place = Place::of(endpoint).map_err(|flaw| ErrorKind::Invalid.because(flaw))?;
    match place.host.parse::<IpAddr>() {
        Ok(address) if !addresses::is_allowed(address, allowed) => {
            Err(ErrorKind::Forbidden.because(place.refusal()))
        }
        _ => Ok(()),
    }
}

struct Connection {
    requests: SendRequest<Body>,
    _driver: AbortOnDropHandle<()>,
}

pub(in crate::processors) struct Client {
    endpoint: Endpoint,
    allowed: Vec<IpNet>,
    idle: Option<Connection>,
}

impl Client {
    pub(super) fn new(endpoint: Endpoint, allowed: Vec<IpNet>) -> Self {
        Self { endpoint, allowed, idle: None }
    }

    /// Keeps the connection for the next request, until [`Client::hang_up`].
    pub(super) async fn post(&mut self, notice: &Notice) -> Result<(), Failure> {
        let late = |_| Err(format!("no answer came within {} seconds", ATTEMPT_LIMIT.as_secs()));
        let status = timeout(ATTEMPT_LIMIT, self.exchange(notice))
            .await
            .unwrap_or_else(late)
            .map_err(Failure::Failed)?;
        let answered = format!("the receiver answered {}", status.as_u16());
        match status {
            _ if status.is_success() => Ok(()),
            StatusCode::GONE => {
                Err(Failure::Gone(format!("{answered}, so nothing more is sent until it is declared again")))
            }
            _ if status.is_redirection() => {
                Err(Failure::Failed(format!("{answered}; redirects are not followed")))
            }
            _ => Err(Failure::Failed(answered)),
        }
    }

    pub(super) fn hang_up(&mut self) {
        self.idle = None;
    }

    async fn exchange(&mut self, notice: &Notice) -> Result<StatusCode, String> {
        let place = Place::of(&self.endpoint)?;
        // The receiver may have closed an idle connection, which is no failure of its own.
        if let Some(idle) = self.idle.take()
            && let Ok(status) = self.send(idle, self.request(&place, notice)?).await
        {
            return Ok(status);
        }
        let connection = connect(&place, &self.allowed).await?;
        let status = self.send(connection, self.request(&place, notice)?).await;
        status.map_err(|error| format!("the receiver gave no valid answer: {error}"))
    }

    async fn send(
        &mut self,
        mut connection: Connection,
        request: Request<Body>,
    ) -> hyper::Result<StatusCode> {
        connection.requests.ready().await?;
        let reply = connection.requests.send_request(request).await?;
        let status = reply.status();
        let body = axum::body::to_bytes(Body::new(reply.into_body()), MAX_REPLY_BYTES);
        if timeout(BODY_LIMIT, body).await.is_ok_and(|body| body.is_ok()) && status.is_success() {
            self.idle = Some(connection);
        }
        Ok(status)
    }

    fn request(&self, place: &Place, notice: &Notice) -> Result<Request<Body>, String> {
        let (body, headers) = formats::request(self.endpoint.format, notice);
        let timestamp = Time::now().micros() / 1_000_000;
        let mac = self.endpoint.key().and_then(|key| Hmac::<Sha256>::new_from_slice(&key).ok());
        let mut mac = mac.ok_or("the webhook has no valid secret")?;
        mac.update(format!("{}.{timestamp}.{body}", notice.id).as_bytes());
        let mut request = Request::post(place.path_and_query.clone())
            .header("host", self.endpoint.host())
            .header("user-agent", concat!("ctxstore/", env!("CARGO_PKG_VERSION")))
            .header("webhook-id", &notice.id)
            .header("webhook-timestamp", timestamp)
            .header(
                "webhook-signature",
                format!("v1,{}", BASE64_STANDARD.encode(mac.finalize().into_bytes())),
            );
        if let Some(userinfo) = self.endpoint.parts().userinfo {
            let mut credentials = Vec::from_iter(percent_decode_str(userinfo));
            credentials.extend((!userinfo.contains(':')).then_some(b':'));
            request =
                request.header("authorization", format!("Basic {}", BASE64_STANDARD.encode(credentials)));
        }
        let request = headers.into_iter().fold(request, |request, (name, value)| request.header(name, value));
        request.body(Body::from(body)).map_err(|error| format!("the request cannot be written: {error}"))
    }
}

async fn connect(place: &Place, allowed: &[IpNet]) -> Result<Connection, String> {
    let Place { host, port, .. } = place;
    let found = lookup_host((host.as_str(), *port))
        .await
        .map_err(|error| format!("cannot resolve {host}: {error}"))?;
    let usable: Vec<SocketAddr> =
        found.filter(|address| addresses::is_allowed(address.ip(), allowed)).collect();
    let mut problem = place.refusal();
    for address in usable {
        match timeout(CONNECT_LIMIT, TcpStream::connect(address)).await {
            Ok(Ok(socket)) => return greet(place, socket).await,
            Ok(Err(error)) => problem = format!("cannot connect to {host}: {error}"),
            Err(_) => problem = format!("cannot connect to {host}: no answer"),
        }
    }
    Err(problem)
}

async fn greet(place: &Place, socket: TcpStream) -> Result<Connection, String> {
    let _ = socket.set_nodelay(true);
    if !place.is_tls {
        return speak_http(socket).await;
    }
    let failed = |error: &dyn std::fmt::Display| format!("TLS with {} failed: {error}", place.host);
    let name = ServerName::try_from(place.host.clone()).map_err(|error| failed(&error))?;
    let connector = TlsConnector::from(TLS.clone().map_err(|error| failed(&error))?);
    speak_http(connector.connect(name, socket).await.map_err(|error| failed(&error))?).await
}

async fn speak_http(
    stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
) -> Result<Connection, String> {
    let handshake = http1::Builder::new().max_buf_size(MAX_REPLY_BYTES).handshake(TokioIo::new(stream)).await;
    let (requests, driver) = handshake.map_err(|error| error.to_string())?;
    Ok(Connection { requests, _driver: AbortOnDropHandle::new(tokio::spawn(async { drop(driver.await) })) })
}
