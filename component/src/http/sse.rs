//! Server-sent events. Everything that is ready goes out as one chunk.

use std::convert::Infallible;
use std::io::Write;
use std::pin::Pin;
use std::time::Duration;

use axum::body::Body;
use axum::http::header::{CONTENT_TYPE, HeaderName};
use axum::response::{IntoResponse, Response};
use ctxstore_schema::limits::KEEP_ALIVE;
use futures::future::OptionFuture;
use futures::{StreamExt, stream};
use serde::Serialize;
use serde_json::json;
use tokio::time::{Instant, Interval, MissedTickBehavior, interval_at, sleep_until};
use tokio_util::sync::{CancellationToken, WaitForCancellationFutureOwned};

use super::problem::Problem;
use crate::model::Cursor;
use crate::service::{self, ErrorKind};

/// A chunk takes no further event once it is this long.
const CHUNK_BYTES: usize = 64 * 1024;

/// Tells nginx to pass events on as they come.
const PROXY_BUFFERING: HeaderName = HeaderName::from_static("x-accel-buffering");

/// Where events come from.
pub(super) trait EventSource: Send + 'static {
    /// Waits for events and writes those that are ready. An error ends the stream. Cancel safe.
    fn write_next(&mut self, chunk: &mut Chunk) -> impl Future<Output = service::Result<()>> + Send;
}

/// The stream opens with `ready` at `start`, and ends with its source, after `duration`, or at `shutdown`.
pub(super) fn respond(
    source: impl EventSource,
    start: Option<Cursor>,
    duration: Option<Duration>,
    shutdown: &CancellationToken,
) -> Response {
    let mut first = Chunk::default();
    first.event("ready", start, &json!({}));
    let mut keep_alive = interval_at(Instant::now() + KEEP_ALIVE, KEEP_ALIVE);
    keep_alive.set_missed_tick_behavior(MissedTickBehavior::Delay);
    metrics::gauge!("ctxstore_http_streams").increment(1);
    let listener = Box::new(Listener {
        source,
        keep_alive,
        deadline: duration.map(|duration| Instant::now() + duration),
        // A token of its own, so that a thousand streams do not poll one lock.
        shutdown: Box::pin(shutdown.child_token().cancelled_owned()),
        sent: metrics::counter!("ctxstore_http_events_total"),
    });
    let rest = stream::unfold(Some(listener), async |listener| {
        let mut listener = listener?;
        let mut chunk = Chunk::default();
        let goes_on = listener.fill(&mut chunk).await.unwrap_or_else(|error| {
            match error.kind {
                ErrorKind::Ended => chunk.event("end", None, &json!({"detail": error.message})),
                _ => chunk.event("error", None, &Problem::from(error)),
            }
            false
        });
        listener.sent.increment(chunk.events);
        Some((chunk, goes_on.then_some(listener)))
    });
    let body =
        Body::from_stream(stream::iter([first]).chain(rest).map(|chunk| Ok::<_, Infallible>(chunk.bytes)));
    ([(CONTENT_TYPE, "text/event-stream"), (PROXY_BUFFERING, "no")], body).into_response()
}

struct Listener<S> {
    source: S,
    keep_alive: Interval,
    deadline: Option<Instant>,
    shutdown: Pin<Box<WaitForCancellationFutureOwned>>,
    sent: metrics::Counter,
}

impl<S: EventSource> Listener<S> {
    /// Waits until there is something to send. False if the store is stopping.
    async fn fill(&mut self, chunk: &mut Chunk) -> service::Result<bool> {
        tokio::select! {
            biased;
            () = &mut self.shutdown => return Ok(false),
            Some(()) = OptionFuture::from(self.deadline.map(sleep_until)) => {
                return Err(ErrorKind::Ended.because("the stream has lasted as long as was asked"));
            }
            written = self.source.write_next(chunk) => written?,
            _ = self.keep_alive.tick() => chunk.bytes.extend_from_slice(b": keep-alive\n\n"),
        }
        Ok(true)
    }
}

impl<S> Drop for Listener<S> {
    fn drop(&mut self) {
        metrics::gauge!("ctxstore_http_streams").decrement(1);
    }
}

/// Events that are written to the connection together.
#[derive(Default)]
pub(super) struct Chunk {
    bytes: Vec<u8>,
    events: u64,
}

impl Chunk {
    pub fn is_empty(&self) -> bool {
        self.bytes.is_empty()
    }

    pub fn is_full(&self) -> bool {
        self.bytes.len() >= CHUNK_BYTES
    }

    pub fn event(&mut self, kind: &str, id: Option<Cursor>, data: &impl Serialize) {
        self.event_of_json(kind, id, &serde_json::to_vec(data).unwrap_or_default());
    }

    /// `json` must be one line.
    pub fn event_of_json(&mut self, kind: &str, id: Option<Cursor>, json: &[u8]) {
        self.events += 1;
        self.bytes.reserve(json.len() + 64);
        if let Some(id) = id {
            // Writing to memory cannot fail.
            let _ = writeln!(self.bytes, "id: {id}");
        }
        for part in [b"event: ", kind.as_bytes(), b"\ndata: ", json, b"\n\n"] {
            self.bytes.extend_from_slice(part);
        }
    }
}
