//! Puts the parts together, and takes them apart in an order that loses nothing.

use std::net::SocketAddr;
use std::time::Duration;

use anyhow::Context;
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use crate::delivery::Delivery;
use crate::service::{self, Service};
use crate::store::{DatabaseUrl, Store};
use crate::{http, mqtt, processors, xmpp};

/// How long requests under way may take to finish once the server is told to stop.
const DRAIN_LIMIT: Duration = Duration::from_secs(20);

pub(crate) struct Settings {
    pub database: DatabaseUrl,
    /// `HOST:PORT`.
    pub listen: String,
    pub service: service::Settings,
    pub http: http::Settings,
    pub xmpp: Option<xmpp::Settings>,
    pub mqtt: Option<mqtt::Settings>,
}

pub(crate) struct Server {
    pub service: Service,
    pub address: SocketAddr,
    frontends: JoinSet<()>,
    closing: CancellationToken,
}

impl Server {
    /// Opens the database and the frontends.
    pub async fn start(settings: Settings) -> anyhow::Result<Self> {
        let Settings { database, listen, mut service, http, xmpp, mqtt } = settings;
        http::start_metrics();
        let store = Store::open(&database).await.with_context(|| format!("cannot use {database}"))?;
        let listener = TcpListener::bind(&listen).await;
        let listener = listener
            .with_context(|| format!("cannot listen on {listen}; choose another address with --http"))?;
        let address = listener.local_addr()?;
        service.base_url =
            http.public_url.clone().unwrap_or_else(|| local_url(http.scheme(), &address.to_string()));
        service.has_xmpp = xmpp.is_some();
        let service =
            Service::start(store, service).await.with_context(|| format!("cannot read {database}"))?;
        let delivery = Delivery::start(&service);
        processors::start(&delivery);
        if xmpp.is_none() {
            processors::mark_bridges_failing(&service);
        }
        if mqtt.is_none() {
            mqtt::mark_failing(&service);
        }
        tracing::info!("serving {database} at {}://{address}", http.scheme());

        let mut frontends = JoinSet::new();
        let closing = CancellationToken::new();
        let link_up = xmpp.map(|xmpp| {
            let (up, link_up) = watch::channel(false);
            frontends.spawn(xmpp::run(xmpp, delivery.clone(), up, closing.clone()));
            link_up
        });
        let links = http::Links { xmpp: link_up, mqtt: mqtt.map(|mqtt| mqtt::start(mqtt, &delivery)) };
        frontends.spawn(http::serve(listener, http, delivery, links, closing.clone()));
        Ok(Self { service, address, frontends, closing })
    }

    /// Serves until `stop` completes or a frontend fails, then finishes what was accepted.
    pub async fn run_until(mut self, stop: impl Future<Output = ()>) -> anyhow::Result<()> {
        let failure = tokio::select! {
            () = stop => None,
            ended = self.frontends.join_next() => ended,
        };
        tracing::info!("stopping");
        self.closing.cancel();
        if tokio::time::timeout(DRAIN_LIMIT, self.frontends.join_all()).await.is_err() {
            tracing::warn!(
                "some clients did not finish within {} seconds, and are cut off",
                DRAIN_LIMIT.as_secs()
            );
        }
        self.service.stop().await;
        failure.map_or(Ok(()), |ended| ended.context("a frontend failed"))
    }
}

/// The URL at which this machine reaches a server that listens on `listen`.
pub(crate) fn local_url(scheme: &str, listen: &str) -> String {
    match listen.parse::<SocketAddr>() {
        Ok(SocketAddr::V4(any)) if any.ip().is_unspecified() => {
            format!("{scheme}://127.0.0.1:{}", any.port())
        }
        Ok(SocketAddr::V6(any)) if any.ip().is_unspecified() => format!("{scheme}://[::1]:{}", any.port()),
        _ => format!("{scheme}://{listen}"),
    }
}

/// Completes on SIGTERM or Ctrl-C. The handlers are in place once this has returned.
#[cfg(unix)]
pub(crate) fn stop_signal() -> std::io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    // Once handled, SIGXFSZ no longer ends the process: a write past a file size limit fails as on a full disk.
    const SIGXFSZ: i32 = 25;
    drop(signal(SignalKind::from_raw(SIGXFSZ))?);
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

/// Completes on Ctrl-C.
#[cfg(not(unix))]
pub(crate) fn stop_signal() -> std::io::Result<impl Future<Output = ()>> {
    Ok(async { drop(tokio::signal::ctrl_c().await) })
}
