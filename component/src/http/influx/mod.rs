//! InfluxDB's routes for writing, so that Telegraf, Home Assistant and its client libraries need no glue.
//!
//! `docs/influxdb.md` is their contract. They answer as InfluxDB does, and so are not in the OpenAPI document.

mod query;
mod refusal;
mod write;

use axum::http::{HeaderValue, StatusCode};
use axum::middleware::map_response;
use axum::response::Response;
use axum::routing::{get, post};
use axum::{Json, Router};
use serde_json::json;

use super::App;

/// The last release of InfluxDB 1, which has both routes for writing. Clients choose their dialect by it.
const VERSION: &str = "1.8.10";

pub(super) fn routes() -> Router<App> {
    let health = json!({"name": "ctxstore", "status": "pass", "checks": [], "version": VERSION});
    Router::new()
        .route("/write", post(write::version_1))
        .route("/api/v2/write", post(write::version_2))
        .route("/query", get(query::answer).post(query::answer))
        .route("/ping", get(async || StatusCode::NO_CONTENT))
        .route("/health", get(async move || Json(health)))
        .route_layer(map_response(with_version))
}

async fn with_version(mut response: Response) -> Response {
    let headers = response.headers_mut();
    headers.insert("x-influxdb-version", HeaderValue::from_static(VERSION));
    headers.insert("x-influxdb-build", HeaderValue::from_static("ctxstore"));
    response
}

/// A parameter of a query or a form. Clients send many that mean nothing here, and empty ones.
fn parameter(form: &[u8], name: &str) -> Option<String> {
    let mut pairs = form_urlencoded::parse(form);
    pairs.find(|(key, value)| key == name && !value.is_empty()).map(|(_, value)| value.into_owned())
}
