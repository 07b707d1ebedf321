//! Who is sent an event over XMPP.
//!
//! A subscriber gets an event only if it could read the node when the event took place, and still can.

use std::sync::Arc;

use ctxstore_schema::{Facet, NodeName, SubscriptionState, Time};
use jid::Jid;

use crate::model::{Account, Catalog, Event, EventKind, Node, NodeId, Principal, SubId, Subscriber};
use crate::service::{Access, Action, subscriber_wants};

#[derive(Clone, Debug)]
pub(crate) struct Recipient {
    pub jid: Jid,
    /// The name of a typed node that it subscribed to.
    pub facet: Facet,
    /// Set if it subscribed to a collection above the node. `Some(None)` is the root.
    pub collection: Option<Option<NodeName>>,
    /// Its subscriptions that the event matches, if it has several, or may know the node by a former name.
    pub subids: Vec<SubId>,
    /// Whether it wants items as text too.
    pub include_body: bool,
    /// That of its subscription.
    pub(super) admin_token: Option<Arc<str>>,
}

impl Recipient {
    pub(super) fn direct(jid: Jid, facet: Facet) -> Self {
        Self { jid, facet, collection: None, subids: Vec::new(), include_body: false, admin_token: None }
    }

    /// A subscriber, at `jid`, as the recipient of something about `node`.
    pub(super) fn subscribed(
        catalog: &Catalog,
        subscriber: &Subscriber,
        jid: Jid,
        node: Option<NodeId>,
    ) -> Self {
        let mut same = catalog
            .subscriptions_on(subscriber.node, &subscriber.account)
            .filter(|held| held.jid == subscriber.jid);
        let is_renamed = catalog.node(subscriber.node).is_some_and(|node| !node.former_names.is_empty());
        Self {
            collection: node
                .filter(|&node| node != subscriber.node)
                .map(|_| catalog.node(subscriber.node).map(|collection| collection.name.clone())),
            subids: Vec::from_iter((is_renamed || same.nth(1).is_some()).then(|| subscriber.id.clone())),
            include_body: subscriber.options.include_body,
            admin_token: subscriber.admin_token.clone(),
            ..Self::direct(jid, subscriber.facet)
        }
    }
}

/// Whether the event can have recipients. Cheap, so that others never enter the queue.
pub(super) fn may_have_any(event: &Event) -> bool {
    match (&event.kind, &event.node) {
        (
            EventKind::Subscription { .. } | EventKind::ApprovalWanted { .. } | EventKind::Affiliation { .. },
            _,
        ) => true,
        (EventKind::Message { .. } | EventKind::Call { .. }, _) => true,
        (kind, Some(node)) => {
            is_announced(node, kind)
                && event.catalog.path(node).any(|id| event.catalog.subscribers_on(id).next().is_some())
        }
        (_, None) => false,
    }
}

/// Whether the node's configuration has subscribers told of this.
fn is_announced(node: &Node, kind: &EventKind) -> bool {
    let config = &node.config;
    match kind {
        EventKind::Published { .. } | EventKind::Pinged | EventKind::LastItemDue { .. } => {
            config.deliver_notifications
        }
        EventKind::Retracted { notify, .. } => *notify && config.deliver_notifications,
        EventKind::Purged => config.notify_retract && config.deliver_notifications,
        EventKind::Configured => config.notify_config,
        EventKind::Deleted { .. } => config.notify_delete,
        _ => true,
    }
}

/// `latest` holds the rights of now, which may be fewer than those of the event's moment.
pub(super) fn of(event: &Event, latest: Access<'_>) -> Vec<Recipient> {
    let then = Access { catalog: &event.catalog, ..latest };
    let bare = |account: &Account| account.jid().map(|jid| Recipient::direct(jid.into(), Facet::Whole));
    let owners = || event.node.iter().flat_map(|node| then.owners(node)).filter_map(|owner| bare(&owner));
    match (&event.kind, &event.node) {
        (EventKind::Call { listing, .. }, _) => {
            // An on-demand producer's calls come in order with its demand, from its own task.
            let listing = event.catalog.directory.listing(listing).filter(|listing| !listing.entry.on_demand);
            let address = listing.and_then(|listing| listing.address.clone());
            address.map(|address| Recipient::direct(address, Facet::Whole)).into_iter().collect()
        }
        (EventKind::Message { accounts, .. }, _) => accounts.iter().filter_map(bare).collect(),
        (EventKind::Affiliation { account, .. }, _) => bare(account).into_iter().collect(),
        (EventKind::ApprovalWanted { owner: Some(owner), .. }, _) => {
            vec![Recipient::direct(owner.clone(), Facet::Whole)]
        }
        (EventKind::ApprovalWanted { .. }, _) => owners().collect(),
        (EventKind::Subscription { subscriber, state, by_subscriber }, node) => {
            let itself =
                (!by_subscriber).then(|| Recipient::direct(subscriber.jid.clone(), subscriber.facet));
            let tell_owners = node.as_ref().is_some_and(|node| node.config.notify_sub)
                && *state != SubscriptionState::Pending;
            itself.into_iter().chain(owners().filter(|_| tell_owners)).collect()
        }
        (EventKind::LastItemDue { subscriber, to, .. }, Some(node)) => {
            let hears = subscriber.options.deliver && may_read(then, latest, subscriber.principal(), node);
            let addresses = latest.catalog.addresses(subscriber, node).into_iter().filter(|_| hears);
            let reached = addresses.filter_map(|jid| {
                if jid.is_bare() { Some(to.clone()) } else { (to.is_bare() || jid == *to).then_some(jid) }
            });
            reached.map(|jid| Recipient::subscribed(&event.catalog, subscriber, jid, None)).collect()
        }
        (_, Some(node)) => subscribers(event, node, then, latest),
        (_, None) => Vec::new(),
    }
}

fn subscribers(event: &Event, node: &Node, then: Access<'_>, latest: Access<'_>) -> Vec<Recipient> {
    let catalog = &*event.catalog;
    let now = Time::now();
    let is_item = matches!(event.kind, EventKind::Published { .. });
    let mut recipients: Vec<Recipient> = Vec::new();
    for (depth, id) in catalog.path(node).enumerate() {
        let listens = |subscriber: &&Arc<Subscriber>| {
            let options = &subscriber.options;
            let has_feed = is_item && subscriber.needs_feed();
            subscriber.in_force(now)
                && options.deliver
                && subscriber.stream.is_none()
                && !has_feed
                && subscriber_wants(options, subscriber.facet, node, depth, &event.kind)
                && may_read(then, latest, subscriber.principal(), node)
        };
        // An account's subscriptions come together. Those of one address share a message.
        let mut account = None;
        let mut first = recipients.len();
        for subscriber in catalog.subscribers_on(id).filter(listens) {
            if account.replace(&subscriber.account) != Some(&subscriber.account) {
                first = recipients.len();
            }
            for jid in latest.catalog.addresses(subscriber, node) {
                match recipients[first..]
                    .iter_mut()
                    .find(|had| had.jid == jid && had.facet == subscriber.facet)
                {
                    Some(had) => {
                        had.subids.push(subscriber.id.clone());
                        had.include_body |= subscriber.options.include_body;
                    }
                    None => recipients.push(Recipient::subscribed(catalog, subscriber, jid, Some(node.id))),
                }
            }
        }
    }
    recipients
}

fn may_read(then: Access<'_>, latest: Access<'_>, who: Principal<'_>, node: &Node) -> bool {
    then.account_may(who, node, Action::Read)
        && (std::ptr::eq(then.catalog, latest.catalog)
            || latest.catalog.node(node.id).is_none_or(|node| latest.account_may(who, node, Action::Read)))
}
