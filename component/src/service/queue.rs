//! The commands that wait for the writer. Accounts take turns, so a flood delays only its sender.

use std::collections::{HashMap, VecDeque};
use std::pin::Pin;
use std::task::{Context, Poll};

use ctxstore_schema::ItemId;
use futures::FutureExt;
use futures::future::BoxFuture;
use parking_lot::Mutex;
use tokio::sync::{Notify, oneshot};

use super::tx::Tx;
use super::{Error, ErrorKind, Result, Service};
use crate::model::{Account, Catalog, NodeId};

/// What a command costs besides its content, in the bytes that the limits here count.
pub(crate) const COMMAND_COST: usize = 1024;
const BATCH_COST: usize = 4 << 20;
const ACCOUNT_COST: usize = 32 << 20;
const QUEUE_COST: usize = 80 << 20;

/// A change that the writer makes. It may be applied again if its batch fails.
pub(crate) trait Command: Send + Sync + 'static {
    type Output: Send + 'static;

    /// Whether it only adds items, and so need not wait for full nodes to be trimmed.
    const APPENDS: bool = false;

    fn cost(&self) -> usize {
        COMMAND_COST
    }

    /// Adds the items that it will look up, so that one query fetches them for the whole batch.
    fn wanted_items(&self, _catalog: &Catalog, _wanted: &mut Vec<(NodeId, ItemId)>) {}

    /// On an error, all that it did to `tx` is undone.
    fn apply(&self, tx: &mut Tx<'_>) -> impl Future<Output = Result<Self::Output>> + Send;
}

/// A command that needs nothing from the database.
struct Edit<F>(F);

impl<T: Send + 'static, F: Fn(&mut Tx<'_>) -> Result<T> + Send + Sync + 'static> Command for Edit<F> {
    type Output = T;

    async fn apply(&self, tx: &mut Tx<'_>) -> Result<T> {
        self.0(tx)
    }
}

/// The reply to a queued command. Dropping it does not withdraw the command.
pub(crate) struct Pending<T>(oneshot::Receiver<Result<T>>);

impl<T> Pending<T> {
    /// Whether the reply is in.
    pub fn is_answered(&self) -> bool {
        !self.0.is_empty()
    }

    pub fn failed(error: Error) -> Self {
        let (reply, pending) = oneshot::channel();
        let _ = reply.send(Err(error));
        Self(pending)
    }
}

impl<T> Future for Pending<T> {
    type Output = Result<T>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Result<T>> {
        self.0.poll_unpin(context).map(|reply| reply.unwrap_or_else(|_| Err(stopping())))
    }
}

fn stopping() -> Error {
    ErrorKind::Unavailable.because("the store is stopping")
}

/// A command of any type, with the way back to its caller.
pub(super) trait Job: Send {
    /// Whose it is, and its [`Command::cost`].
    fn charge(&self) -> (&Account, usize);

    fn appends(&self) -> bool;
    fn wanted_items(&self, catalog: &Catalog, wanted: &mut Vec<(NodeId, ItemId)>);
    /// Applies the command and keeps its output.
    fn run<'a>(&'a mut self, tx: &'a mut Tx<'_>) -> BoxFuture<'a, Result<()>>;
    /// Sends the kept output, or else the failure of the batch.
    fn reply(self: Box<Self>, failure: Option<Error>);
}

struct Queued<C: Command> {
    account: Account,
    cost: usize,
    command: C,
    outcome: Option<Result<C::Output>>,
    reply: oneshot::Sender<Result<C::Output>>,
}

impl<C: Command> Job for Queued<C> {
    fn charge(&self) -> (&Account, usize) {
        (&self.account, self.cost)
    }

    fn appends(&self) -> bool {
        C::APPENDS
    }

    fn wanted_items(&self, catalog: &Catalog, wanted: &mut Vec<(NodeId, ItemId)>) {
        self.command.wanted_items(catalog, wanted);
    }

    fn run<'a>(&'a mut self, tx: &'a mut Tx<'_>) -> BoxFuture<'a, Result<()>> {
        Box::pin(async move {
            let outcome = self.outcome.insert(self.command.apply(tx).await);
            outcome.as_ref().map(drop).map_err(Error::clone)
        })
    }

    fn reply(self: Box<Self>, failure: Option<Error>) {
        if let Some(outcome) = failure.map(Err).or(self.outcome) {
            let _ = self.reply.send(outcome);
        }
    }
}

#[derive(Default)]
struct AccountQueue {
    jobs: VecDeque<Box<dyn Job>>,
    cost: usize,
}

#[derive(Default)]
struct AccountQueues {
    queues: HashMap<Account, AccountQueue>,
    turns: VecDeque<Account>,
    cost: usize,
    refresh_wanted: bool,
    closed: bool,
}

#[derive(Default)]
pub(super) struct Queue {
    queues: Mutex<AccountQueues>,
    wake: Notify,
}

impl Queue {
    fn push(&self, job: Box<dyn Job>) {
        let (account, cost) = job.charge();
        let mut all = self.queues.lock();
        let own = all.queues.get(account).map_or(0, |queue| queue.cost);
        // An account with nothing queued always gets a small command in, however full others made the queue.
        let modest = own == 0 && cost <= 16 * COMMAND_COST && all.cost < 2 * QUEUE_COST;
        if all.closed {
            return job.reply(Some(stopping()));
        }
        // Maintenance alone can reach an account's share, and must not keep an erasure or a heartbeat out.
        let has_had_its_share = own >= ACCOUNT_COST && *account != Account::default();
        if !modest && (has_had_its_share || all.cost >= QUEUE_COST) {
            metrics::counter!("ctxstore_writes_refused_total").increment(1);
            return job.reply(Some(
                ErrorKind::Busy.because("too many writes are waiting; slow down and try again"),
            ));
        }
        all.room_for(&*job).push_back(job);
        drop(all);
        self.wake.notify_one();
    }

    /// Takes back the end of a batch. Each job waits for its account's next turn, ahead of that account's later ones.
    pub fn put_back(&self, jobs: Vec<Box<dyn Job>>) {
        let mut all = self.queues.lock();
        jobs.into_iter().rev().for_each(|job| all.room_for(&*job).push_front(job));
    }

    /// Asks the writer to look for batches that others have written.
    pub fn want_refresh(&self) {
        self.queues.lock().refresh_wanted = true;
        self.wake.notify_one();
    }

    pub fn close(&self) {
        self.queues.lock().closed = true;
        self.wake.notify_one();
    }

    /// Waits for the next batch. An empty one asks for a refresh; `None` follows the last.
    pub async fn next_batch(&self) -> Option<Vec<Box<dyn Job>>> {
        loop {
            {
                let mut all = self.queues.lock();
                let batch = all.take_batch();
                if std::mem::take(&mut all.refresh_wanted) || !batch.is_empty() {
                    return Some(batch);
                }
                if all.closed {
                    return None;
                }
            }
            self.wake.notified().await;
        }
    }
}

impl AccountQueues {
    /// Charges the job to its account, and gives the list that it is to wait in.
    fn room_for(&mut self, job: &dyn Job) -> &mut VecDeque<Box<dyn Job>> {
        let (account, cost) = job.charge();
        let queue = self.queues.entry(account.clone()).or_default();
        if queue.jobs.is_empty() {
            self.turns.push_back(account.clone());
        }
        self.cost += cost;
        queue.cost += cost;
        &mut queue.jobs
    }

    fn take_batch(&mut self) -> Vec<Box<dyn Job>> {
        let mut batch = Vec::new();
        let mut taken = 0;
        while taken < BATCH_COST
            && let Some(account) = self.turns.pop_front()
            && let Some(queue) = self.queues.get_mut(&account)
            && let Some(job) = queue.jobs.pop_front()
        {
            let (_, cost) = job.charge();
            batch.push(job);
            taken += cost;
            queue.cost -= cost;
            if queue.jobs.is_empty() {
                self.queues.remove(&account);
            } else {
                self.turns.push_back(account);
            }
        }
        self.cost -= taken;
        batch
    }
}

impl Service {
    /// Queues a command behind the account's earlier ones. The store's own work has the default account.
    pub fn submit<C: Command>(&self, account: &Account, command: C) -> Pending<C::Output> {
        let (reply, pending) = oneshot::channel();
        let cost = command.cost().max(1);
        self.0.queue.push(Box::new(Queued { account: account.clone(), cost, command, outcome: None, reply }));
        Pending(pending)
    }

    /// Runs work that takes many commands. As with one command, dropping the reply does not withdraw it.
    pub(super) fn in_steps<T: Send + 'static>(
        &self,
        work: impl Future<Output = Result<T>> + Send + 'static,
    ) -> Pending<T> {
        let (reply, pending) = oneshot::channel();
        self.spawn(async move { drop(reply.send(work.await)) });
        Pending(pending)
    }

    /// Queues a change that needs nothing from the database.
    pub fn edit<T: Send + 'static>(
        &self,
        account: &Account,
        change: impl Fn(&mut Tx<'_>) -> Result<T> + Send + Sync + 'static,
    ) -> Pending<T> {
        self.submit(account, Edit(change))
    }
}
