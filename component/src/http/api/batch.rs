//! Publishing many items at once, all or none.

use std::sync::Arc;

use axum::extract::{Request, State};
use bytes::Bytes;
use ctxstore_schema::batch::{self, BadLine, BatchRecord, MAX_BATCH_BYTES, MAX_BATCH_ITEMS, senml};
use ctxstore_schema::{MediaType, NodeName, NodeSpec, Time, content};
use serde::Deserialize;
use tokio::sync::{Semaphore, SemaphorePermit};
use utoipa::IntoParams;

use super::batch_receipt::BatchReceipt;
use crate::http::App;
use crate::http::problem::{Code, Problem};
use crate::http::request::body::{Incoming, label};
use crate::http::request::{Caller, OptionalName, Query};
use crate::service::{AutoCreate, Draft, Publish};

pub(super) const NDJSON: &str = "application/x-ndjson";

/// A batch is held in memory until it is on disk. Large ones share this many bytes.
static ROOM: Semaphore = Semaphore::const_new(4 * MAX_BATCH_BYTES);

/// A batch of up to this many bytes needs no room, so large ones cannot crowd it out.
const SMALL_BATCH_BYTES: usize = 1024 * 1024;

const LONG_RUN: usize = 512;

#[derive(Default, Deserialize, IntoParams)]
#[serde(default, deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct Batching {
    /// Leave existing items with the lines' ids alone.
    if_absent: bool,
    /// Add each line's JSON fields to the item with its id, as points of line protocol merge.
    merge: bool,
}

/// Publish a batch of NDJSON lines or SenML records
#[utoipa::path(post, path = "/api/v1/batch/{name}", tag = "items", params(Batching),
    request_body(content(
        (String = "application/x-ndjson"),
        (Vec<Object> = "application/senml+json", example = json!([{"n": "temp", "u": "Cel", "v": 21.5}])))),
    responses((status = 200, body = BatchReceipt)))]
pub(super) async fn publish_batch(
    State(app): State<App>,
    Caller(actor): Caller,
    OptionalName(node): OptionalName,
    Query(batching): Query<Batching>,
    request: Request,
) -> Result<BatchReceipt, Problem> {
    if batching.if_absent && batching.merge {
        return Err(Problem::invalid("give if_absent or merge, not both"));
    }
    let (parts, body) = request.into_parts();
    let (media, charset) = label(&parts.headers)?;
    let (bytes, _room) = receive(Incoming::new(&parts.headers, body, MAX_BATCH_BYTES as u64)?).await?;
    // Parsing megabytes here would hold up the other requests of this thread.
    let service = app.service.clone();
    let reading = tokio::task::spawn_blocking(move || {
        let body_bytes = bytes.len();
        let Batch { publishes, lines } = read(bytes.into(), (media, charset), node.as_ref(), &batching)?;
        Ok::<_, Problem>((
            Arc::new(service.prepare_publish(&actor, publishes).keeping_alive(body_bytes)),
            lines,
        ))
    });
    let (prepared, lines) =
        reading.await.map_err(|_| Problem::new(Code::Internal, "the batch could not be read"))??;

    let receipts = app.service.publish_prepared(prepared.clone()).await.map_err(|error| {
        let line = error.index.and_then(|index| lines.get(index).copied());
        Problem::from(error).on_line(line)
    })?;
    Ok(BatchReceipt::of(receipts))
}

/// Takes room as the bytes arrive: announcing a large batch and not sending it holds none.
pub(in crate::http) async fn receive(
    mut body: Incoming,
) -> Result<(Vec<u8>, Vec<SemaphorePermit<'static>>), Problem> {
    let mut bytes = Vec::new();
    let mut room = Vec::new();
    let mut allowed = SMALL_BATCH_BYTES;
    while let Some(piece) = body.next().await? {
        while bytes.len() + piece.len() > allowed {
            let crowded = |_| {
                Problem::new(Code::RateLimited, "too many large batches are under way; try again shortly")
            };
            room.push(ROOM.try_acquire_many(SMALL_BATCH_BYTES as u32).map_err(crowded)?);
            allowed += SMALL_BATCH_BYTES;
            // Growing step by step would leave copies behind. Pages cost nothing until they are written.
            bytes.reserve_exact(body.length.map_or(MAX_BATCH_BYTES, |length| length as usize) - bytes.len());
        }
        bytes.extend_from_slice(&piece);
    }
    Ok((bytes, room))
}

fn read(
    body: Bytes,
    (media, charset): (Option<MediaType>, Option<String>),
    node: Option<&NodeName>,
    batching: &Batching,
) -> Result<Batch, Problem> {
    let text = content::decode(&body, charset.as_deref());
    let text = text.ok_or_else(|| Problem::invalid("the body is not UTF-8; name its charset"))?;
    let is_senml = match media.as_ref().map(MediaType::as_str) {
        Some("application/senml+json" | "application/sensml+json") => true,
        Some(NDJSON) => false,
        _ => text.trim_start().starts_with('['),
    };
    if is_senml {
        Batch::of(senml::records(&text, node, Time::now())?, batching)
    } else {
        Batch::of(batch::ndjson_sharing(&text, body.clone(), node), batching)
    }
}

#[derive(Default)]
struct Batch {
    /// One for each run of records with the same node, which keeps their order.
    publishes: Vec<Publish>,
    /// The line of each item.
    lines: Vec<usize>,
}

impl Batch {
    /// Finishes each record before it reads the next, while it is still in the processor's cache.
    fn of(
        records: impl Iterator<Item = Result<BatchRecord, BadLine>>,
        batching: &Batching,
    ) -> Result<Self, Problem> {
        let mut batch = Self::default();
        for record in records {
            let BatchRecord { line, node, mut item, .. } = record?;
            if batch.lines.len() == MAX_BATCH_ITEMS {
                return Err(Problem::new(
                    Code::TooLarge,
                    format!("a batch holds at most {MAX_BATCH_ITEMS} items"),
                ));
            }
            batch.lines.push(line);
            item.if_absent |= batching.if_absent;
            let draft = Draft { merge: batching.merge, ..item.into() };
            match batch.publishes.last_mut() {
                Some(run) if run.node == node => {
                    // A long run is mostly the whole batch, and growing by steps would copy it again and again.
                    if run.items.len() == LONG_RUN {
                        run.items.reserve(MAX_BATCH_ITEMS - batch.lines.len() + 1);
                    }
                    run.items.push(draft);
                }
                _ => {
                    let items = vec![draft];
                    let options = NodeSpec::default();
                    batch.publishes.push(Publish { node, items, options, auto_create: AutoCreate::Typed });
                }
            }
        }
        Ok(batch)
    }
}
