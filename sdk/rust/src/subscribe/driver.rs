//! Makes a subscription's requests to the store: it subscribes again, renews the lease and acknowledges.
//!
//! It never acknowledges more than the consumer has handled. Subscribing and unsubscribing share a lock, so
//! that neither can undo the other.

use std::sync::Arc;
use std::time::Duration;

use ctxstore_schema::SubscriptionOptions;
use ctxstore_schema::xml::{FormKind, Xml, ns, write_options_form};
use jid::FullJid;
use parking_lot::{Mutex, MutexGuard};
use tokio::sync::{Notify, watch};
use tokio::time::{Instant, sleep, sleep_until};
use tokio_util::sync::CancellationToken;

use super::chain::CursorChain;
use super::listener::{Events, Listener};
use crate::access::unsubscription;
use crate::link::Link;
use crate::request::{attribute, pubsub};
use crate::routes::Inbox;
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
    pub node: Option<NodeName>,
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
    /// Empty while there is no subscription.
    pub subid: String,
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
            node,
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
        let before = self.state().subid.clone();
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
            let renewal = pubsub(|xml| {
                let options = xml.tag("options").optional("node", self.node.as_ref()).attr("jid", &jid);
                options.attr("subid", &before).wrap(&form);
            });
            if self.link.set_with_retries(&renewal).await.is_ok() {
                return Ok(());
            }
        }
        let request = pubsub(|xml| {
            xml.tag("subscribe").optional("node", self.node.as_ref()).attr("jid", &jid);
            xml.tag("options").wrap(&form);
        });
        let iq = self.link.set_with_retries(&request).await?;
        let part = |name, namespace| iq.get_child("pubsub", ns::PUBSUB)?.get_child(name, namespace);
        let made =
            part("subscription", ns::PUBSUB).ok_or_else(|| Error::unreadable("it has no subscription"))?;
        let mut state = self.state();
        state.subid = attribute(made, "subid")?;
        state.jid = jid;
        state.pending = made.attr("subscription") == Some("pending");
        if let Some(cursor) = part("ack", ns::CTXSTORE).and_then(|ack| ack.attr("cursor")) {
            state.chain.confirm(cursor);
            if !before.is_empty() && before != state.subid {
                self.missed.notify_one();
            }
        }
        Ok(())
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
        let request = match &*self.state() {
            State { subid, .. } if subid.is_empty() => return Ok(()),
            State { subid, jid, .. } => unsubscription(self.node.as_ref(), jid, subid),
        };
        match self.link.set_with_retries(&request).await {
            Err(error) if error.kind() != ErrorKind::NotFound => return Err(error),
            _ => self.state().subid.clear(),
        }
        Ok(())
    }
}
