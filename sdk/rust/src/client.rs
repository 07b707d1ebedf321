use std::fmt;
use std::sync::Arc;

use futures::Stream;
use tokio_util::sync::DropGuard;

use crate::link::{Link, Settings};
use crate::publish::Publisher;
use crate::{ClientBuilder, ConnectionState, ErrorKind, Result};

/// A connection to one store that mends itself. Clones share it, and it closes when the last is dropped.
///
/// A request waits for the connection, up to the [timeout](ClientBuilder::timeout). One that is safe to
/// repeat is repeated if its reply is lost; any other then fails with [`ErrorKind::Interrupted`].
#[derive(Clone)]
pub struct Client(Arc<Shared>);

struct Shared {
    link: Link,
    publisher: Publisher,
    _close_on_drop: DropGuard,
}

impl Client {
    /// Begins a client that logs in as `account` (`alice@example.org`) and talks to the store at the domain
    /// `store` (`context.example.org`). By default it finds the server in the DNS and insists on verified TLS.
    pub fn builder(account: &str, password: &str, store: &str) -> ClientBuilder {
        ClientBuilder::new(account, password, store)
    }

    pub(crate) fn start(settings: Settings) -> Self {
        let link = Link::start(settings);
        let publisher = Publisher::start(&link);
        Self(Arc::new(Shared { _close_on_drop: link.closing.clone().drop_guard(), link, publisher }))
    }

    pub(crate) fn link(&self) -> &Link {
        &self.0.link
    }

    pub(crate) fn publisher(&self) -> &Publisher {
        &self.0.publisher
    }

    /// Whether the store can be reached now.
    pub fn state(&self) -> ConnectionState {
        self.link().states().borrow().clone()
    }

    /// The state now, and then its changes. A slow reader gets only the newest.
    pub fn states(&self) -> impl Stream<Item = ConnectionState> + Send + Unpin + use<> {
        let mut states = self.link().states();
        states.mark_changed();
        Box::pin(futures::stream::unfold(states, |mut states| async {
            states.changed().await.ok()?;
            let state = states.borrow_and_update().clone();
            Some((state, states))
        }))
    }

    /// Ends all subscriptions' streams, waits up to the [timeout](ClientBuilder::timeout) for what was
    /// published to be acknowledged, and logs out. Fails if items remain. An [`Outbox`](crate::Outbox) keeps
    /// its own for the next run.
    pub async fn close(&self) -> Result<()> {
        self.link().closing.cancel();
        let mut states = self.link().states();
        while states.changed().await.is_ok() {}
        match self.publisher().unacknowledged() {
            0 => Ok(()),
            count => Err(ErrorKind::Interrupted
                .because(format!("the client closed before the store acknowledged {count} items"))),
        }
    }
}

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Settings { account, store, .. } = &*self.link().settings;
        f.debug_struct("Client").field("account", account).field("store", store).finish_non_exhaustive()
    }
}
