//! What a subscriber does: subscribe, change options, unsubscribe.

use std::sync::Arc;

use ctxstore_schema::{Facet, NodeName, SendLastItem, Subscription, SubscriptionOptions, SubscriptionState};
use jid::Jid;

use super::access::Denial;
use super::queue::Command;
use super::tx::Tx;
use super::{Access, Action, Actor, ErrorKind, Pending, Result, Service, durable, random_name};
use crate::model::{Account, Catalog, EventKind, Key, Node, NodeId, Record, Subscriber};

#[derive(Clone, Debug)]
pub(crate) struct Subscribe {
    /// `None` is the root.
    pub node: Option<NodeName>,
    /// Where events go: the actor's bare JID or one of its resources.
    pub jid: Jid,
    pub options: SubscriptionOptions,
}

/// Names a subscription as XEP-0060 does.
#[derive(Clone, Debug)]
pub(crate) struct SubscriptionRef {
    pub node: Option<NodeName>,
    pub jid: Jid,
    /// Needed if the JID has several on the node.
    pub subid: Option<String>,
}

impl Service {
    /// Subscribes. The same JID with the same options gets the subscription that it has. A durable
    /// name that exists is taken over by `jid`, and its delivery restarts.
    pub fn subscribe(&self, actor: &Actor, request: Subscribe) -> Pending<Subscription> {
        self.subscribe_through(actor, request, None)
    }

    /// `stream` identifies the event stream that is to hold a durable subscription.
    pub fn subscribe_through(
        &self,
        actor: &Actor,
        request: Subscribe,
        stream: Option<u64>,
    ) -> Pending<Subscription> {
        self.submit(&actor.account, Subscribing { actor: actor.clone(), request, stream })
    }

    /// Ends one of the actor's subscriptions, and returns it.
    pub fn unsubscribe(&self, actor: &Actor, which: SubscriptionRef) -> Pending<Subscription> {
        let who = actor.clone();
        self.edit(&actor.account, move |tx| {
            let subscriber = tx.access().own_subscriber(&who, &which)?;
            tx.access().check_may_change_durable(&who, &subscriber)?;
            let mut ended = describe(&tx.state.catalog, &subscriber);
            ended.state = SubscriptionState::None;
            end(tx, &subscriber, true);
            Ok(ended)
        })
    }

    /// Replaces the options of one of the actor's subscriptions. Its durable name cannot change.
    pub fn set_options(
        &self,
        actor: &Actor,
        which: SubscriptionRef,
        options: SubscriptionOptions,
    ) -> Pending<Subscription> {
        let who = actor.clone();
        self.edit(&actor.account, move |tx| {
            let before = tx.access().own_subscriber(&who, &which)?;
            tx.access().check_may_change_durable(&who, &before)?;
            check_options(tx, &options)?;
            if options.durable != before.options.durable {
                return Err(ErrorKind::InvalidOptions.because("a subscription's durable name cannot change"));
            }
            let subscriber = Arc::new(Subscriber { options: options.clone(), ..Subscriber::clone(&before) });
            // Removing it first tells its delivery to look again, whatever the options were.
            tx.remove(Key::Subscriber(before.id.clone()));
            tx.put(Record::Subscriber(subscriber.clone()));
            Ok(describe(&tx.state.catalog, &subscriber))
        })
    }

    /// One of the actor's subscriptions.
    pub async fn subscription(&self, actor: &Actor, which: &SubscriptionRef) -> Result<Subscription> {
        let state = self.view().await?;
        let subscriber = self.access(&state.catalog).own_subscriber(actor, which)?;
        self.describe_with_progress(&state, &subscriber).await
    }

    /// The actor's subscriptions, to all nodes or to one.
    pub async fn own_subscriptions(
        &self,
        actor: &Actor,
        name: Option<&NodeName>,
    ) -> Result<Vec<Subscription>> {
        let state = self.view().await?;
        let access = self.access(&state.catalog);
        let catalog = &state.catalog;
        access.check_token(actor)?;
        let only = name.map(|name| access.find(actor, name)).transpose()?.map(|(node, _)| node.id);
        let held = catalog.subscriptions_of(&actor.account).filter(|subscriber| {
            let node = catalog.node(subscriber.node).map(Arc::as_ref);
            only.is_none_or(|id| id == subscriber.node)
                && access.check_scope(actor, node, Action::Read).is_ok()
        });
        self.describe_all(&state, held.cloned().collect()).await
    }
}

impl Access<'_> {
    /// The node (`None` is the root) and facet that a subscription to this name is on.
    pub(super) fn target(
        &self,
        actor: &Actor,
        name: Option<&NodeName>,
    ) -> Result<(Option<Arc<Node>>, Facet)> {
        name.map_or(Ok((None, Facet::Whole)), |name| {
            self.find(actor, name).map(|(node, facet)| (Some(node.clone()), facet))
        })
    }

    fn own_subscriber(&self, actor: &Actor, which: &SubscriptionRef) -> Result<Arc<Subscriber>> {
        let (node, facet) = self.target(actor, which.node.as_ref())?;
        self.check_scope(actor, node.as_deref(), Action::Read)?;
        let account = Account::of(&which.jid);
        if account != actor.account && !self.is_admin(actor.principal()) {
            return Err(ErrorKind::Forbidden
                .because(format!("the subscriptions of {} are not yours", account.as_str())));
        }
        let mut held: Vec<_> = self.catalog.subscriptions_on(id_of(node.as_deref()), &account).collect();
        let by_address = |subscriber: &Subscriber| subscriber.jid == which.jid && subscriber.facet == facet;
        let is_subscribed = held.iter().any(|subscriber| by_address(subscriber));
        held.retain(|subscriber| {
            which.subid.as_ref().map_or_else(|| by_address(subscriber), |id| **id == *subscriber.id)
        });
        match held.as_slice() {
            [only] => Ok(Arc::clone(only)),
            [] if is_subscribed => Err(ErrorKind::InvalidSubid.because("no subscription has this subid")),
            [] => Err(ErrorKind::NotSubscribed.because(format!("{} has no such subscription", which.jid))),
            _ => {
                Err(ErrorKind::SubidRequired
                    .because("there are several subscriptions; name one by its subid"))
            }
        }
    }
}

pub(super) fn id_of(node: Option<&Node>) -> NodeId {
    node.map_or(NodeId::ROOT, |node| node.id)
}

/// The subscription without its progress.
pub(super) fn describe(catalog: &Catalog, subscriber: &Subscriber) -> Subscription {
    let node = catalog.node(subscriber.node).map(|node| node.name.clone());
    let mut subscription = Subscription::new(
        subscriber.id.to_string(),
        node,
        subscriber.jid.clone(),
        state_of(subscriber),
        subscriber.created,
    );
    subscription.facet = subscriber.facet;
    subscription.options = subscriber.options.clone();
    subscription
}

fn state_of(subscriber: &Subscriber) -> SubscriptionState {
    if subscriber.pending { SubscriptionState::Pending } else { SubscriptionState::Subscribed }
}

fn check_options(tx: &Tx<'_>, options: &SubscriptionOptions) -> Result<()> {
    options.check().map_err(|error| ErrorKind::InvalidOptions.because(error.to_string()))?;
    match options.expire {
        Some(end) if end <= tx.now => {
            Err(ErrorKind::InvalidOptions.because(format!("the lease's end, {end}, has passed")))
        }
        _ => Ok(()),
    }
}

struct Subscribing {
    actor: Actor,
    request: Subscribe,
    stream: Option<u64>,
}

impl Command for Subscribing {
    type Output = Subscription;

    async fn apply(&self, tx: &mut Tx<'_>) -> Result<Subscription> {
        let actor = &self.actor;
        let Subscribe { node, jid, options } = &self.request;
        tx.access().check_not_guest(actor, "subscribe")?;
        if Account::of(jid) != actor.account {
            return Err(
                ErrorKind::InvalidJid.because(format!("{} cannot subscribe {jid}", actor.account.as_str()))
            );
        }
        let durable = node.as_ref().zip(options.durable.as_deref());
        let renamed = durable.and_then(|(name, durable)| tx.access().name_for_durable(actor, name, durable));
        let (node, facet) = tx.access().target(actor, renamed.as_ref().or(node.as_ref()))?;
        let needs_approval = needs_approval(tx.access(), actor, node.as_deref())?;
        check_options(tx, options)?;
        let mut subscriber = new_subscriber(tx, node.as_deref(), facet, jid);
        subscriber.options = options.clone();
        subscriber.pending = needs_approval;
        subscriber.stream = self.stream;
        subscriber.admin_token = actor.admin_token.clone();
        subscriber.maker = options.durable.as_ref().map(|_| durable::maker(actor));

        if let Some(name) = &options.durable
            && let Some(before) = durable::named(&tx.state.catalog, &actor.account, name)
        {
            tx.access().check_may_change_durable(actor, &before)?;
            return durable::take_over(tx, &before, subscriber);
        }
        let catalog = tx.state.catalog.clone();
        let mut held = catalog.subscriptions_on(subscriber.node, &actor.account);
        if let Some(same) = held.find(|held| (&held.jid, held.facet, &held.options) == (jid, facet, options))
        {
            if same.pending {
                return Err(ErrorKind::PendingSubscription
                    .because("the subscription is waiting for an owner's approval"));
            }
            queue_last_item(tx, same, jid, SendLastItem::OnSub);
            return Ok(describe(&catalog, same));
        }
        if let Some(node) = node.as_ref().filter(|node| !node.config.subscribe) {
            return Err(ErrorKind::SubscribingOff.because(format!("{} takes no subscriptions", node.name)));
        }
        // One approval covers all of the account's subscriptions here, and lasts while any of them does.
        subscriber.approved =
            catalog.subscriptions_on(subscriber.node, &actor.account).any(|held| held.approved);
        if options.durable.is_some() {
            durable::place_bookmark(tx, actor, node.as_deref(), &subscriber).await?;
        }
        let subscriber = add(tx, subscriber, true)?;
        Ok(durable::describe_with_cursor(&tx.state, &subscriber))
    }
}

/// Fails if the actor may not even ask.
fn needs_approval(access: Access<'_>, actor: &Actor, node: Option<&Node>) -> Result<bool> {
    let Some(node) = node else {
        access.check_scope(actor, None, Action::Read)?;
        let refusal =
            || ErrorKind::Forbidden.because("only accounts of the allowed domains may subscribe to the root");
        return if access.is_local(actor.principal()) { Ok(false) } else { Err(refusal()) };
    };
    match access.denial(actor, node, Action::Read) {
        None => Ok(false),
        Some(Denial::NotApproved) => Ok(true),
        Some(_) => access.check(actor, node, Action::Read).map(|()| false),
    }
}

pub(super) fn new_subscriber(tx: &Tx<'_>, node: Option<&Node>, facet: Facet, jid: &Jid) -> Subscriber {
    Subscriber {
        id: random_name(16).into(),
        node: id_of(node),
        facet,
        jid: jid.clone(),
        account: Account::of(jid),
        pending: false,
        approved: false,
        created: tx.now,
        options: SubscriptionOptions::default(),
        stream: None,
        takeovers: 0,
        maker: None,
        admin_token: None,
    }
}

pub(super) fn add(tx: &mut Tx<'_>, subscriber: Subscriber, by_subscriber: bool) -> Result<Arc<Subscriber>> {
    let quota = tx.settings.limits.subscriptions_per_account;
    if tx.state.catalog.subscription_count(&subscriber.account) >= quota
        && !tx.access().is_admin(subscriber.principal())
    {
        return Err(ErrorKind::TooManySubscriptions
            .because(format!("an account may have at most {quota} subscriptions")));
    }
    Ok(put(tx, subscriber, by_subscriber))
}

/// Stores a subscription in a new state, and tells those concerned.
pub(super) fn put(tx: &mut Tx<'_>, subscriber: Subscriber, by_subscriber: bool) -> Arc<Subscriber> {
    let node = subscriber.node;
    let subscriber = Arc::new(subscriber);
    tx.put(Record::Subscriber(subscriber.clone()));
    tx.announce(
        node,
        EventKind::Subscription {
            subscriber: subscriber.clone(),
            state: state_of(&subscriber),
            by_subscriber,
        },
    );
    if subscriber.pending {
        tx.announce(node, EventKind::ApprovalWanted { subscriber: subscriber.clone(), owner: None });
    }
    queue_last_item(tx, &subscriber, &subscriber.jid, SendLastItem::OnSub);
    subscriber
}

/// Has the newest item sent to `to`, if the node sends it on this occasion.
pub(super) fn queue_last_item(
    tx: &mut Tx<'_>,
    subscriber: &Arc<Subscriber>,
    to: &Jid,
    occasion: SendLastItem,
) {
    let wanted = tx.state.catalog.node(subscriber.node).map(|node| node.config.send_last_published_item);
    let is_due = wanted.is_some_and(|wanted| wanted == occasion || wanted == SendLastItem::OnSubAndPresence);
    let options = &subscriber.options;
    let takes_it = !subscriber.pending && options.durable.is_none() && options.bundle_every.is_none();
    if is_due && takes_it && tx.state.counters(subscriber.node).items > 0 {
        let due =
            EventKind::LastItemDue { subscriber: subscriber.clone(), to: to.clone(), pos: tx.state.head.pos };
        tx.announce(subscriber.node, due);
    }
}

/// Ends a subscription, and tells those concerned.
pub(super) fn end(tx: &mut Tx<'_>, subscriber: &Arc<Subscriber>, by_subscriber: bool) {
    forget(tx, subscriber);
    let state = SubscriptionState::None;
    tx.announce(
        subscriber.node,
        EventKind::Subscription { subscriber: subscriber.clone(), state, by_subscriber },
    );
}

pub(super) fn forget(tx: &mut Tx<'_>, subscriber: &Subscriber) {
    tx.remove(Key::Subscriber(subscriber.id.clone()));
    if subscriber.options.durable.is_some() {
        tx.remove(Key::Bookmark(subscriber.id.clone()));
    }
}
