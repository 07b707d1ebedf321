//! A task for each durable or paced subscription, and each on-demand producer, that is reached over XMPP.

use std::sync::Arc;
use std::time::Duration;

use ctxstore_schema::{Facet, Time};
use jid::Jid;
use tokio::sync::mpsc::Sender;
use tokio::time::{sleep, timeout_at};

use super::recipients::addresses;
use super::{Calls, Crew, Feed, Notice, Notification, Recipient, Update, next_disturbance};
use crate::model::{Cursor, Subscriber};
use crate::service::{Actor, Result, Service};

/// How long an acknowledgement may take before delivery starts over. It doubles while none comes.
const FIRST_PATIENCE: Duration = Duration::from_secs(3);
const LONGEST_PATIENCE: Duration = Duration::from_secs(60);

/// Keeps one pump running for each subscription that needs one.
pub(super) async fn supervise(service: &Service, out: &Sender<Notification>) {
    let mut commits = service.commits();
    let (mut pumps, mut producers) = (Crew::default(), Crew::default());
    // A paced subscription starts just before the commit that made it, so it misses nothing after its reply.
    let mut from = None;
    loop {
        let catalog = service.state().catalog.clone();
        pumps.dismiss(|id| catalog.subscriber(id));
        for subscriber in catalog.subscribers_with_feed() {
            if subscriber.stream.is_none() && subscriber.options.deliver && subscriber.in_force(Time::now()) {
                let work = || pump(service.clone(), subscriber.clone(), from, out.clone());
                pumps.employ(&subscriber.id, subscriber, work);
            }
        }
        producers.dismiss(|id| catalog.directory.listing(id));
        for listing in catalog.directory.on_demand() {
            if let Some(address) = &listing.address {
                let work = || relay_calls(Calls::new(service, None, listing), address.clone(), out.clone());
                producers.employ(&listing.id, listing, work);
            }
        }
        drop(catalog);
        let Some(commit) = next_disturbance(&mut commits).await else { return };
        from = commit.start;
    }
}

async fn relay_calls(mut calls: Calls, address: Jid, out: Sender<Notification>) {
    while let Ok(call) = calls.next().await {
        let notice = Notice::Call { entry: calls.entry_name().to_owned(), call };
        let recipients = vec![Recipient::direct(address.clone(), Facet::Whole)];
        let _ = out.send(Notification { notice, recipients, content: None }).await;
    }
}

async fn pump(
    service: Service,
    subscriber: Arc<Subscriber>,
    mut from: Option<Cursor>,
    out: Sender<Notification>,
) {
    let mut patience = FIRST_PATIENCE;
    loop {
        let round = async {
            let mut feed = Feed::for_subscriber(&service, Actor::new(&subscriber.jid), &subscriber, from)?;
            // After a silence, one delivery is enough to find out whether the subscriber is back.
            feed.window.iter_mut().filter(|_| patience > FIRST_PATIENCE).for_each(|window| window.size = 1);
            let outcome = deliver(&service, &subscriber, &mut feed, patience, &out).await;
            from = Some(feed.cursor());
            outcome
        };
        patience = match round.await {
            Ok(Round::Diverged) => FIRST_PATIENCE,
            Ok(Round::Unanswered(waited)) => (2 * waited).min(LONGEST_PATIENCE),
            Err(error) => {
                tracing::debug!("delivery to {} pauses: {error}", subscriber.jid);
                sleep(FIRST_PATIENCE).await;
                patience
            }
        };
    }
}

/// Why a durable subscription's delivery starts over from its bookmark.
enum Round {
    Unanswered(Duration),
    Diverged,
}

async fn deliver(
    service: &Service,
    subscriber: &Arc<Subscriber>,
    feed: &mut Feed,
    mut patience: Duration,
    out: &Sender<Notification>,
) -> Result<Round> {
    loop {
        let previous = feed.window.as_ref().map(|window| window.last_sent());
        let update = feed.try_next()?;
        if let Some(window) = &feed.window {
            if window.diverged {
                return Ok(Round::Diverged);
            }
            patience = if window.answered { FIRST_PATIENCE } else { patience };
        }
        match (update, feed.window.as_ref().and_then(|window| window.waiting_since)) {
            // These reach the subscriber with the plain fan-out.
            (Some(Update::Change(_)), _) => {}
            (Some(update), _) => drop(out.send(notification(service, subscriber, update, previous)).await),
            (None, None) => feed.wait().await?,
            (None, Some(since)) => match timeout_at(since + patience, feed.wait()).await {
                Ok(waited) => waited?,
                Err(_) => return Ok(Round::Unanswered(patience)),
            },
        }
    }
}

fn notification(
    service: &Service,
    subscriber: &Arc<Subscriber>,
    update: Update,
    previous: Option<Cursor>,
) -> Notification {
    let catalog = &service.state().catalog;
    let node = if let Update::Item { entry, .. } = &update { catalog.node(entry.node) } else { None };
    let jids = match node {
        Some(node) if previous.is_none() && !node.config.deliver_notifications => Vec::new(),
        Some(node) if previous.is_none() => addresses(catalog, subscriber, node),
        _ => vec![subscriber.jid.clone()],
    };
    let recipient = |jid| Recipient::subscribed(catalog, subscriber, jid, node.map(|node| node.id));
    let recipients = jids.into_iter().map(recipient).collect();
    Notification {
        notice: Notice::Update { subscriber: subscriber.clone(), update, previous },
        recipients,
        content: None,
    }
}
