//! Subscriptions. Wherever the store allows it they are durable underneath, if need be under a random name
//! and on a lease, because only those can be resumed.

mod chain;
mod driver;
mod event;
mod listener;
mod request;

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use ctxstore_schema::NodeKind;
use futures::Stream;
use tokio::sync::mpsc;
use tokio_util::sync::DropGuard;

use self::driver::{DeliveryPosition, Driver};
pub use self::event::Event;
pub use self::request::Subscribe;
use self::request::SubscribeSpec;
use crate::routes::{BACKLOG, Interest};
use crate::{Client, ErrorKind, Result};

/// A stream of [`Event`]s that goes on across disconnections, with each item once and in order.
///
/// Asking for the next event acknowledges the one before, so an item is acknowledged only after it has been
/// handled. With adapters that read ahead, such as `buffered`, use [`Subscribe::manual_acknowledgement`].
///
/// An error, such as the loss of the right to read, is the stream's last entry. Dropping the stream ends the
/// subscription, unless it is [durable](Subscribe::durable).
pub struct Subscription {
    client: Client,
    driver: Arc<Driver>,
    events: mpsc::Receiver<(Event, Option<String>)>,
    /// The last delivery that the consumer was given.
    given: DeliveryPosition,
    manual: bool,
    _stop_on_drop: DropGuard,
}

impl Subscription {
    async fn open(
        client: Client,
        SubscribeSpec { node, mut options, manual }: SubscribeSpec,
    ) -> Result<Self> {
        let link = client.link();
        let is_temporary = options.durable.is_none();
        if is_temporary && options.bundle_every.is_none() && !is_transient(&client, node.as_ref()).await? {
            options.durable = Some(format!("temporary-{:016x}", rand::random::<u64>()));
        }
        options.check()?;
        let durable = options.durable.clone();
        let bundles = options.bundle_every.is_some();
        let driver = Arc::new(Driver::new(link.clone(), node, options, is_temporary));
        let interest = Interest::Subscription { target: driver.target.clone(), durable, bundles };
        let inbox = link.routes.add(interest, &driver.stop).await?;
        let (sender, events) = mpsc::channel(BACKLOG);
        let addresses = link.with_timeout(driver.subscribe_first()).await?;
        let _stop_on_drop = driver.stop.clone().drop_guard();
        link.tasks.spawn(driver.clone().run(inbox, addresses, sender));
        Ok(Self { client, driver, events, given: DeliveryPosition::default(), manual, _stop_on_drop })
    }

    /// Whether an owner has yet to approve the subscription. Events begin once one has.
    pub fn is_pending(&self) -> bool {
        self.driver.state().pending
    }

    /// Acknowledges all events given so far, and waits until the store has recorded that. Call it before
    /// leaving a durable subscription, or its last item comes again next time.
    pub async fn acknowledge(&mut self) -> Result<()> {
        self.driver.mark_handled(&self.given);
        self.client.link().with_timeout(self.driver.confirmation(self.given.count)).await
    }

    /// Ends the subscription, also a durable one, and waits until the store has.
    pub async fn unsubscribe(self) -> Result<()> {
        self.client.link().with_timeout(self.driver.unsubscribe()).await
    }
}

async fn is_transient(client: &Client, node: Option<&crate::NodeName>) -> Result<bool> {
    let Some(node) = node else { return Ok(false) };
    match client.node(node.as_str()).await {
        Ok(info) => Ok(info.kind != NodeKind::Collection && !info.config.persist_items),
        // One may ask to subscribe to a node that one may not look at yet.
        Err(error) if error.kind() == ErrorKind::Forbidden => Ok(false),
        Err(error) => Err(error),
    }
}

impl Stream for Subscription {
    type Item = Result<Event>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        if !self.manual {
            self.driver.mark_handled(&self.given);
        }
        // What waits in the backlog of a closed client could no longer be acknowledged.
        if self.client.link().closing.is_cancelled() {
            return Poll::Ready(None);
        }
        let Some((event, cursor)) = ready!(self.events.poll_recv(context)) else {
            return Poll::Ready(self.driver.state().failure.take().map(Err));
        };
        if cursor.is_some() {
            self.given = DeliveryPosition { count: self.given.count + 1, cursor };
        }
        Poll::Ready(Some(Ok(event)))
    }
}

impl fmt::Debug for Subscription {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Subscription").field("node", &self.driver.node()).finish_non_exhaustive()
    }
}
