//! A feed as server-sent events. Everything that is ready goes out as one chunk.

use std::convert::Infallible;
use std::io::Write;
use std::pin::Pin;
use std::time::Duration;

use axum::body::Body;
use futures::{StreamExt, stream};
use serde::Serialize;
use serde_json::json;
use tokio::time::{Instant, Interval, MissedTickBehavior, interval_at};
use tokio_util::sync::{CancellationToken, WaitForCancellationFutureOwned};

use crate::delivery::{Feed, Update};
use crate::http::problem::Problem;
use crate::model::{Cursor, Event, Happening};
use crate::service::{self, ErrorKind};

const KEEP_ALIVE: Duration = Duration::from_secs(15);

/// A chunk takes no further event once it is this long.
const CHUNK_BYTES: usize = 64 * 1024;

/// The stream ends with the feed, after `duration`, or at `shutdown`.
pub(super) fn body(feed: Feed, duration: Option<Duration>, shutdown: &CancellationToken) -> Body {
    let mut first = Chunk::default();
    first.event("ready", Some(feed.cursor()), &json!({}));
    let mut keep_alive = interval_at(Instant::now() + KEEP_ALIVE, KEEP_ALIVE);
    keep_alive.set_missed_tick_behavior(MissedTickBehavior::Delay);
    metrics::gauge!("ctxstore_http_streams").increment(1);
    let listener = Box::new(Listener {
        feed,
        keep_alive,
        deadline: duration.map(|duration| Instant::now() + duration),
        // A token of its own, so that a thousand streams do not poll one lock.
        shutdown: Box::pin(shutdown.child_token().cancelled_owned()),
        sent: metrics::counter!("ctxstore_http_events_total"),
    });
    let rest = stream::unfold(Some(listener), async |listener| {
        let (mut listener, mut chunk) = (listener?, Chunk::default());
        let goes_on = listener.fill(&mut chunk).await.unwrap_or_else(|error| {
            chunk.ending(error);
            false
        });
        Some((chunk, goes_on.then_some(listener)))
    });
    Body::from_stream(stream::iter([first]).chain(rest).map(|chunk| Ok::<_, Infallible>(chunk.0)))
}

struct Listener {
    feed: Feed,
    keep_alive: Interval,
    deadline: Option<Instant>,
    shutdown: Pin<Box<WaitForCancellationFutureOwned>>,
    sent: metrics::Counter,
}

impl Listener {
    /// Waits until there is something to send. False if the store is stopping.
    async fn fill(&mut self, chunk: &mut Chunk) -> service::Result<bool> {
        loop {
            if self.deadline.is_some_and(|deadline| deadline <= Instant::now()) {
                return Err(ErrorKind::Ended.because("the stream has lasted as long as was asked"));
            }
            while chunk.0.len() < CHUNK_BYTES
                && let Some(update) = self.feed.try_next()?
            {
                chunk.update(&update);
                self.sent.increment(1);
            }
            if !chunk.0.is_empty() {
                return Ok(futures::poll!(&mut self.shutdown).is_pending());
            }
            let deadline = futures::future::OptionFuture::from(self.deadline.map(tokio::time::sleep_until));
            tokio::select! {
                biased;
                () = &mut self.shutdown => return Ok(false),
                _ = self.keep_alive.tick() => chunk.0.extend_from_slice(b": keep-alive\n\n"),
                Some(()) = deadline => {}
                woken = self.feed.wait() => woken?,
            }
        }
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        metrics::gauge!("ctxstore_http_streams").decrement(1);
    }
}

#[derive(Default)]
struct Chunk(Vec<u8>);

impl Chunk {
    fn update(&mut self, update: &Update) {
        match update {
            Update::Item { entry, cursor } => self.written("item", Some(*cursor), entry.json()),
            Update::Gap { nodes, cursor } => {
                // Only the last moves the cursor, or a cut between them would hide the others.
                for (node, left) in nodes.iter().zip((0..nodes.len()).rev()) {
                    self.event("gap", (left == 0).then_some(*cursor), &json!({"node": node}));
                }
            }
            Update::Bundle(entries) => {
                let items: Vec<&[u8]> = entries.iter().map(|entry| &entry.json()[..]).collect();
                self.written("bundle", None, &[br#"{"items":["#, &items.join(&b',')[..], b"]}"].concat());
            }
            Update::Change(event) => self.change(event),
        }
    }

    fn change(&mut self, event: &Event) {
        let node = event.node.as_ref().map(|node| &node.name);
        let changed = |change| ("node", json!({"node": node, "change": change}));
        let (kind, data) = match &event.what {
            Happening::Retracted { ids, .. } => ("retract", json!({"node": node, "ids": ids})),
            Happening::Purged => ("purge", json!({"node": node})),
            Happening::Stale { since } => ("stale", json!({"node": node, "since": since})),
            Happening::Created => changed("created"),
            Happening::Configured | Happening::Associated { .. } | Happening::Dissociated { .. } => {
                changed("configured")
            }
            Happening::Deleted { redirect: None } => changed("deleted"),
            Happening::Deleted { redirect } => {
                ("node", json!({"node": node, "change": "deleted", "redirect": redirect}))
            }
            _ => return,
        };
        self.event(kind, None, &data);
    }

    fn ending(&mut self, error: service::Error) {
        match error.kind {
            ErrorKind::Ended => self.event("end", None, &json!({"detail": error.message})),
            _ => self.event("error", None, &Problem::from(error)),
        }
    }

    fn event(&mut self, kind: &str, id: Option<Cursor>, data: &impl Serialize) {
        self.written(kind, id, &serde_json::to_vec(data).unwrap_or_default());
    }

    /// `json` must be one line.
    fn written(&mut self, kind: &str, id: Option<Cursor>, json: &[u8]) {
        self.0.reserve(json.len() + 64);
        if let Some(id) = id {
            // Writing to memory cannot fail.
            let _ = writeln!(self.0, "id: {id}");
        }
        for part in [b"event: ", kind.as_bytes(), b"\ndata: ", json, b"\n\n"] {
            self.0.extend_from_slice(part);
        }
    }
}
