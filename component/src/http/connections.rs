//! Accepts connections, and closes those that say nothing.

use std::time::Duration;

use axum::Router;
use axum::extract::ConnectInfo;
use axum::serve::Listener;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

/// How long a connection may take over the headers of its next request, idle time included.
const HEADER_LIMIT: Duration = Duration::from_secs(75);

/// How long a shutdown waits for clients that are still sending or have stopped reading.
const SHUTDOWN_GRACE: Duration = Duration::from_secs(10);

/// Serves until `shutdown`, and then until the requests under way are answered.
pub(super) async fn serve(mut listener: TcpListener, router: Router, shutdown: CancellationToken) {
    let (connections, router) = (TaskTracker::new(), TowerToHyperService::new(router));
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(HEADER_LIMIT);
    // This `accept` waits errors out, such as having no descriptor left.
    while let Some((stream, client)) = shutdown.run_until_cancelled(Listener::accept(&mut listener)).await {
        // This fails only on a connection that is gone already.
        let _ = stream.set_nodelay(true);
        let (router, closing) = (router.clone(), shutdown.child_token());
        let handler = service_fn(move |mut request: hyper::Request<hyper::body::Incoming>| {
            request.extensions_mut().insert(ConnectInfo(client));
            router.call(request)
        });
        // Boxed, so that the task does not hold it twice: as a capture and pinned.
        let mut connection = Box::pin(http.serve_connection(TokioIo::new(stream), handler));
        connections.spawn(async move {
            if closing.run_until_cancelled(connection.as_mut()).await.is_none() {
                connection.as_mut().graceful_shutdown();
                let _ = connection.await;
            }
        });
    }
    drop(listener);
    connections.close();
    let _ = tokio::time::timeout(SHUTDOWN_GRACE, connections.wait()).await;
}
