//! The XMPP frontend: the link to the server, and stanzas to and from service calls.
//!
//! `link` cuts the stream into stanzas, `sender_queues` queues them by sender, `serve` works through a queue, and
//! `routes` names the handler of each request. Replies and `events` leave through the `outbox`.

mod alerts;
mod bridge;
mod calls;
mod chat;
mod cluster;
mod commands;
mod disco;
mod events;
mod extensions;
mod frontend;
mod link;
mod mam;
mod messages;
mod outbox;
mod parse_budget;
mod payload;
mod presence;
mod pubsub;
mod request;
mod rosters;
mod routes;
mod rsm;
mod sender_queues;
mod serve;
mod stanza;
mod stanza_error;

use std::sync::Arc;
use std::time::{Duration, Instant};

use ctxstore_schema::backoff::Backoff;
use futures::FutureExt;
use jid::BareJid;
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use self::frontend::Frontend;
use self::link::{Link, LinkError};
use crate::delivery::Delivery;

const FIRST_RETRY: Duration = Duration::from_millis(200);
const LONGEST_RETRY: Duration = Duration::from_secs(5);
/// A link that lasted this long starts the backoff afresh. Two stores that oust each other do not.
const STEADY: Duration = Duration::from_secs(10);
/// The same failure is logged again after this time.
const REMIND_EVERY: Duration = Duration::from_secs(60);
/// How long the events of the last requests may take at shutdown.
const LAST_EVENTS: Duration = Duration::from_secs(5);

#[derive(Clone)]
pub(crate) struct Settings {
    /// `HOST:PORT`.
    pub server: String,
    pub domain: BareJid,
    pub secret: String,
    pub max_stanza_bytes: usize,
}

/// Attaches once and leaves again, to see whether the settings work.
pub(crate) async fn probe(settings: &Settings) -> Result<(), LinkError> {
    Link::connect(settings).await?.close().await;
    Ok(())
}

/// Serves until `shutdown`, attaching again whenever the link fails. Then it answers what it had accepted.
pub(crate) async fn run(
    settings: Settings,
    delivery: Delivery,
    up: watch::Sender<bool>,
    shutdown: CancellationToken,
) {
    let frontend = Arc::new(Frontend::new(&settings, delivery, shutdown.clone()));
    tokio::spawn(shutdown.clone().run_until_cancelled_owned(bridge::run(frontend.clone(), up.subscribe())));
    tokio::spawn(shutdown.clone().run_until_cancelled_owned(cluster::listen(frontend.clone())));
    tokio::spawn(shutdown.clone().run_until_cancelled_owned(alerts::run(frontend.clone(), up.subscribe())));
    let answered = CancellationToken::new();
    let notifications = frontend.delivery.notifications(up.subscribe(), settings.max_stanza_bytes);
    let events = tokio::spawn(events::run(frontend.clone(), notifications, answered.clone()));
    let finish = async {
        shutdown.run_until_cancelled(frontend.uploads.tidy()).await;
        frontend.tasks.close();
        frontend.tasks.wait().await;
        answered.cancel();
        let _ = tokio::time::timeout(LAST_EVENTS, events).await;
        frontend.outbox.close();
    };
    let attach = async {
        stay_attached(&settings, &frontend, &up, &shutdown).await;
        // Without a link, nobody must wait for room in it.
        frontend.outbox.close();
    };
    tokio::join!(finish, attach);
}

async fn stay_attached(
    settings: &Settings,
    frontend: &Arc<Frontend>,
    up: &watch::Sender<bool>,
    shutdown: &CancellationToken,
) {
    let mut backoff = Backoff::new(FIRST_RETRY, LONGEST_RETRY);
    let mut reported = None::<(LinkError, Instant)>;
    while let Some(link) = shutdown.run_until_cancelled(Link::connect(settings)).await {
        let error = match link {
            Ok(link) => {
                tracing::info!(server = settings.server, "attached as {}", settings.domain);
                let since = Instant::now();
                reported = None;
                up.send_replace(true);
                let outcome = exchange(link, settings, frontend).await;
                up.send_replace(false);
                if since.elapsed() > STEADY {
                    backoff.reset();
                }
                let Err(error) = outcome else { return };
                error
            }
            Err(error) => error,
        };
        if reported.as_ref().is_none_or(|(last, at)| *last != error || at.elapsed() > REMIND_EVERY) {
            tracing::warn!("no XMPP link, trying again: {error}");
            reported = Some((error, Instant::now()));
        }
        let pause = backoff.next_pause().mul_f64(rand::random_range(0.75..1.0));
        shutdown.run_until_cancelled(tokio::time::sleep(pause)).await;
    }
}

/// Reads and writes until the outbox is closed.
async fn exchange(mut link: Link, settings: &Settings, frontend: &Arc<Frontend>) -> Result<(), LinkError> {
    let accept = |frame| serve::accept(frontend, frame);
    tokio::select! {
        Err(error) = link.reader.run(settings, &frontend.outbox, link::PROBE_EVERY, accept) => return Err(error),
        written = link.writer.run(&frontend.outbox) => written?,
        () = rosters::keep_fresh(frontend) => {}
        () = presence::watch_publishers(frontend) => {}
        () = presence::refresh(frontend).then(|()| std::future::pending()) => {}
    }
    link.close().await;
    Ok(())
}
