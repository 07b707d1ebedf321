//! Hands the store's messages to the subscriptions and directory entries that they may be for.
//!
//! Dispatching never waits: a full inbox loses the message and is marked as overflowed. A durable
//! subscription's or an entry's name has at most one route at a time.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use ctxstore_schema::directory::Participant;
use ctxstore_schema::xml::{ns, read_json};
use minidom::Element;
use parking_lot::{Mutex, MutexGuard};
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;

use crate::{ErrorKind, NodeName, Result};

/// How many messages or events may wait for a consumer. The store's window of deliveries fits several times.
pub(crate) const BACKLOG: usize = 1024;

const SHIM: &str = "http://jabber.org/protocol/shim";

#[derive(Default)]
pub(crate) struct Routes(Mutex<Vec<Route>>);

pub(crate) enum Interest {
    Subscription { target: Arc<Mutex<Target>>, durable: Option<String>, bundles: bool },
    Entry(String),
}

/// What a subscription is known by at the store. Its holder keeps this current.
pub(crate) struct Target {
    /// It changes when the node is renamed.
    pub node: Option<NodeName>,
    /// Empty while there is no subscription.
    pub subid: String,
}

struct Route {
    interest: Interest,
    /// Cancelled once the holder has been told to finish.
    stop: CancellationToken,
    messages: mpsc::Sender<Arc<Element>>,
    overflowed: Arc<AtomicBool>,
}

/// Dropping it ends the route.
pub(crate) struct Inbox {
    pub messages: mpsc::Receiver<Arc<Element>>,
    /// Set when a message was dropped. A slow consumer must not hold up the link.
    pub overflowed: Arc<AtomicBool>,
}

/// Whom a message is for.
enum Addressee<'a> {
    Durable(&'a str),
    Entry(&'a str),
    Bundles,
    /// The subscribers of a node, and the subscriptions with these ids, which may know it by a former name.
    Node {
        /// Empty for the root.
        name: String,
        subids: Vec<String>,
    },
}

impl Interest {
    fn covers(&self, addressee: &Addressee<'_>) -> bool {
        match (self, addressee) {
            (Self::Entry(own), Addressee::Entry(name)) => own == name,
            (Self::Subscription { durable, .. }, Addressee::Durable(name)) => {
                durable.as_deref() == Some(name)
            }
            (Self::Subscription { bundles, .. }, Addressee::Bundles) => *bundles,
            (Self::Subscription { target, .. }, Addressee::Node { name, subids }) => {
                let Target { node, subid } = &*target.lock();
                node.as_ref().map_or("", NodeName::as_str) == name || subids.contains(subid)
            }
            _ => false,
        }
    }

    /// The address that only one may have.
    fn exclusive(&self) -> Option<(&str, Addressee<'_>)> {
        match self {
            Self::Entry(name) => Some((name, Addressee::Entry(name))),
            Self::Subscription { durable, .. } => {
                durable.as_deref().map(|name| (name, Addressee::Durable(name)))
            }
        }
    }
}

impl Routes {
    fn open(&self) -> MutexGuard<'_, Vec<Route>> {
        let mut routes = self.0.lock();
        routes.retain(|route| !route.messages.is_closed());
        routes
    }

    /// If the name's holder is finishing, this waits for it, so that its last request comes before our first.
    pub async fn add(&self, interest: Interest, stop: &CancellationToken) -> Result<Inbox> {
        loop {
            let leaving = {
                let mut routes = self.open();
                let holder = interest.exclusive().and_then(|(name, address)| {
                    Some((name, routes.iter().find(|route| route.interest.covers(&address))?))
                });
                match holder {
                    Some((_, route)) if route.stop.is_cancelled() => route.messages.clone(),
                    Some((name, _)) => {
                        return Err(ErrorKind::Conflict
                            .because(format!("this client is already using the name {name:?}")));
                    }
                    None => {
                        let (sender, messages) = mpsc::channel(BACKLOG);
                        let overflowed = Arc::<AtomicBool>::default();
                        routes.push(Route {
                            interest,
                            stop: stop.clone(),
                            messages: sender,
                            overflowed: overflowed.clone(),
                        });
                        return Ok(Inbox { messages, overflowed });
                    }
                }
            };
            leaving.closed().await;
        }
    }

    pub fn dispatch(&self, message: Element) {
        let message = Arc::new(message);
        let Some(addressee) = addressee(&message) else { return };
        for route in self.open().iter().filter(|route| route.interest.covers(&addressee)) {
            if route.messages.try_send(message.clone()).is_err() {
                route.overflowed.store(true, Ordering::SeqCst);
            }
        }
    }
}

fn addressee(message: &Element) -> Option<Addressee<'_>> {
    let event = || message.get_child("event", ns::PUBSUB_EVENT)?.children().next();
    let subject = message.children().find(|child| child.has_ns(ns::CTXSTORE)).or_else(event)?;
    let subids = header(message, "SubID").chain(subject.attr("subid").map(str::to_owned));
    let node = |name| Addressee::Node { name, subids: subids.collect() };
    Some(match (subject.name(), header(message, "Collection").next()) {
        ("delivery", _) => Addressee::Durable(subject.attr("durable")?),
        ("call", _) => Addressee::Entry(subject.attr("entry")?),
        ("bundle", _) => Addressee::Bundles,
        (_, Some(collection)) => node(collection),
        ("join" | "leave", None) => node(read_json::<Participant>(subject).ok()?.node.to_string()),
        (_, None) => node(subject.attr("node").unwrap_or_default().to_owned()),
    })
}

/// The values of the XEP-0131 headers with this name.
pub(crate) fn header<'a>(message: &'a Element, name: &'a str) -> impl Iterator<Item = String> + 'a {
    let headers = message.get_child("headers", SHIM).into_iter().flat_map(Element::children);
    headers.filter(move |header| header.attr("name") == Some(name)).map(Element::text)
}
