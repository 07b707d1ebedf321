//! A task for each durable or paced subscription, and each on-demand producer, that is reached over XMPP.

use std::sync::Arc;
use std::time::Duration;

use ctxstore_schema::{Facet, Time};
use jid::Jid;
use tokio::sync::mpsc::Sender;
use tokio::time::{sleep, timeout_at};

use super::recipients::addresses;
use super::{Feed, Notice, Notification, ProducerCalls, Recipient, TaskSet, Update, next_invalidation};
use crate::model::{Cursor, Subscriber};
use crate::service::{Actor, Result, Service};

/// How long an acknowledgement may take before delivery starts over. It doubles while none comes.
const FIRST_ACK_TIMEOUT: Duration = Duration::from_secs(3);
const LONGEST_ACK_TIMEOUT: Duration = Duration::from_secs(60);

/// Keeps one delivery task running for each subscription that needs one.
pub(super) async fn supervise(service: &Service, out: &Sender<Notification>) {
    let mut commits = service.commits();
    let (mut pumps, mut producers) = (TaskSet::default(), TaskSet::default());
    // A paced subscription starts just before the commit that made it, so it misses nothing after its reply.
    let mut from = None;
    loop {
        let catalog = service.state().catalog.clone();
        pumps.prune(|id| catalog.subscriber(id));
        for subscriber in catalog.subscribers_with_feed() {
            if subscriber.stream.is_none() && subscriber.options.deliver && subscriber.in_force(Time::now()) {
                let work = || run_delivery(service.clone(), subscriber.clone(), from, out.clone());
                pumps.spawn(&subscriber.id, subscriber, work);
            }
        }
        producers.prune(|id| catalog.directory.listing(id));
        for listing in catalog.directory.on_demand() {
            if let Some(address) = &listing.address {
                let work =
                    || relay_calls(ProducerCalls::new(service, None, listing), address.clone(), out.clone());
                producers.spawn(&listing.id, listing, work);
            }
        }
        drop(catalog);
        let Some(commit) = next_invalidation(&mut commits).await else { return };
        from = commit.start;
    }
}

async fn relay_calls(mut calls: ProducerCalls, address: Jid, out: Sender<Notification>) {
    while let Ok(call) = calls.next().await {
        let notice = Notice::Call { entry: calls.entry_name().to_owned(), call };
        let recipients = vec![Recipient::direct(address.clone(), Facet::Whole)];
        let _ = out.send(Notification { notice, recipients, content: None }).await;
    }
}

async fn run_delivery(
    service: Service,
    subscriber: Arc<Subscriber>,
    mut from: Option<Cursor>,
    out: Sender<Notification>,
) {
    let mut time_limit = FIRST_ACK_TIMEOUT;
    loop {
        let round = async {
            let mut feed = Feed::for_subscriber(&service, Actor::new(&subscriber.jid), &subscriber, from)?;
            // After a silence, one delivery is enough to find out whether the subscriber is back.
            feed.window
                .iter_mut()
                .filter(|_| time_limit > FIRST_ACK_TIMEOUT)
                .for_each(|window| window.size = 1);
            let outcome = deliver(&service, &subscriber, &mut feed, time_limit, &out).await;
            from = Some(feed.cursor());
            outcome
        };
        time_limit = match round.await {
            Ok(Round::Diverged) => FIRST_ACK_TIMEOUT,
            Ok(Round::Unanswered(waited)) => (2 * waited).min(LONGEST_ACK_TIMEOUT),
            Err(error) => {
                tracing::debug!("delivery to {} pauses: {error}", subscriber.jid);
                sleep(FIRST_ACK_TIMEOUT).await;
                time_limit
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
    mut time_limit: Duration,
    out: &Sender<Notification>,
) -> Result<Round> {
    loop {
        let previous = feed.window.as_ref().map(|window| window.last_sent());
        let update = feed.try_next()?;
        if let Some(window) = &feed.window {
            if window.diverged {
                return Ok(Round::Diverged);
            }
            time_limit = if window.answered { FIRST_ACK_TIMEOUT } else { time_limit };
        }
        match (update, feed.window.as_ref().and_then(|window| window.waiting_since)) {
            // These reach the subscriber with the plain fan-out.
            (Some(Update::Change(_)), _) => {}
            (Some(update), _) => drop(out.send(notification(service, subscriber, update, previous)).await),
            (None, None) => feed.wait().await?,
            (None, Some(since)) => match timeout_at(since + time_limit, feed.wait()).await {
                Ok(waited) => waited?,
                Err(_) => return Ok(Round::Unanswered(time_limit)),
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
