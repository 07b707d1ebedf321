//! The HTTP frontend: routes to and from service calls. `docs/http.md` is its contract.

mod api;
mod assets;
mod bulk;
mod connections;
mod cors;
mod download;
mod influx;
mod monitoring;
mod prefix;
mod problem;
mod request;
mod routes;
mod sign_in;
mod sse;
mod tls;

use std::ops::Deref;
use std::sync::Arc;

use axum::Router;
use axum::extract::Request;
use axum::http::HeaderValue;
use axum::http::header::{CACHE_CONTROL, CONNECTION, X_CONTENT_TYPE_OPTIONS};
use axum::middleware::{Next, from_fn};
use axum::response::{IntoResponse, Response};
use jid::BareJid;
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

pub(crate) use self::monitoring::start_metrics;
use self::problem::{Code, Problem};
pub(crate) use self::sign_in::SignInLink;
pub(crate) use self::tls::Certificate;
use crate::delivery::Delivery;
use crate::service::Service;

/// What the operator decides about the HTTP frontend.
#[derive(Clone, Debug, Default)]
pub(crate) struct Settings {
    /// A URL template with `{z}`, `{x}` and `{y}`.
    pub map_tiles: Option<String>,
    pub map_attribution: Option<String>,
    pub xmpp_domain: Option<BareJid>,
    pub sign_in: Option<SignIn>,
    /// Where users reach the store, if that is through a proxy.
    pub public_url: Option<String>,
    /// Makes it speak HTTPS.
    pub certificate: Option<Arc<Certificate>>,
    /// The sites whose pages may call the API with a token. `*` is all.
    pub cors_origins: Vec<String>,
}

impl Settings {
    /// The path of the public URL, without a final slash.
    fn path_prefix(&self) -> &str {
        let rest =
            self.public_url.as_deref().and_then(|url| url.split_once("://")).map_or("", |(_, rest)| rest);
        rest.find('/').map_or("", |start| &rest[start..])
    }

    pub fn scheme(&self) -> &'static str {
        if self.certificate.is_some() { "https" } else { "http" }
    }
}

/// Whether each of the store's links is up, if it has that link.
pub(crate) struct Links {
    pub xmpp: Option<watch::Receiver<bool>>,
    pub mqtt: Option<watch::Receiver<bool>>,
}

/// The XMPP server that checks passwords.
#[derive(Clone, Debug)]
pub(crate) struct SignIn {
    /// Its client port, as `host:port`.
    pub server: String,
    /// The domain of the accounts that may sign in.
    pub domain: String,
    pub connection: ctxstore_sdk::account::Server,
    /// Whether the operator has told the server never to ban the store's address.
    pub is_exempt: bool,
}

/// What every handler has at hand. Cheap to clone.
#[derive(Clone)]
struct App(Arc<Shared>);

struct Shared {
    service: Service,
    delivery: Delivery,
    settings: Settings,
    links: Links,
    shutdown: CancellationToken,
    attempts: sign_in::Attempts,
    failures: tokio::sync::Mutex<sign_in::Failures>,
    document: utoipa::openapi::OpenApi,
}

impl Deref for App {
    type Target = Shared;

    fn deref(&self) -> &Shared {
        &self.0
    }
}

/// Serves until `shutdown`; then ends streams, finishes accepted requests and returns.
pub(crate) async fn serve(
    listener: TcpListener,
    settings: Settings,
    delivery: Delivery,
    links: Links,
    shutdown: CancellationToken,
) {
    let service = delivery.service.clone();
    service.spawn(monitoring::keep_metrics_small());
    let seats = connections::Seats::new(&service.settings().limits);
    let prefix = settings.path_prefix().to_owned();
    let (router, document) = monitoring::routes(sign_in::routes(api::routes())).finish();
    let attempts = sign_in::Attempts::default();
    let tls = settings.certificate.clone().map(Certificate::acceptor);
    let cors = cors::layer(&settings.cors_origins);
    let app = Shared {
        service,
        delivery,
        settings,
        links,
        shutdown: shutdown.clone(),
        attempts,
        failures: Default::default(),
        document,
    };
    let mut router =
        router.merge(influx::routes()).fallback(assets::serve).method_not_allowed_fallback(async || {
            Problem::new(
                Code::MethodNotAllowed,
                "this route does not take this method; Allow lists those it does",
            )
        });
    if let Some(cors) = cors {
        router = router.layer(cors);
    }
    let router: Router = router.layer(from_fn(around_every_request)).with_state(App(Arc::new(app)));
    connections::serve(listener, tls, prefix::accept(prefix, router), seats, shutdown).await;
}

async fn around_every_request(request: Request, next: Next) -> Response {
    let measurement = monitoring::Measurement::begin(&request);
    let spare = request.extensions().get::<Arc<connections::Seat>>().filter(|seat| seat.is_spare).cloned();
    let request = request::body::linger(request);
    let mut response = match &spare {
        Some(seat) if !matches!(request.uri().path(), "/healthz" | "/metrics") => {
            seat.seats.refusal().into_response()
        }
        _ => next.run(request).await,
    };
    if spare.is_some() {
        response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
    }
    measurement.end(response.status());
    let headers = response.headers_mut();
    headers.insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    headers.entry(CACHE_CONTROL).or_insert(HeaderValue::from_static("no-store"));
    response
}
