//! Keeps items on disk until the store has them, and sends them in the background.
//!
//! An item's file is removed only after the store has acknowledged the item, or when the user discards it
//! as rejected. Files are read and written on blocking threads, under one lock.

mod files;

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::watch;
use tokio_util::task::AbortOnDropHandle;

use self::files::Folder;
use crate::link::Link;
use crate::publish::{ROUND_ITEMS, Sender, client_stopped};
use crate::request::Retry;
use crate::{Client, ErrorKind, ItemId, NewItem, NodeName, Result};

const DEFAULT_CAPACITY: u64 = 1 << 30;
/// How much is read into memory at a time, give or take an item.
const ROUND_BYTES: u64 = 8 << 20;

/// A folder that holds a producer's items until the store has them, across crashes and power cuts.
///
/// While it is open, its items are sent in the background, to each node in order and each once. One that
/// the store refuses stays in the folder as [`Rejected`], and those behind it go on.
///
/// ```no_run
/// # use ctxstore_sdk::*;
/// # async fn run(settings: ClientBuilder) -> Result<()> {
/// let client = settings.start()?;
/// let outbox = Outbox::open(&client, "/var/lib/thermometer/outbox").await?;
/// outbox.put("house/hall/temp", json_item(&21.5)?).await?;
/// # Ok(())
/// # }
/// ```
pub struct Outbox {
    client: Client,
    shared: Shared,
    _sending: AbortOnDropHandle<()>,
}

/// An item of an [`Outbox`] that cannot be sent. To try it again, put it in again and discard this.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Rejected {
    /// Where it was to go; `None` if its file is damaged.
    pub node: Option<NodeName>,
    /// The item, with its id and time; `None` if its file is damaged.
    pub item: Option<NewItem>,
    /// Why it cannot be sent.
    pub reason: String,
    /// The file that holds it.
    pub file: PathBuf,
    number: u64,
}

#[derive(Clone, Default, PartialEq)]
struct Status {
    waiting: usize,
    rejected: usize,
    /// The numbers of the first and the last item that wait.
    span: Option<(u64, u64)>,
}

#[derive(Clone)]
struct Shared {
    /// `None` once the outbox is dropped, which frees the folder without waiting for the sending task.
    folder: Arc<Mutex<Option<Folder>>>,
    status: watch::Sender<Status>,
}

impl Outbox {
    /// Opens or creates the folder, which may take 1 GiB, and starts to send what an earlier run left in it.
    /// Only one outbox can have a folder open.
    pub async fn open(client: &Client, folder: impl Into<PathBuf>) -> Result<Self> {
        Self::with_capacity(client, folder, DEFAULT_CAPACITY).await
    }

    /// Like [`Outbox::open`], with room for this many bytes. An item takes at least 4 KiB.
    pub async fn with_capacity(client: &Client, folder: impl Into<PathBuf>, bytes: u64) -> Result<Self> {
        let path = folder.into();
        let folder = off_thread(move || Folder::open(path, bytes)).await?;
        let shared = Shared { folder: Arc::new(Mutex::new(Some(folder))), status: watch::Sender::default() };
        shared.with(|_| Ok(())).await?;
        let link = client.link().clone();
        let sending = shared.clone();
        let task = tokio::spawn(async move {
            link.closing.run_until_cancelled(sending.keep_sending(&link)).await;
        });
        Ok(Self { client: client.clone(), shared, _sending: AbortOnDropHandle::new(task) })
    }

    /// Saves an item, and returns its id once it is on this machine's disk. It gets an id and a time as in
    /// [`Client::publish`]. A full outbox fails with [`ErrorKind::Limit`]; it never drops an item to make room.
    pub async fn put(&self, node: &str, item: NewItem) -> Result<ItemId> {
        let node = node.parse()?;
        self.shared.with(|folder| folder.add(node, item)).await
    }

    /// How many items wait to be sent.
    pub fn waiting(&self) -> usize {
        self.shared.status.borrow().waiting
    }

    /// Waits until every item put so far has been accepted or rejected, however long that takes, and returns
    /// all [rejected](Outbox::rejected) items.
    pub async fn flush(&self) -> Result<Vec<Rejected>> {
        let last = self.shared.status.borrow().span.map_or(0, |(_, last)| last);
        self.wait_for(|status| status.span.is_none_or(|(first, _)| first > last)).await?;
        self.rejected().await
    }

    /// The items that cannot be sent, oldest first. They stay until they are [discarded](Outbox::discard).
    pub async fn rejected(&self) -> Result<Vec<Rejected>> {
        self.shared
            .with(|folder| folder.rejected.keys().map(|&n| folder.describe_rejected(n)).collect())
            .await
    }

    /// Waits until there are [rejected](Outbox::rejected) items, and returns them.
    pub async fn wait_for_rejected(&self) -> Result<Vec<Rejected>> {
        self.wait_for(|status| status.rejected > 0).await?;
        self.rejected().await
    }

    /// Deletes a rejected item.
    pub async fn discard(&self, rejected: &Rejected) -> Result<()> {
        let number = rejected.number;
        let discard = move |folder: &mut Folder| match folder.rejected.contains_key(&number) {
            true => folder.remove(number),
            false => Ok(()),
        };
        self.shared.with(discard).await
    }

    async fn wait_for(&self, condition: impl Fn(&Status) -> bool) -> Result<()> {
        let link = self.client.link();
        let mut status = self.shared.status.subscribe();
        tokio::select! {
            biased;
            _ = status.wait_for(condition) => Ok(()),
            () = link.closing.cancelled() => Err(link.end()),
        }
    }
}

impl Drop for Outbox {
    fn drop(&mut self) {
        self.shared.folder.lock().take();
    }
}

impl fmt::Debug for Outbox {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Outbox").field("waiting", &self.waiting()).finish_non_exhaustive()
    }
}

async fn off_thread<T: Send + 'static>(work: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
    tokio::task::spawn_blocking(work).await.unwrap_or_else(|error| Err(ErrorKind::Disk.because(error)))
}

impl Shared {
    async fn with<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Folder) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let Self { folder, status } = self.clone();
        off_thread(move || {
            let mut folder = folder.lock();
            let folder = folder.as_mut().ok_or_else(|| ErrorKind::Closed.because("the outbox is closed"))?;
            let outcome = work(folder);
            let numbers = || folder.waiting.keys().copied();
            let span = numbers().next().zip(numbers().next_back());
            status.send_replace(Status {
                waiting: folder.waiting.len(),
                rejected: folder.rejected.len(),
                span,
            });
            outcome
        })
        .await
    }

    async fn keep_sending(&self, link: &Link) {
        let sender = Sender::new(link.clone());
        let mut status = self.status.subscribe();
        let mut retry = Retry::default();
        while status.wait_for(|status| status.waiting > 0).await.is_ok() {
            match self.send_round(&sender).await {
                Ok(()) => retry = Retry::default(),
                Err(error) => _ = retry.wait_or_fail(ErrorKind::Unavailable.because(error)).await,
            }
        }
    }

    async fn send_round(&self, sender: &Sender) -> Result<()> {
        let round = self.with(|folder| {
            let mut round = Vec::new();
            let mut bytes = 0;
            let front: Vec<_> =
                folder.waiting.iter().take(ROUND_ITEMS).map(|(&n, &size)| (n, size)).collect();
            for (number, size) in front {
                match folder.read(number)? {
                    Ok(outgoing) => round.push((outgoing, number)),
                    Err(flaw) => folder.reject(number, &format!("the file is damaged: {flaw}"))?,
                }
                bytes += size;
                if bytes >= ROUND_BYTES {
                    break;
                }
            }
            Ok(round)
        });
        let (report, mut outcomes) = tokio::sync::mpsc::unbounded_channel();
        let sending = sender.send(round.await?, move |_, number, outcome| _ = report.send((number, outcome)));
        // Files go as soon as their items are settled, so that a crash leaves few to be sent again.
        let settling = async {
            while let Some((number, outcome)) = outcomes.recv().await {
                self.with(move |folder| match outcome {
                    Ok(_) => folder.remove(number),
                    Err(error) if client_stopped(&error) => Err(error),
                    Err(error) => folder.reject(number, &error.to_string()),
                })
                .await?;
            }
            Ok(())
        };
        tokio::join!(sending, settling).1
    }
}
