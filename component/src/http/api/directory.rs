//! The directory, and sources that produce on demand.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::Response;
use ctxstore_schema::directory::{Fresh, FreshQuery, Lease, Participant, Registration};
use serde::Serialize;
use utoipa::ToSchema;

use super::Reply;
use crate::delivery::ProducerCalls;
use crate::http::App;
use crate::http::problem::{Code, Problem};
use crate::http::request::{Caller, JsonBody, Nothing, OptionalName, PathEnd, Query};
use crate::http::sse::{self, Chunk, EventSource};
use crate::service;

/// Put or renew your entry in the directory
#[utoipa::path(put, path = "/api/v1/entries/{name}", tag = "directory", request_body = Registration,
    responses((status = 200, body = Lease)))]
pub(super) async fn register(
    State(app): State<App>,
    Caller(actor): Caller,
    PathEnd(name): PathEnd,
    _: Query<Nothing>,
    JsonBody(entry): JsonBody<Registration>,
) -> Reply<Lease> {
    Ok(Json(app.service.register(&actor, name, entry, None).await?))
}

/// Remove your entry
#[utoipa::path(delete, path = "/api/v1/entries/{name}", tag = "directory", responses((status = 204)))]
pub(super) async fn unregister(
    State(app): State<App>,
    Caller(actor): Caller,
    PathEnd(name): PathEnd,
    _: Query<Nothing>,
) -> Result<StatusCode, Problem> {
    app.service.unregister(&actor, name).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Hear the calls to your entry as server-sent events
///
/// Each event is named by the `type` of its `Call`. The stream opens with `ready`, and ends with `error`
/// when the entry has gone.
#[utoipa::path(get, path = "/api/v1/calls/{name}", tag = "directory",
    responses((status = 200, description = "The stream.", content(("text/event-stream")))))]
pub(super) async fn stream_calls(
    State(app): State<App>,
    Caller(actor): Caller,
    PathEnd(name): PathEnd,
    _: Query<Nothing>,
) -> Result<Response, Problem> {
    Ok(sse::respond(app.delivery.calls(&actor, &name).await?, None, None, &app.shutdown))
}

impl EventSource for ProducerCalls {
    async fn write_next(&mut self, chunk: &mut Chunk) -> service::Result<()> {
        let call = serde_json::json!(self.next().await?);
        chunk.event(call["type"].as_str().unwrap_or_default(), None, &call);
        Ok(())
    }
}

/// One row for each entry and node.
#[derive(Serialize, ToSchema)]
pub(super) struct Participants {
    participants: Vec<Participant>,
}

/// List who is present at and below a node
#[utoipa::path(get, path = "/api/v1/directory/{name}", tag = "directory",
    responses((status = 200, body = Participants)))]
pub(super) async fn list_participants(
    State(app): State<App>,
    Caller(actor): Caller,
    OptionalName(node): OptionalName,
    _: Query<Nothing>,
) -> Reply<Participants> {
    Ok(Json(Participants { participants: app.service.directory(&actor, node.as_ref()).await? }))
}

/// Ask on-demand producers for fresh values
#[utoipa::path(post, path = "/api/v1/fresh", tag = "directory", request_body = FreshQuery,
    responses((status = 200, body = Fresh)))]
pub(super) async fn get_fresh_values(
    State(app): State<App>,
    Caller(actor): Caller,
    _: Query<Nothing>,
    JsonBody(query): JsonBody<FreshQuery>,
) -> Reply<Fresh> {
    let answer = app.shutdown.run_until_cancelled(app.delivery.fresh(&actor, &query)).await;
    Ok(Json(answer.ok_or_else(|| Problem::new(Code::Unavailable, "the store is stopping"))??))
}
