//! Makes a subscription's requests to the store: it subscribes again, renews the lease and acknowledges.
//!
//! It never acknowledges more than the consumer has handled. Subscribing and unsubscribing share a lock, so
//! that neither can undo the other.

use std::sync::Arc;
use std::time::Duration;

use ctxstore_schema::xml::{FormKind, Xml, ns, write_options_form};
use ctxstore_schema::{Subscription, SubscriptionOptions};
use jid::FullJid;
use minidom::Element;
use parking_lot::{Mutex, MutexGuard};
use tokio::sync::{Notify, watch};
use tokio::time::{Instant, sleep, sleep_until};
use tokio_util::sync::CancellationToken;

use super::chain::CursorChain;
use super::listener::{Events, Listener};
use crate::access::unsubscription;
use crate::link::Link;
use crate::request::{Retry, attribute, pubsub};
use crate::routes::{Inbox, Target};
use crate::{Error, ErrorKind, NodeName, Result, Start, Time};

/// How long a temporary subscription outlives a program that did not end it.
const LEASE: Duration = Duration::from_secs(24 * 3600);
const RENEWAL: Duration = Duration::from_secs(3600);

type Addresses = watch::Receiver<Option<FullJid>>;

/// How many deliveries the consumer has had, and the cursor of the last.
#[derive(Clone, Default)]
pub(super) struct DeliveryPosition {
    pub count: u64,
    pub cursor: Option<String>,
}

pub(super) struct Driver {
    pub link: Link,
    pub target: Arc<Mutex<Target>>,
    pub options: SubscriptionOptions,
    is_temporary: bool,
    pub stop: CancellationToken,
    state: Mutex<State>,
    pub wants_acknowledgement: Notify,
    /// Notified when items may have been missed without the store knowing.
    pub missed: Notify,
    /// The count of the last position that the store has recorded.
    confirmed: watch::Sender<u64>,
    /// Held while subscribing or unsubscribing, so that the one cannot undo the other.
    subscribe_lock: tokio::sync::Mutex<()>,
}

#[derive(Default)]
pub(super) struct State {
    jid: String,
    pub pending: bool,
    pub chain: CursorChain,
    handled: DeliveryPosition,
    pub failure: Option<Error>,
}

impl Driver {
    pub fn new(link: Link, node: Option<NodeName>, options: SubscriptionOptions, is_temporary: bool) -> Self {
        Self {
            stop: link.closing.child_token(),
            link,
            target: Arc::new(Mutex::new(Target { node, subid: String::new() })),
            options,
            is_temporary,
            state: Mutex::default(),
            wants_acknowledgement: Notify::new(),
            missed: Notify::new(),
            confirmed: watch::Sender::new(0),
            subscribe_lock: tokio::sync::Mutex::default(),
        }
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock()
    }

    pub fn node(&self) -> Option<NodeName> {
        self.target.lock().node.clone()
    }

    pub fn subid(&self) -> String {
        self.target.lock().subid.clone()
    }

    pub fn mark_handled(&self, position: &DeliveryPosition) {
        let mut state = self.state();
        if state.handled.count < position.count {
            state.handled = position.clone();
            self.wants_acknowledgement.notify_one();
        }
    }

    pub async fn confirmation(&self, count: u64) -> Result<()> {
        let mut confirmed = self.confirmed.subscribe();
        tokio::select! {
            biased;
            _ = confirmed.wait_for(|&confirmed| confirmed >= count) => Ok(()),
            () = self.stop.cancelled() => Err(ErrorKind::Closed.because("the subscription has ended")),
        }
    }

    pub async fn subscribe_first(&self) -> Result<Addresses> {
        let mut addresses = self.link.addresses();
        self.subscribe(&mut addresses).await?;
        Ok(addresses)
    }

    pub async fn run(self: Arc<Self>, mut inbox: Inbox, addresses: Addresses, events: Events) {
        let lifetime = self.options.expire.map_or(Duration::MAX, |end| end.since(Time::now()));
        let outcome = tokio::select! {
            biased;
            () = self.stop.cancelled() => Ok(()),
            () = sleep(lifetime) => Ok(()),
            outcome = Listener::new(&self, &events).listen(&mut inbox) => outcome,
            outcome = self.maintain(addresses) => outcome,
        };
        self.state().failure = outcome.err();
        self.stop.cancel();
        drop(events);
        self.link.clean_up(self.finish()).await;
    }

    async fn finish(&self) -> Result<()> {
        if self.is_temporary {
            self.unsubscribe().await
        } else if self.state().handled.count > *self.confirmed.borrow() {
            self.acknowledge().await
        } else {
            Ok(())
        }
    }

    /// Returns only if the subscription cannot go on.
    async fn maintain(&self, mut addresses: Addresses) -> Result<()> {
        let mut renewal = Instant::now() + RENEWAL;
        loop {
            tokio::select! {
                biased;
                Ok(()) = addresses.changed() => {
                    if self.options.durable.is_none() && self.options.bundle_every.is_none() {
                        self.missed.notify_one();
                    }
                }
                () = sleep_until(renewal), if self.is_temporary => {}
                () = self.wants_acknowledgement.notified() => {
                    if self.acknowledge().await.is_ok() {
                        continue;
                    }
                }
            }
            self.subscribe(&mut addresses).await?;
            renewal = Instant::now() + RENEWAL;
        }
    }

    /// Makes the subscription or takes it over, which also restarts its delivery at once.
    async fn subscribe(&self, addresses: &mut Addresses) -> Result<()> {
        let _guard = self.subscribe_lock.lock().await;
        let jid = addresses.wait_for(Option::is_some).await.ok().and_then(|jid| jid.clone());
        let jid = jid.ok_or_else(|| self.link.end())?.to_string();
        let before = self.subid();
        let mut options = self.options.clone();
        if self.is_temporary {
            options.expire = options.expire.into_iter().chain([Time::now().plus(LEASE)]).min();
        }
        if !before.is_empty() {
            // Should the store have dropped the subscription, starting as at first would repeat items.
            options.start = Start::Now;
        }
        let form = Xml::build(|xml| write_options_form(xml, FormKind::Submit, &options));
        if options.durable.is_none() && self.state().jid == jid {
            // Subscribing with another lease would make a second subscription.
            let renewal = |node: Option<&NodeName>| {
                pubsub(|xml| {
                    let options = xml.tag("options").optional("node", node).attr("jid", &jid);
                    options.attr("subid", &before).wrap(&form);
                })
            };
            if self.set_on_node(renewal).await.is_ok() {
                return Ok(());
            }
        }
        let request = |node: Option<&NodeName>| {
            pubsub(|xml| {
                xml.tag("subscribe").optional("node", node).attr("jid", &jid);
                xml.tag("options").wrap(&form);
            })
        };
        let iq = self.set_on_node(request).await?;
        let part = |name, namespace| iq.get_child("pubsub", ns::PUBSUB)?.get_child(name, namespace);
        let made =
            part("subscription", ns::PUBSUB).ok_or_else(|| Error::unreadable("it has no subscription"))?;
        let subid: String = attribute(made, "subid")?;
        self.target.lock().subid.clone_from(&subid);
        let mut state = self.state();
        state.jid = jid;
        state.pending = made.attr("subscription") == Some("pending");
        if let Some(cursor) = part("ack", ns::CTXSTORE).and_then(|ack| ack.attr("cursor")) {
            state.chain.confirm(cursor);
            if !before.is_empty() && before != subid {
                self.missed.notify_one();
            }
        }
        Ok(())
    }

    /// Makes a request that names the node. If that is not found, the subscription may tell its new name.
    async fn set_on_node(&self, request: impl Fn(Option<&NodeName>) -> Xml) -> Result<Element> {
        let (node, subid) = (self.node(), self.subid());
        let outcome = self.link.set_with_retries(&request(node.as_ref())).await;
        if subid.is_empty() || !outcome.as_ref().is_err_and(|error| error.kind() == ErrorKind::NotFound) {
            return outcome;
        }
        let mut retry = Retry::default();
        let held: Vec<Subscription> = loop {
            match self.link.json_list("subscriptions", |tag| tag).await {
                Ok(held) => break held,
                Err(error) => retry.wait_or_fail(error).await?,
            }
        };
        let Some(renamed) = held.into_iter().find(|held| held.id == subid && held.node != node) else {
            return outcome;
        };
        self.target.lock().node.clone_from(&renamed.node);
        self.link.set_with_retries(&request(renamed.node.as_ref())).await
    }

    /// Tells the store what has been handled, and learns where the store stands.
    async fn acknowledge(&self) -> Result<()> {
        let (count, cursor) = {
            let state = self.state();
            (state.handled.count, state.chain.acknowledgeable(state.handled.cursor.as_ref()).cloned())
        };
        let (Some(name), Some(cursor)) = (&self.options.durable, cursor) else { return Ok(()) };
        let request = Xml::build(|xml| {
            drop(xml.tag_in("ack", ns::CTXSTORE).attr("durable", name).attr("cursor", cursor))
        });
        let iq = self.link.set_with_retries(&request).await?;
        let ack = iq.get_child("ack", ns::CTXSTORE).ok_or_else(|| Error::unreadable("it has no cursor"))?;
        self.state().chain.confirm(&attribute::<String>(ack, "cursor")?);
        self.confirmed.send_replace(count);
        Ok(())
    }

    pub async fn unsubscribe(&self) -> Result<()> {
        self.stop.cancel();
        let _guard = self.subscribe_lock.lock().await;
        let subid = self.subid();
        if subid.is_empty() {
            return Ok(());
        }
        let jid = self.state().jid.clone();
        match self.set_on_node(|node| unsubscription(node, &jid, &subid)).await {
            Err(error) if error.kind() != ErrorKind::NotFound => return Err(error),
            _ => self.target.lock().subid.clear(),
        }
        Ok(())
    }
}
