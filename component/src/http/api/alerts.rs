//! What fires, and acting on alerts. They are declared as processors.

use axum::Json;
use axum::extract::State;
use ctxstore_schema::processor::{AlertRequest, Firing, ProcessorInfo};
use serde::Serialize;
use utoipa::ToSchema;

use super::Reply;
use super::processors::Whose;
use crate::http::App;
use crate::http::request::{Caller, JsonBody, Nothing, PathEnd, Query};
use crate::processors::alert;

/// What fires, by alert and node.
#[derive(Serialize, ToSchema)]
pub(super) struct Alerts {
    alerts: Vec<Firing>,
}

/// List what fires now: your alerts and those that notify you, or as an admin all
#[utoipa::path(get, path = "/api/v1/alerts", tag = "processors", responses((status = 200, body = Alerts)))]
pub(super) async fn list_firing(
    State(app): State<App>,
    Caller(actor): Caller,
    _: Query<Nothing>,
) -> Reply<Alerts> {
    Ok(Json(Alerts { alerts: alert::list_firing(&app.service, &actor).await? }))
}

/// Acknowledge, mute, unmute or test an alert
#[utoipa::path(post, path = "/api/v1/alerts/{name}", tag = "processors", params(Whose), request_body = AlertRequest,
    responses((status = 200, body = ProcessorInfo)))]
pub(super) async fn act_on_alert(
    State(app): State<App>,
    Caller(actor): Caller,
    PathEnd(name): PathEnd,
    Query(Whose { owner }): Query<Whose>,
    JsonBody(request): JsonBody<AlertRequest>,
) -> Reply<ProcessorInfo> {
    Ok(Json(alert::act(&app.service, &actor, name, owner, request).await?))
}
