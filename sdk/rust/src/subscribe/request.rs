//! The builder of a subscription. An invalid option is reported when the builder is awaited.

use std::time::Duration;

use ctxstore_schema::{SubscriptionOptions, SubscriptionType};
use futures::future::BoxFuture;

use super::Subscription;
use crate::request::optional_node;
use crate::{Client, ErrorKind, NodeName, Result, Start, Time};

/// Subscribing.
impl Client {
    /// Begins a subscription to a node, to all below a collection, or with `None` to everything that the
    /// account may read. Set any options, then await it.
    pub fn subscribe<'a>(&self, node: impl Into<Option<&'a str>>) -> Subscribe {
        let spec = |node| SubscribeSpec { node, options: SubscriptionOptions::default(), manual: false };
        Subscribe { client: self.clone(), spec: optional_node(node.into()).map(spec) }
    }
}

/// The options of a subscription that is yet to be made. Awaiting it gives the [`Subscription`].
#[derive(Debug)]
#[must_use = "nothing is subscribed until this is awaited"]
pub struct Subscribe {
    client: Client,
    spec: Result<SubscribeSpec>,
}

#[derive(Debug)]
pub(super) struct SubscribeSpec {
    pub node: Option<NodeName>,
    pub options: SubscriptionOptions,
    pub manual: bool,
}

impl Subscribe {
    fn try_set(mut self, change: impl FnOnce(&mut SubscribeSpec) -> Result<()>) -> Self {
        self.spec = self.spec.and_then(|mut spec| change(&mut spec).map(|()| spec));
        self
    }

    fn set(mut self, change: impl FnOnce(&mut SubscriptionOptions)) -> Self {
        if let Ok(spec) = &mut self.spec {
            change(&mut spec.options);
        }
        self
    }

    /// Has the store keep the subscription under this name, which is unique in the account, until it is
    /// [unsubscribed](Subscription::unsubscribe). Subscribing with the name again, from any program, takes it
    /// over and goes on after the last item that was acknowledged.
    pub fn durable(self, name: impl Into<String>) -> Self {
        self.set(|options| options.durable = Some(name.into()))
    }

    /// Where to begin. Default: with the next item. A durable subscription that exists ignores this.
    pub fn start(self, start: Start) -> Self {
        self.set(|options| options.start = start)
    }

    /// Only items that match a filter, such as `room = 'hall' AND temp > 20`.
    pub fn filter(self, filter: &str) -> Self {
        self.try_set(|spec| {
            spec.options.filter = Some(filter.parse().map_err(|error| ErrorKind::Invalid.because(error))?);
            Ok(())
        })
    }

    /// Only these leaves of the collection.
    pub fn nodes<'a>(self, leaves: impl IntoIterator<Item = &'a str>) -> Self {
        self.try_set(|spec| {
            spec.options.nodes = leaves.into_iter().map(str::parse).collect::<Result<_, _>>()?;
            Ok(())
        })
    }

    /// Only so many levels below the collection. Default: all.
    pub fn depth(self, levels: u32) -> Self {
        self.set(|options| options.depth = Some(levels))
    }

    /// Also the nodes that are created, configured and deleted below the collection.
    pub fn node_events(self) -> Self {
        self.set(|options| options.subscription_type = SubscriptionType::All)
    }

    /// Also the producers and consumers that join and leave the [directory](Client::directory).
    pub fn directory(self) -> Self {
        self.set(|options| options.directory = true)
    }

    /// Hears what is published anyway, but wakes no [on-demand](Client::serve) producer.
    pub fn passive(self) -> Self {
        self.set(|options| options.passive = true)
    }

    /// At most one item of a node in this time. The latest always arrives in the end.
    pub fn min_interval(self, interval: Duration) -> Self {
        self.set(|options| options.min_interval = Some(interval.as_secs_f64()))
    }

    /// Only items that differ from their node's previous one.
    pub fn on_change(self) -> Self {
        self.set(|options| options.on_change = true)
    }

    /// In place of single items, an [`Event::Bundle`](crate::Event::Bundle) this often. It cannot be durable.
    pub fn bundle_every(self, period: Duration) -> Self {
        self.set(|options| options.bundle_every = Some(period.as_secs_f64()))
    }

    /// Ends the subscription and its stream at this time.
    pub fn until(self, end: Time) -> Self {
        self.set(|options| options.expire = Some(end))
    }

    /// Counts events as handled only on [`Subscription::acknowledge`], for a consumer that works in batches.
    /// The store sends at most 256 items beyond the last acknowledged.
    pub fn manual_acknowledgement(self) -> Self {
        self.try_set(|spec| {
            spec.manual = true;
            Ok(())
        })
    }
}

impl IntoFuture for Subscribe {
    type Output = Result<Subscription>;
    type IntoFuture = BoxFuture<'static, Self::Output>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(async move { Subscription::open(self.client, self.spec?).await })
    }
}
