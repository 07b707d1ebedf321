//! A connection's bytes, with or without TLS.

use std::io::{ErrorKind, Result};
use std::time::Duration;

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;
use tokio_util::either::Either;

use super::malformed;
use crate::http::problem::Problem;

/// A microcontroller takes seconds over its part.
const HANDSHAKE_LIMIT: Duration = Duration::from_secs(30);
/// The first byte of a TLS handshake.
const HANDSHAKE: u8 = 22;

pub(super) type Stream = Either<TcpStream, Box<TlsStream<TcpStream>>>;

pub(super) async fn shake_hands(tls: TlsAcceptor, mut stream: TcpStream) -> Option<Stream> {
    let handshake = async {
        let mut first = [0];
        stream.peek(&mut first).await?;
        if first[0] == HANDSHAKE {
            return tls.accept(stream).await;
        }
        stream
            .write_all(&malformed::refusal(&Problem::invalid(
                "this port speaks HTTPS; use an address that begins with https://",
            )))
            .await?;
        stream.shutdown().await?;
        // Closing with unread bytes would reset the connection before the client has read the reply.
        tokio::io::copy(&mut stream.take(1 << 20), &mut tokio::io::sink()).await?;
        Err(ErrorKind::InvalidData.into())
    };
    let stream = timeout(HANDSHAKE_LIMIT, handshake).await.ok()?;
    stream
        .inspect_err(|error| tracing::debug!("a TLS handshake failed: {error}"))
        .ok()
        .map(|tls| Either::Right(Box::new(tls)))
}

/// Waits, without a buffer of its own, until there is something to read.
pub(super) async fn arrival(stream: &mut Stream) -> Result<()> {
    match stream {
        Either::Left(plain) => plain.readable().await,
        Either::Right(tls) => tls.fill_buf().await.map(drop),
    }
}
