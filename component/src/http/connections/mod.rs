//! Accepts connections, and keeps them cheaply between their requests.

mod idle;
mod malformed;
mod seats;
mod stream;
#[cfg(test)]
mod tests;

use std::future::poll_fn;
use std::io::{Read, Write};
use std::net::SocketAddr;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::Poll;
use std::time::{Duration, Instant};

use axum::Router;
use axum::extract::ConnectInfo;
use axum::serve::Listener;
use bytes::Bytes;
use futures::FutureExt;
use futures::future::OptionFuture;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::TokioIo;
use hyper_util::service::TowerToHyperService;
use tokio::net::TcpListener;
use tokio::time::{sleep, timeout, timeout_at};
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use self::idle::{IdleTracker, Socket};
pub(super) use self::seats::{Seat, Seats};
use self::stream::Stream;

/// How long a connection may take over the headers of its next request, idle time included.
const HEADER_LIMIT: Duration = Duration::from_secs(75);

/// A connection whose requests come closer than this stays with hyper for this long at a time.
const BUSY_INTERVAL: Duration = Duration::from_millis(50);

/// How long a shutdown waits for clients that are still sending or have stopped reading.
const SHUTDOWN_GRACE: Duration = Duration::from_secs(10);

/// How long a connection may keep a spare seat.
const SPARE_LIMIT: Duration = Duration::from_secs(5);

/// Serves until `shutdown`, and then until the requests under way are answered.
pub(super) async fn serve(
    mut listener: TcpListener,
    tls: Option<TlsAcceptor>,
    router: Router,
    seats: Arc<Seats>,
    shutdown: CancellationToken,
) {
    let connections = TaskTracker::new();
    let router = TowerToHyperService::new(router);
    // This `accept` waits errors out, such as having no descriptor left.
    while let Some((stream, client)) = shutdown.run_until_cancelled(Listener::accept(&mut listener)).await {
        let Some(seat) = seats.take() else {
            let refusal = malformed::refusal(&seats.refusal());
            if let (None, Ok(mut stream)) = (&tls, stream.into_std()) {
                // Closing with unread bytes would reset the connection. Neither call waits.
                let _ = (stream.read(&mut [0; 4096]), stream.write(&refusal));
            }
            continue;
        };
        // This fails only on a connection that is gone already.
        let _ = stream.set_nodelay(true);
        let router = router.clone();
        let closing = shutdown.child_token();
        let tls = tls.clone();
        let is_spare = seat.is_spare;
        let connection = async move {
            let stream = match tls {
                Some(tls) => {
                    Box::pin(closing.run_until_cancelled(stream::shake_hands(tls, stream))).await??
                }
                None => Stream::Left(stream),
            };
            Connection { stream, client, seat, router, closing }.run().await
        };
        if is_spare {
            connections.spawn(timeout(SPARE_LIMIT, connection));
        } else {
            connections.spawn(connection);
        }
    }
    drop(listener);
    connections.close();
    let _ = timeout(SHUTDOWN_GRACE, connections.wait()).await;
}

struct Connection {
    stream: Stream,
    client: SocketAddr,
    seat: Arc<Seat>,
    router: TowerToHyperService<Router>,
    closing: CancellationToken,
}

impl Connection {
    /// hyper holds 16 kB of buffers for a connection, so it has this one only while there are requests.
    async fn run(mut self) -> Option<()> {
        let mut idle_since = Instant::now();
        let mut unread = Bytes::new();
        loop {
            if unread.is_empty() {
                let arrival =
                    timeout_at((idle_since + HEADER_LIMIT).into(), stream::arrival(&mut self.stream));
                self.closing.run_until_cancelled(arrival).await?.ok()?.ok()?;
            }
            (idle_since, unread) = Box::pin(self.answer(unread, idle_since.elapsed())).await?;
        }
    }

    /// Answers requests until the connection is idle. Returns since when, and what has come of the next request,
    /// or `None` at the end.
    async fn answer(&mut self, unread: Bytes, idle_for: Duration) -> Option<(Instant, Bytes)> {
        let idle = IdleTracker::default();
        let handler = service_fn(|mut request: hyper::Request<hyper::body::Incoming>| {
            idle.end();
            request.extensions_mut().insert(ConnectInfo(self.client));
            request.extensions_mut().insert(self.seat.clone());
            self.router.call(request)
        });
        let socket = TokioIo::new(Socket { unread, stream: &mut self.stream, idle: &idle });
        let mut http = http1::Builder::new()
            .timer(idle.clone())
            .header_read_timeout(HEADER_LIMIT.saturating_sub(idle_for))
            .serve_connection(socket, handler);
        let mut stay = pin!(OptionFuture::from((idle_for < BUSY_INTERVAL).then(|| sleep(BUSY_INTERVAL))));
        let until_idle = poll_fn(|context| match (http.poll_unpin(context), idle.since()) {
            (Poll::Ready(_), _) => Poll::Ready(None),
            (Poll::Pending, None) => Poll::Pending,
            (Poll::Pending, since) => stay.poll_unpin(context).map(|_| since),
        });
        let Some(idle_since) = self.closing.run_until_cancelled(until_idle).await else {
            Pin::new(&mut http).graceful_shutdown();
            let _ = (&mut http).await;
            return None;
        };
        let idle_since = idle_since?;
        let parts = http.into_parts();
        Some((idle_since, [parts.read_buf, parts.io.into_inner().unread].concat().into()))
    }
}
