//! A task for each durable or paced subscription, and each on-demand producer, that is reached over XMPP.

use std::sync::Arc;
use std::time::Duration;

use ctxstore_schema::backoff::Backoff;
use ctxstore_schema::{Facet, Time};
use jid::Jid;
use tokio::sync::mpsc::Sender;
use tokio::time::{sleep, timeout_at};

use super::link_pace::LinkPace;
use super::{Delivery, Feed, Notice, Notification, ProducerCalls, Recipient, TaskSet, Update, supervise};
use crate::model::{Catalog, Commit, Cursor, Subscriber};
use crate::service::{Actor, Result, Service};

/// How long an acknowledgement may take before delivery starts over. It doubles while none comes.
const FIRST_ACK_TIMEOUT: Duration = Duration::from_secs(3);
const LONGEST_ACK_TIMEOUT: Duration = Duration::from_secs(60);

/// Keeps one task running for each subscription and each producer that needs one.
pub(super) async fn run(delivery: &Delivery, out: &Sender<Notification>) {
    let mut subscriptions = TaskSet::default();
    let mut producers = TaskSet::default();
    let update = |catalog: &Catalog, commit: Option<&Commit>| {
        // A paced subscription starts just before the commit that made it, so it misses nothing after its reply.
        let from = commit.and_then(|commit| commit.start);
        subscriptions.prune(|id| catalog.subscriber(id));
        for subscriber in catalog.subscribers_with_feed() {
            if subscriber.stream.is_none() && subscriber.options.deliver && subscriber.in_force(Time::now()) {
                let work = || keep_delivering(delivery.clone(), subscriber.clone(), from, out.clone());
                subscriptions.spawn(&subscriber.id, subscriber, work);
            }
        }
        producers.prune(|id| catalog.directory.listing(id));
        for listing in catalog.directory.on_demand() {
            if let Some(address) = &listing.address {
                let work =
                    || relay_calls(ProducerCalls::new(delivery, None, listing), address.clone(), out.clone());
                producers.spawn(&listing.id, listing, work);
            }
        }
    };
    supervise(&delivery.service, delivery.service.commits(), update).await;
}

async fn relay_calls(mut calls: ProducerCalls, address: Jid, out: Sender<Notification>) {
    while let Ok(call) = calls.next().await {
        let notice = Notice::Call { entry: calls.entry_name().to_owned(), call };
        let recipients = vec![Recipient::direct(address.clone(), Facet::Whole)];
        let _ = out.send(Notification { notice, recipients, content: None }).await;
    }
}

async fn keep_delivering(
    delivery: Delivery,
    subscriber: Arc<Subscriber>,
    mut from: Option<Cursor>,
    out: Sender<Notification>,
) {
    let mut ack_timeout = Backoff::new(FIRST_ACK_TIMEOUT, LONGEST_ACK_TIMEOUT);
    let mut pace = LinkPace::default();
    loop {
        let round = async {
            let mut feed =
                Feed::for_subscriber(&delivery, Actor::of_subscriber(&subscriber), &subscriber, from)?;
            // After a silence, one delivery is enough to find out whether the subscriber is back.
            if let Some(window) = feed.window.as_mut().filter(|_| ack_timeout.has_failed()) {
                window.size = 1;
            }
            feed.window.iter_mut().for_each(|window| window.pace = Some(pace));
            let outcome = deliver(&delivery.service, &subscriber, &mut feed, &mut ack_timeout, &out).await;
            pace = feed.window.as_ref().and_then(|window| window.pace).unwrap_or(pace);
            from = Some(feed.cursor());
            outcome
        };
        match round.await {
            Ok(Round::Diverged) => ack_timeout.reset(),
            Ok(Round::Unanswered) => {
                ack_timeout.next_pause();
                pace.unanswered();
            }
            Err(error) => {
                tracing::debug!("delivery to {} pauses: {error}", subscriber.jid);
                sleep(FIRST_ACK_TIMEOUT).await;
            }
        }
    }
}

/// Why a durable subscription's delivery starts over from its bookmark.
enum Round {
    Unanswered,
    Diverged,
}

async fn deliver(
    service: &Service,
    subscriber: &Arc<Subscriber>,
    feed: &mut Feed,
    ack_timeout: &mut Backoff,
    out: &Sender<Notification>,
) -> Result<Round> {
    loop {
        let previous = feed.window.as_ref().map(|window| window.last_sent());
        let update = feed.try_next()?;
        if let Some(window) = &feed.window {
            if window.diverged {
                return Ok(Round::Diverged);
            }
            if window.answered {
                ack_timeout.reset();
            }
        }
        match (
            update,
            feed.window.as_ref().and_then(|window| Some(window.waiting_since? + window.patience())),
        ) {
            // These reach the subscriber with the plain fan-out.
            (Some(Update::Change(_)), _) => {}
            (Some(update), _) => drop(out.send(notification(service, subscriber, update, previous)).await),
            (None, None) => feed.wait().await?,
            (None, Some(since)) => match timeout_at(since + ack_timeout.current(), feed.wait()).await {
                Ok(waited) => waited?,
                Err(_) => return Ok(Round::Unanswered),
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
        Some(node) if previous.is_none() => catalog.addresses(subscriber, node),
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
