//! The latest items of many nodes, one node's states, attributes, and causes.

use axum::Json;
use axum::extract::State;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use ctxstore_schema::query::{
    Direction, Fields, FieldsQuery, Latest, LatestQuery, Lineage, LineageQuery, States, StatesQuery,
};
use ctxstore_schema::{ItemId, ItemRef, NodeName};
use serde::Deserialize;
use utoipa::IntoParams;

use super::{Reply, count, openmetrics};
use crate::http::App;
use crate::http::problem::{Code, Problem};
use crate::http::request::{
    BucketWidth, Caller, JsonBody, Moment, Name, Nothing, OptionalName, Query, filter,
};
use crate::service::Actor;

#[derive(Default, Deserialize, IntoParams)]
#[serde(default, deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct LatestParameters {
    /// Further nodes. A collection stands for its subtree.
    node: Vec<NodeName>,
    /// Ignore items observed after this time.
    as_of: Option<Moment>,
    /// Only nodes whose newest item matches this filter.
    r#where: Option<String>,
    /// Only nodes whose newest item has this type; `image/*` is a family.
    r#type: Option<String>,
    /// Default 1,000, at most 10,000.
    limit: Option<u64>,
    /// The `next` of the page before.
    cursor: Option<String>,
    /// `json`, or `openmetrics` for the numbers of all pages, as Prometheus reads them.
    #[param(value_type = Option<String>)]
    format: LatestFormat,
}

#[derive(Default, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
enum LatestFormat {
    #[default]
    Json,
    Openmetrics,
}

/// Read the newest item of each node, now or in the past
#[utoipa::path(get, path = "/api/v1/latest/{name}", tag = "history", params(LatestParameters),
    responses((status = 200, body = Latest)))]
pub(super) async fn get_latest(
    State(app): State<App>,
    Caller(actor): Caller,
    OptionalName(node): OptionalName,
    Query(given): Query<LatestParameters>,
) -> Result<Response, Problem> {
    let mut query = LatestQuery::default();
    query.nodes = node.into_iter().chain(given.node).collect();
    query.as_of = given.as_of.map(Moment::past);
    query.filter = filter(given.r#where.as_deref())?;
    query.content_type = given.r#type;
    query.limit = count(given.limit);
    query.cursor = given.cursor;
    if given.format == LatestFormat::Openmetrics {
        return openmetrics::latest(&app, &actor, query).await;
    }
    latest_as_json(&app, &actor, &query).await
}

/// The store keeps a leaf's latest item with its JSON, so an item that is asked for again is only copied.
async fn latest_as_json(app: &App, actor: &Actor, query: &LatestQuery) -> Result<Response, Problem> {
    const START: &[u8] = br#"{"items":["#;
    let (entries, without_items) = app.service.latest_entries(actor, query).await?;
    let frame = serde_json::to_vec(&without_items).unwrap_or_default();
    let end = frame
        .strip_prefix(START)
        .ok_or_else(|| Problem::new(Code::Internal, "the reply could not be written"))?;
    let items: Vec<&[u8]> = entries.iter().map(|entry| &entry.json()[..]).collect();
    Ok(([(CONTENT_TYPE, "application/json")], [START, &items.join(&b','), end].concat()).into_response())
}

/// Read the newest item of each of a long list of nodes
#[utoipa::path(post, path = "/api/v1/latest", tag = "history", request_body = LatestQuery,
    responses((status = 200, body = Latest)))]
pub(super) async fn get_latest_of_many(
    State(app): State<App>,
    Caller(actor): Caller,
    _: Query<Nothing>,
    JsonBody(query): JsonBody<LatestQuery>,
) -> Result<Response, Problem> {
    latest_as_json(&app, &actor, &query).await
}

#[derive(Default, Deserialize, IntoParams)]
#[serde(default, deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct StatesParameters {
    /// The attribute that holds the state. Default: `value`.
    attribute: Option<String>,
    /// When to begin. Default: at the oldest item.
    since: Option<Moment>,
    /// When to end. Default, and at the latest: now.
    until: Option<Moment>,
    /// Also give totals for each `day`, `week`, `month`, `year` or span.
    #[param(value_type = Option<String>)]
    bucket: BucketWidth,
    /// The zone of the buckets, such as `Europe/Berlin`. Default: UTC.
    timezone: Option<String>,
    /// Default 1,000, at most 10,000.
    limit: Option<u64>,
    /// The `next` of the page before.
    cursor: Option<String>,
}

/// Read which values an attribute had, and for how long
#[utoipa::path(get, path = "/api/v1/states/{name}", tag = "history", params(StatesParameters),
    responses((status = 200, body = States)))]
pub(super) async fn get_states(
    State(app): State<App>,
    Caller(actor): Caller,
    Name(node): Name,
    Query(given): Query<StatesParameters>,
) -> Reply<States> {
    let mut query = StatesQuery::default();
    query.attribute = given.attribute;
    query.since = given.since.map(Moment::past);
    query.until = given.until.map(Moment::past);
    query.bucket = given.bucket.seconds;
    query.calendar = given.bucket.calendar;
    query.timezone = given.timezone;
    query.limit = count(given.limit);
    query.cursor = given.cursor;
    Ok(Json(app.service.states(&actor, &node, &query).await?))
}

#[derive(Default, Deserialize, IntoParams)]
#[serde(default, deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct FieldsParameters {
    /// Only items observed at or after this time.
    since: Option<Moment>,
    /// Only items observed before this time.
    until: Option<Moment>,
}

/// List the attributes that items have
#[utoipa::path(get, path = "/api/v1/fields/{name}", tag = "history", params(FieldsParameters),
    responses((status = 200, body = Fields)))]
pub(super) async fn get_fields(
    State(app): State<App>,
    Caller(actor): Caller,
    OptionalName(node): OptionalName,
    Query(given): Query<FieldsParameters>,
) -> Reply<Fields> {
    let mut query = FieldsQuery::default();
    query.since = given.since.map(Moment::past);
    query.until = given.until.map(Moment::past);
    Ok(Json(app.service.fields(&actor, node.as_ref(), &query).await?))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct LineageParameters {
    /// The item to start from.
    id: ItemId,
    /// Which way to go.
    #[serde(default)]
    direction: Direction,
    /// How many steps to follow. Default 1, at most 32.
    depth: Option<u64>,
    /// Default 100, at most 1,000.
    limit: Option<u64>,
}

/// Follow `caused_by`, either way
#[utoipa::path(get, path = "/api/v1/causes/{name}", tag = "history", params(LineageParameters),
    responses((status = 200, body = Lineage)))]
pub(super) async fn get_causes(
    State(app): State<App>,
    Caller(actor): Caller,
    Name(node): Name,
    Query(given): Query<LineageParameters>,
) -> Reply<Lineage> {
    let mut query = LineageQuery::default();
    query.direction = given.direction;
    query.depth = count(given.depth);
    query.limit = count(given.limit);
    Ok(Json(app.service.lineage(&actor, &ItemRef { node, id: given.id }, &query).await?))
}
