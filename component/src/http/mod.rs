//! The HTTP door.

use axum::http::StatusCode;
use axum::routing::get;

pub(crate) struct SignIn {
    pub server: String,
    pub domain: String,
}

pub(crate) struct Settings {
    pub map_tiles: Option<String>,
    pub map_attribution: Option<String>,
    pub xmpp_domain: Option<jid::BareJid>,
    pub sign_in: Option<SignIn>,
    pub public_url: Option<String>,
}

pub(crate) async fn serve(
    listener: tokio::net::TcpListener,
    _: Settings,
    _: crate::service::Service,
    link_up: Option<tokio::sync::watch::Receiver<bool>>,
    shutdown: tokio_util::sync::CancellationToken,
) -> std::io::Result<()> {
    let ready = move || async move {
        if link_up.is_none_or(|up| *up.borrow()) { StatusCode::OK } else { StatusCode::SERVICE_UNAVAILABLE }
    };
    let routes = axum::Router::new().route("/healthz", get(async || "ok")).route("/readyz", get(ready));
    axum::serve(listener, routes).with_graceful_shutdown(shutdown.cancelled_owned()).await
}
