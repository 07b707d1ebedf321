//! Opening an event stream, and acknowledging a durable one.

use axum::Json;
use axum::extract::State;
use axum::http::HeaderMap;
use axum::response::Response;
use ctxstore_schema::{NodeName, Start, SubscriptionOptions, SubscriptionType};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::Reply;
use crate::http::problem::Problem;
use crate::http::request::{Caller, JsonBody, Moment, Nothing, OptionalName, Query, Span, cursor, filter};
use crate::http::{App, sse};

#[derive(Default, Deserialize, IntoParams)]
#[serde(default, deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct Listening {
    /// Only items that match this filter.
    r#where: Option<String>,
    /// `now` (default), `beginning`, `last:N` or a time. A cursor overrides it.
    start: Option<String>,
    /// Resume after the event with this id. `Last-Event-ID` overrides it.
    cursor: Option<String>,
    /// Only these leaves.
    nodes: Vec<NodeName>,
    /// Only so many levels down.
    depth: Option<u32>,
    /// At most one item of a node in this span. The latest always arrives in the end.
    min_interval: Option<Span>,
    /// Only items that differ from the node's previous one.
    on_change: bool,
    /// In place of single items, the latest of every node, once in this span.
    bundle_every: Option<Span>,
    /// End the stream after this span.
    duration: Option<Span>,
    /// The name of a durable subscription to create or attach to.
    durable: Option<String>,
    /// Hear of producers and consumers joining and leaving.
    directory: bool,
    /// Leave on-demand sources asleep.
    passive: bool,
}

/// Hear of items and changes as server-sent events
///
/// The events are `ready`, `item`, `gap`, `bundle`, `retract`, `purge`, `node`, `stale`, `join`, `leave`,
/// `end` and `error`.
#[utoipa::path(get, path = "/api/v1/events/{name}", tag = "events",
    params(Listening, ("Last-Event-ID" = Option<String>, Header, description = "Resume after this event.")),
    responses((status = 200, description = "The stream.", content(("text/event-stream")))))]
pub(super) async fn stream_events(
    State(app): State<App>,
    Caller(actor): Caller,
    OptionalName(node): OptionalName,
    Query(listening): Query<Listening>,
    headers: HeaderMap,
) -> Result<Response, Problem> {
    let mut options = SubscriptionOptions::default();
    options.subscription_type = SubscriptionType::All;
    options.filter = filter(listening.r#where.as_deref())?;
    options.start = listening.start.map(start).transpose()?.unwrap_or_default();
    options.nodes = listening.nodes;
    options.depth = listening.depth;
    options.min_interval = listening.min_interval.map(Span::seconds);
    options.on_change = listening.on_change;
    options.bundle_every = listening.bundle_every.map(Span::seconds);
    options.durable = listening.durable;
    options.directory = listening.directory;
    options.passive = listening.passive;
    // A browser reconnects to the same URL, so the header is the newer of the two.
    let last_id = headers.get("last-event-id").map(|id| String::from_utf8_lossy(id.as_bytes()).into_owned());
    let resume = last_id.into_iter().chain(listening.cursor).find(|id| !id.is_empty());
    let feed = app
        .delivery
        .follow(&actor, node.as_ref(), &options, resume.as_deref().map(cursor).transpose()?)
        .await?;
    let start = feed.cursor();
    let duration = listening.duration.map(|span| span.0);
    Ok(sse::respond(feed, Some(start), duration, &app.shutdown))
}

fn start(text: String) -> Result<Start, Problem> {
    let as_moment =
        |error| Moment::try_from(text.clone()).map(|moment| Start::At(moment.past())).or(Err(error));
    Ok(text.parse().or_else(as_moment)?)
}

/// Says that a durable subscriber has handled everything up to a cursor.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Acknowledgement {
    /// The subscription's durable name.
    durable: String,
    /// The id of the last event handled.
    cursor: String,
}

/// How far the store knows a durable subscriber to be.
#[derive(Serialize, ToSchema)]
pub(super) struct Acknowledged {
    cursor: String,
}

/// Acknowledge the events of a durable subscription
#[utoipa::path(post, path = "/api/v1/acknowledgements", tag = "events", request_body = Acknowledgement,
    responses((status = 200, body = Acknowledged)))]
pub(super) async fn acknowledge(
    State(app): State<App>,
    Caller(actor): Caller,
    _: Query<Nothing>,
    JsonBody(handled): JsonBody<Acknowledgement>,
) -> Reply<Acknowledged> {
    let reached = app.service.acknowledge(&actor, handled.durable, cursor(&handled.cursor)?).await?;
    Ok(Json(Acknowledged { cursor: reached.to_string() }))
}
