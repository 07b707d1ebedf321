//! What anyone may ask about the server itself: health, metrics and public settings.

use std::sync::LazyLock;
use std::time::{Duration, Instant};

use axum::Json;
use axum::extract::{MatchedPath, Request, State};
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusHandle};
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::App;
use super::problem::{Code, Problem};
use super::request::{Nothing, Query};
use super::routes::Routes;

const LATENCY_BUCKETS: [f64; 9] = [0.001, 0.0025, 0.01, 0.025, 0.1, 0.25, 1.0, 2.5, 10.0];
const DATABASE_TIMEOUT: Duration = Duration::from_secs(5);

/// A process has one recorder, whichever server in it starts first.
static METRICS: LazyLock<Option<PrometheusHandle>> = LazyLock::new(|| {
    let installed =
        PrometheusBuilder::new().set_buckets(&LATENCY_BUCKETS).and_then(PrometheusBuilder::install_recorder);
    installed.inspect_err(|error| tracing::warn!("metrics are off: {error}")).ok()
});

pub(super) fn routes(routes: Routes) -> Routes {
    routes
        .route(routes!(get_health))
        .route(routes!(get_readiness))
        .route(routes!(get_metrics))
        .route(routes!(get_server))
        .route(routes!(get_document))
}

/// Call it before anything that sets a metric, or that value is lost.
pub(crate) fn start_metrics() {
    LazyLock::force(&METRICS);
}

/// The future folds samples into their buckets; unscraped, they would pile up.
pub(super) fn keep_metrics_small() -> impl Future<Output = ()> {
    let handle = METRICS.as_ref();
    async move {
        while let Some(handle) = handle {
            tokio::time::sleep(Duration::from_secs(5)).await;
            handle.run_upkeep();
        }
    }
}

/// One request, under labels that no client can choose.
pub(super) struct Measurement {
    route: Option<MatchedPath>,
    method: &'static str,
    began: Instant,
}

impl Measurement {
    pub fn begin(request: &Request) -> Self {
        let known = ["GET", "POST", "PUT", "PATCH", "DELETE", "HEAD"];
        let method = known.into_iter().find(|method| request.method() == method).unwrap_or("other");
        Self { route: request.extensions().get().cloned(), method, began: Instant::now() }
    }

    pub fn end(self, status: StatusCode) {
        let route = self.route.as_ref().map_or("other", MatchedPath::as_str).to_owned();
        let method = self.method;
        let status = status.as_str().to_owned();
        metrics::histogram!("ctxstore_http_request_seconds", "route" => route.clone(), "method" => method)
            .record(self.began.elapsed());
        metrics::counter!("ctxstore_http_requests_total", "route" => route, "method" => method, "status" => status)
            .increment(1);
    }
}

/// Whether the process serves
#[utoipa::path(get, path = "/healthz", tag = "server", security(()), responses((status = 200, body = String)))]
async fn get_health() -> &'static str {
    "ok\n"
}

/// Whether the database takes publishes, and the XMPP and MQTT links are up
#[utoipa::path(get, path = "/readyz", tag = "server", security(()), responses((status = 200, body = String)))]
async fn get_readiness(State(app): State<App>) -> Result<&'static str, Problem> {
    let database = tokio::time::timeout(DATABASE_TIMEOUT, app.service.check_database()).await;
    let fault = if let Ok(Err(error)) = &database {
        error.message.as_str()
    } else if database.is_err() {
        "the database does not answer"
    } else if app.links.xmpp.as_ref().is_some_and(|up| !*up.borrow()) {
        "the XMPP link is down"
    } else if app.links.mqtt.as_ref().is_some_and(|up| !*up.borrow()) {
        "the MQTT link is down"
    } else {
        return Ok("ready\n");
    };
    Err(Problem::new(Code::Unavailable, fault))
}

/// Prometheus metrics
#[utoipa::path(get, path = "/metrics", tag = "server", security(()), responses((status = 200, body = String)))]
async fn get_metrics() -> Response {
    let text = METRICS.as_ref().map(PrometheusHandle::render).unwrap_or_default();
    ([(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text).into_response()
}

/// What a client needs to know before signing in.
#[derive(Serialize, ToSchema)]
struct Server {
    /// The version of ctxstore.
    version: &'static str,
    /// The store's XMPP address, if it has one.
    xmpp_domain: Option<String>,
    /// Present and true if the store attaches to an MQTT broker.
    #[serde(skip_serializing_if = "Option::is_none")]
    mqtt: Option<bool>,
    /// Whether a browser can sign in with an XMPP password.
    password_sign_in: bool,
    /// The domain of the accounts that can.
    sign_in_domain: Option<String>,
    /// Where users reach the store, if the operator has said.
    public_url: Option<String>,
    /// The URL template of map tiles.
    map_tiles: Option<String>,
    /// The credit that the tiles need.
    map_attribution: Option<String>,
}

/// Public facts about the server
#[utoipa::path(get, path = "/api/v1/server", tag = "server", security(()), responses((status = 200, body = Server)))]
async fn get_server(State(app): State<App>, _: Query<Nothing>) -> Json<Server> {
    let settings = app.settings.clone();
    Json(Server {
        version: env!("CARGO_PKG_VERSION"),
        xmpp_domain: settings.xmpp_domain.map(|domain| domain.to_string()),
        mqtt: app.links.mqtt.is_some().then_some(true),
        password_sign_in: settings.sign_in.is_some(),
        sign_in_domain: settings.sign_in.map(|sign_in| sign_in.domain),
        public_url: settings.public_url,
        map_tiles: settings.map_tiles,
        map_attribution: settings.map_attribution,
    })
}

/// This document
#[utoipa::path(get, path = "/api/v1/openapi.json", tag = "server", security(()),
    responses((status = 200, body = Object, content_type = "application/json")))]
async fn get_document(State(app): State<App>) -> Response {
    Json(&app.document).into_response()
}
