//! Accepts connections, and keeps them cheaply between their requests.

mod lull;

use std::future::poll_fn;
use std::net::SocketAddr;
use std::pin::Pin;
use std::task::Poll;
use std::time::{Duration, Instant};

use axum::Router;
use axum::extract::ConnectInfo;
use axum::serve::Listener;
use bytes::Bytes;
use futures::FutureExt;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::TokioIo;
use hyper_util::service::TowerToHyperService;
use tokio::net::{TcpListener, TcpStream};
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use self::lull::{Lull, Socket};

/// How long a connection may take over the headers of its next request, idle time included.
const HEADER_LIMIT: Duration = Duration::from_secs(75);

/// How long a shutdown waits for clients that are still sending or have stopped reading.
const SHUTDOWN_GRACE: Duration = Duration::from_secs(10);

/// Serves until `shutdown`, and then until the requests under way are answered.
pub(super) async fn serve(mut listener: TcpListener, router: Router, shutdown: CancellationToken) {
    let (connections, router) = (TaskTracker::new(), TowerToHyperService::new(router));
    // This `accept` waits errors out, such as having no descriptor left.
    while let Some((stream, client)) = shutdown.run_until_cancelled(Listener::accept(&mut listener)).await {
        // This fails only on a connection that is gone already.
        let _ = stream.set_nodelay(true);
        let (router, closing) = (router.clone(), shutdown.child_token());
        connections.spawn(Connection { stream, client, router, closing }.run());
    }
    drop(listener);
    connections.close();
    let _ = timeout(SHUTDOWN_GRACE, connections.wait()).await;
}

struct Connection {
    stream: TcpStream,
    client: SocketAddr,
    router: TowerToHyperService<Router>,
    closing: CancellationToken,
}

impl Connection {
    /// hyper holds 16 kB of buffers for a connection, so it has this one only while there are requests.
    async fn run(mut self) -> Option<()> {
        let mut unread = Bytes::new();
        loop {
            let idle_since = Instant::now();
            if unread.is_empty() {
                let arrival = timeout(HEADER_LIMIT, self.stream.readable());
                self.closing.run_until_cancelled(arrival).await?.ok()?.ok()?;
            }
            let patience = HEADER_LIMIT.saturating_sub(idle_since.elapsed());
            unread = Box::pin(self.answer(unread, patience)).await?;
        }
    }

    /// Answers requests until there is a lull. Returns what has come of the next one, or `None` at the end.
    async fn answer(&mut self, unread: Bytes, patience: Duration) -> Option<Bytes> {
        let lull = Lull::default();
        let handler = service_fn(|mut request: hyper::Request<hyper::body::Incoming>| {
            lull.end();
            request.extensions_mut().insert(ConnectInfo(self.client));
            self.router.call(request)
        });
        let socket = TokioIo::new(Socket { unread, stream: &mut self.stream, lull: &lull });
        let mut http = http1::Builder::new()
            .timer(lull.clone())
            .header_read_timeout(patience)
            .serve_connection(socket, handler);
        let until_lull = poll_fn(|context| match http.poll_unpin(context) {
            Poll::Ready(_) => Poll::Ready(None),
            Poll::Pending if lull.has_come() => Poll::Ready(Some(())),
            Poll::Pending => Poll::Pending,
        });
        let Some(stays_open) = self.closing.run_until_cancelled(until_lull).await else {
            Pin::new(&mut http).graceful_shutdown();
            let _ = (&mut http).await;
            return None;
        };
        stays_open?;
        let parts = http.into_parts();
        Some([parts.read_buf, parts.io.into_inner().unread].concat().into())
    }
}
