//! Publishing: a queue in memory, and the task that sends it.
//!
//! An item gets its id and time as it is queued, so it can be sent again safely. The queue is bounded in
//! bytes, and the task goes on sending it while the client closes.

mod outgoing;
mod send;
mod upload;

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::task::{Context, Poll};

use parking_lot::Mutex;
use serde::Serialize;
use tokio::sync::{mpsc, oneshot};

pub(crate) use self::outgoing::{IdGenerator, OutgoingItem};
pub(crate) use self::send::{ROUND_ITEMS, Sender, client_stopped};
use crate::link::Link;
use crate::{Client, Error, ErrorKind, MediaType, NewItem, Receipt, Result};

/// The queue takes no more once it holds this much.
const QUEUE_BYTES: usize = 64 * 1024 * 1024;

/// An item whose content is `value` as JSON. Its numbers, texts and flags become searchable attributes.
pub fn json_item<T: Serialize + ?Sized>(value: &T) -> Result<NewItem> {
    let json = serde_json::to_vec(value)
        .map_err(|error| ErrorKind::Invalid.because(format!("the value has no JSON form: {error}")))?;
    Ok(NewItem::new(MediaType::json(), json))
}

/// Publishing.
impl Client {
    /// Queues an item at once, and returns a future of the store's acknowledgement, which means that the
    /// item is on its disk. A missing node is created with the item's type.
    ///
    /// Items reach a node in the order of the calls, each once, however long the store is out of reach.
    /// Await each in turn, or queue many and await them later. An item without a `time` gets that of the
    /// call, and one without an `id` gets a unique one. Publishing an id that exists replaces that item.
    ///
    /// The queue is in memory; see [`Outbox`](crate::Outbox) for one on disk. With 64 MiB waiting, further
    /// items fail with [`ErrorKind::Limit`].
    pub fn publish(&self, node: &str, item: NewItem) -> Publishing {
        Publishing::new(self.publisher().queue(node, item, self.link()))
    }

    /// [Publishes](Client::publish) text. A number such as `21.5` becomes the attribute `value`.
    pub fn publish_text(&self, node: &str, text: impl Into<String>) -> Publishing {
        self.publish(node, NewItem::new(MediaType::text(), text.into()))
    }

    /// [Publishes](Client::publish) a [`json_item`].
    pub fn publish_json<T: Serialize + ?Sized>(&self, node: &str, value: &T) -> Publishing {
        json_item(value).map_or_else(|error| Publishing::new(Err(error)), |item| self.publish(node, item))
    }
}

/// The outcome of [`Client::publish`]. Dropping it does not take the item back.
#[derive(Debug)]
#[must_use = "only awaiting this tells whether the item was accepted"]
pub struct Publishing(Result<oneshot::Receiver<Result<Receipt>>>);

impl Publishing {
    fn new(queued: Result<oneshot::Receiver<Result<Receipt>>>) -> Self {
        Self(queued.inspect_err(|error| tracing::warn!("an item was not published: {error}")))
    }
}

impl Future for Publishing {
    type Output = Result<Receipt>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        match &mut self.0 {
            Ok(outcome) => {
                Pin::new(outcome).poll(context).map(|sent| sent.unwrap_or_else(|_| Err(Error::closed())))
            }
            Err(error) => Poll::Ready(Err(error.clone())),
        }
    }
}

type Queued = (OutgoingItem, oneshot::Sender<Result<Receipt>>);

pub(crate) struct Publisher {
    /// Locked while an item is queued, so that the order of times is the order of the queue.
    ids: Mutex<IdGenerator>,
    queue: mpsc::UnboundedSender<Queued>,
    size: Arc<QueueSize>,
}

#[derive(Default)]
struct QueueSize {
    bytes: AtomicUsize,
    items: AtomicUsize,
}

impl Publisher {
    pub fn start(link: &Link) -> Self {
        let (queue, queued) = mpsc::unbounded_channel();
        let size = Arc::<QueueSize>::default();
        link.tasks.spawn(drain(link.clone(), queued, size.clone()));
        Self { ids: Mutex::default(), queue, size }
    }

    /// How many items the store has neither accepted nor refused.
    pub fn unacknowledged(&self) -> usize {
        self.size.items.load(Ordering::SeqCst)
    }

    fn queue(&self, node: &str, item: NewItem, link: &Link) -> Result<oneshot::Receiver<Result<Receipt>>> {
        let mut ids = self.ids.lock();
        if link.closing.is_cancelled() {
            return Err(link.end());
        }
        if self.size.bytes.load(Ordering::SeqCst) >= QUEUE_BYTES {
            let waiting = self.unacknowledged();
            return Err(ErrorKind::Limit.because(format!(
                "{waiting} items wait to be sent, which fills the queue; await them first"
            )));
        }
        let outgoing = ids.prepare(node.parse()?, item)?;
        self.size.bytes.fetch_add(outgoing.accounted_bytes(), Ordering::SeqCst);
        self.size.items.fetch_add(1, Ordering::SeqCst);
        let (report, outcome) = oneshot::channel();
        self.queue.send((outgoing, report)).map_err(|_| link.end())?;
        Ok(outcome)
    }
}

async fn drain(link: Link, mut queued: mpsc::UnboundedReceiver<Queued>, size: Arc<QueueSize>) {
    let sender = Sender::new(link.clone());
    loop {
        let mut round = Vec::new();
        if link.closing.run_until_cancelled(queued.recv_many(&mut round, ROUND_ITEMS)).await.is_none() {
            queued.close();
            queued.recv_many(&mut round, ROUND_ITEMS).await;
        }
        if round.is_empty() {
            return;
        }
        let settle = |outgoing: &OutgoingItem, report: oneshot::Sender<_>, outcome: Result<Receipt>| {
            size.bytes.fetch_sub(outgoing.accounted_bytes(), Ordering::SeqCst);
            if !outcome.as_ref().is_err_and(client_stopped) {
                size.items.fetch_sub(1, Ordering::SeqCst);
            }
            if let Err(Err(error)) = report.send(outcome) {
                tracing::warn!(node = %outgoing.node, "an item was not published: {error}");
            }
        };
        sender.send(round, settle).await;
    }
}
