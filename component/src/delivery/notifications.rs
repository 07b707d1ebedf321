//! Everything that the XMPP frontend is to send unasked.
//!
//! Events for plain subscribers wait in one bounded queue, and are dropped when it is full. Updates of durable and
//! paced subscriptions come from their delivery tasks, which wait instead. Rights are checked as each one leaves.

use std::sync::Arc;

use bytes::Bytes;
use ctxstore_schema::Facet;
use ctxstore_schema::directory::Call;
use tokio::sync::broadcast::error::RecvError;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc, watch};

use super::{Delivery, Recipient, Update, recipients, tasks};
use crate::model::{Cursor, Entry, Event, EventKind, Node, Subscriber};
use crate::service::{Action, Actor, Commits, Service, SubscriptionScope};
use crate::store::LeaderRole;

/// The [`Event::memory_bytes`] that may wait for the link. Beyond it, plain subscribers miss events.
const BACKLOG_BYTES: usize = 96 << 20;

#[derive(Clone, Debug)]
pub(crate) enum Notice {
    /// Any event but `LastItemDue` and `Call`.
    Event(Arc<Event>),
    /// A node's newest item, to be marked as delayed.
    LastItem { node: Arc<Node>, entry: Arc<Entry> },
    /// An item, a gap or a bundle of a durable or paced subscription. `previous` is set for a durable one.
    Update { subscriber: Arc<Subscriber>, update: Update, previous: Option<Cursor> },
    /// For the producer with the directory entry of this name.
    Call { entry: String, call: Call },
}

impl Notice {
    /// The item that it brings to plain subscribers.
    fn published(&self) -> Option<&Arc<Entry>> {
        match self {
            Self::Event(event) => match &event.kind {
                EventKind::Published { entry, .. } => Some(entry),
                _ => None,
            },
            Self::LastItem { entry, .. } => Some(entry),
            Self::Update { .. } | Self::Call { .. } => None,
        }
    }

    /// The same notice with another item in place of [`Notice::published`].
    fn with_entry(&self, entry: Arc<Entry>) -> Self {
        match self {
            Self::Event(event) if let EventKind::Published { facet, .. } = event.kind => {
                Self::Event(Arc::new(event.with_kind(EventKind::Published { entry, facet })))
            }
            Self::LastItem { node, .. } => Self::LastItem { node: node.clone(), entry },
            other => other.clone(),
        }
    }
}

#[derive(Debug)]
pub(crate) struct Notification {
    pub notice: Notice,
    /// Never empty.
    pub recipients: Vec<Recipient>,
    /// The large content of the notice's item, if a recipient's payload would hold it and it is small enough.
    pub content: Option<Bytes>,
}

pub(crate) struct Notifications {
    service: Service,
    max_content: usize,
    /// Bounded by the permits.
    events: mpsc::UnboundedReceiver<(Arc<Event>, OwnedSemaphorePermit)>,
    updates: mpsc::Receiver<Notification>,
    /// Further versions of the last notification, for recipients who may see other causes.
    versions: Vec<Notification>,
}

impl Delivery {
    /// Starts the notifications. Of the instances on one database, one whose link is up sends them all.
    pub fn notifications(&self, link_up: watch::Receiver<bool>, max_content: usize) -> Notifications {
        let (event_sender, events) = mpsc::unbounded_channel();
        let (update_sender, updates) = mpsc::channel(64);
        let delivery = self.clone();
        let room = Arc::new(Semaphore::new(BACKLOG_BYTES));
        self.service.spawn(async move {
            let delivery = &delivery;
            let events = &event_sender;
            let room = &room;
            let updates = &update_sender;
            let work = |commits| async move {
                tokio::join!(queue_events(commits, events, room), tasks::run(delivery, updates));
            };
            delivery.service.as_leader_while(link_up, LeaderRole::Notifying, work).await;
        });
        Notifications { service: self.service.clone(), max_content, events, updates, versions: Vec::new() }
    }
}

async fn queue_events(
    mut commits: Commits,
    queue: &mpsc::UnboundedSender<(Arc<Event>, OwnedSemaphorePermit)>,
    room: &Arc<Semaphore>,
) {
    let mut dropping = false;
    loop {
        let commit = match commits.recv().await {
            Ok(commit) => commit,
            Err(RecvError::Lagged(missed)) => {
                tracing::warn!("plain XMPP subscribers miss the events of {missed} commits");
                continue;
            }
            Err(RecvError::Closed) => return,
        };
        for event in commit.events_where(recipients::may_have_any) {
            let permit = room.clone().try_acquire_many_owned(event.memory_bytes() as u32);
            if permit.is_err() {
                metrics::counter!("ctxstore_events_dropped_total").increment(1);
                if !dropping {
                    tracing::warn!(
                        "the XMPP server does not keep up: plain subscribers miss events, durable ones do not"
                    );
                }
            }
            dropping = permit.is_err() || (dropping && room.available_permits() < BACKLOG_BYTES / 2);
            if let Ok(permit) = permit {
                let _ = queue.send((event, permit));
            }
        }
    }
}

impl Notifications {
    /// The next notification, with the rights of this moment applied. `None` once the service has stopped.
    ///
    /// Not cancel safe: it may be reading content for a notification that it has taken.
    pub async fn next(&mut self) -> Option<Notification> {
        loop {
            let notification = match self.versions.pop() {
                Some(version) => Some(version),
                None => tokio::select! {
                    Some((event, _room)) = self.events.recv() => self.address(event).await.and_then(|notification| self.hand_out(notification)),
                    Some(update) = self.updates.recv() => self.recheck(update),
                    else => return None,
                },
            };
            if let Some(mut notification) =
                notification.filter(|notification| !notification.recipients.is_empty())
            {
                notification.content = self.content_for(&notification).await;
                metrics::counter!("ctxstore_xmpp_events_total")
                    .increment(notification.recipients.len() as u64);
                return Some(notification);
            }
        }
    }

    async fn address(&self, event: Arc<Event>) -> Option<Notification> {
        let state = self.service.state();
        let recipients = recipients::of(&event, self.service.access(&state.catalog));
        let notice = match (&event.kind, &event.node) {
            (EventKind::Published { entry, .. }, Some(node))
                if node.has_expired(entry, ctxstore_schema::Time::now()) =>
            {
                return None;
            }
            (EventKind::LastItemDue { subscriber, pos, .. }, Some(node)) => {
                let entry = self.service.last_item(&state, node, Some(*pos)).await.ok()??;
                let scope = SubscriptionScope::new(subscriber.node, subscriber.facet, &subscriber.options);
                scope.wants_item(&entry).then(|| Notice::LastItem { node: node.clone(), entry })?
            }
            (EventKind::Call { listing, call }, _) => Notice::Call {
                entry: event.catalog.directory.listing(listing)?.name.clone(),
                call: call.clone(),
            },
            _ => Notice::Event(event),
        };
        Some(Notification { notice, recipients, content: None })
    }

    /// Notes who reads the notification's item. Where its causes are hidden from some recipients, each group gets
    /// a version of its own: this returns the first, and keeps the others.
    fn hand_out(&mut self, notification: Notification) -> Option<Notification> {
        let state = self.service.state();
        let access = self.service.access(&state.catalog);
        let Notification { notice, recipients, .. } = &notification;
        let Some(entry) = notice.published() else { return Some(notification) };
        let is_private =
            state.catalog.node(entry.node).is_some_and(|node| state.catalog.is_below_private(node));
        if !is_private
            && !entry.has_private_cause
            && !entry.item.caused_by.iter().any(|cause| access.is_private_name(&cause.node))
        {
            return Some(notification);
        }
        for recipient in recipients {
            let mut actor = Actor::new(&recipient.jid);
            actor.admin_token = recipient.admin_token.clone();
            let mut shown = [entry.clone()];
            access.hand_out(&actor, &mut shown);
            let [shown] = shown;
            let is_same = |version: &&mut Notification| {
                version.notice.published().is_some_and(|other| other.item.caused_by == shown.item.caused_by)
            };
            match self.versions.iter_mut().find(is_same) {
                Some(version) => version.recipients.push(recipient.clone()),
                None => self.versions.push(Notification {
                    notice: notice.with_entry(shown),
                    recipients: vec![recipient.clone()],
                    content: None,
                }),
            }
        }
        self.versions.pop()
    }

    /// An update may have waited for the link while its subscriber lost the right to read.
    fn recheck(&self, mut notification: Notification) -> Option<Notification> {
        let state = self.service.state();
        let Notice::Update { subscriber, update, .. } = &mut notification.notice else {
            return Some(notification);
        };
        let readable = |entry: &Arc<Entry>| {
            let node = state.catalog.node(entry.node);
            node.is_some_and(|node| {
                self.service.access(&state.catalog).account_may(subscriber.principal(), node, Action::Read)
            })
        };
        match update {
            Update::Item { entry, .. } if !readable(entry) => return None,
            Update::Bundle(entries) => entries.retain(readable),
            _ => {}
        }
        Some(notification)
    }

    async fn content_for(&self, notification: &Notification) -> Option<Bytes> {
        let state = self.service.state();
        let (node, entry) = match &notification.notice {
            Notice::Event(event) => match &event.kind {
                EventKind::Published { entry, .. } => (event.node.as_ref()?, entry),
                _ => return None,
            },
            Notice::LastItem { node, entry } => (node, entry),
            Notice::Update { update: Update::Item { entry, .. }, .. } => {
                (state.catalog.node(entry.node)?, entry)
            }
            Notice::Update { .. } | Notice::Call { .. } => return None,
        };
        entry.blob?;
        let in_payload =
            |recipient: &Recipient| node.content_type.is_none() || recipient.facet == Facet::Content;
        if !node.config.deliver_payloads || !notification.recipients.iter().any(in_payload) {
            return None;
        }
        self.service.content(entry, self.max_content).await.ok()?
    }
}
