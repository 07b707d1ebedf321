//! The one writer. Commands that wait together share a transaction and its fsync.
//!
//! For each batch it takes the database's write lock, replays what other instances have written, applies the
//! commands, and commits. Only then does it make the new state visible, announce the events and reply, in that
//! order. So whatever anyone has heard of is on disk.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use futures::FutureExt;

use super::disk::Allowance;
use super::queue::Job;
use super::tx::{Tx, Written};
use super::{Error, ErrorKind, Result, Service, retention};
use crate::model::{Commit, EventBuilder, Head, State};
use crate::store::{Connection, StoreError};

/// A command's cost tells how long a publish takes, but not a rename. A batch ends once such others have taken this long.
const BATCH_TIME: Duration = Duration::from_millis(100);

/// Starts the writer on a thread of its own. Among the frontends' tasks it would wait its turn after every statement.
pub(super) fn start(service: &Service, connection: Connection) -> std::io::Result<()> {
    // A Postgres link is served by the runtime that opened it, so the writer opens its own.
    let connection = (!service.store().is_shared()).then_some(connection);
    let writer = Writer { service: service.clone(), connection, allowance: Allowance::default() };
    let running = service.0.tasks.token();
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    // Without sockets to watch, the thread is cheaper to wake.
    let runtime =
        if service.store().is_shared() { runtime.enable_all() } else { runtime.enable_time() }.build()?;
    let work = move || {
        runtime.block_on(run(writer));
        drop(running);
    };
    std::thread::Builder::new().name("writer".to_owned()).spawn(work).map(drop)
}

async fn run(mut writer: Writer) {
    while let Some(jobs) = writer.service.0.queue.next_batch().await {
        let service = writer.service.clone();
        let _turn = service.0.writer_turn.lock().await;
        if jobs.is_empty() { writer.refresh().await } else { writer.serve(jobs).await }
    }
    // SQLite folds its log into the main file when the last connection to close can write.
    writer.service.store().close().await;
    if let Some(connection) = writer.connection {
        connection.close().await;
    }
}

struct Writer {
    service: Service,
    /// Dropped on any failure, which rolls its transaction back.
    connection: Option<Connection>,
    allowance: Allowance,
}

struct Failure {
    error: Error,
    /// Whether nothing was written, and fewer commands might succeed.
    retry: bool,
}

impl Writer {
    async fn serve(&mut self, mut jobs: Vec<Box<dyn Job>>) {
        match self.attempt(&mut jobs).await {
            Err(Failure { retry: true, .. }) if jobs.len() > 1 => {
                // One command that the database cannot take must not fail the others.
                let mut outage = None;
                for job in jobs {
                    let mut alone = vec![job];
                    let failure = match outage.clone() {
                        Some(error) => Some(error),
                        None => self.attempt(&mut alone).await.err().map(|failure| failure.error),
                    };
                    outage = failure.clone().filter(|error| error.kind == ErrorKind::Unavailable);
                    alone.into_iter().for_each(|job| job.reply(failure.clone()));
                }
            }
            outcome => {
                let failure = outcome.err().map(|failure| failure.error);
                jobs.into_iter().for_each(|job| job.reply(failure.clone()));
            }
        }
    }

    async fn attempt(&mut self, jobs: &mut Vec<Box<dyn Job>>) -> std::result::Result<(), Failure> {
        match self.write(jobs).await {
            Err(failure)
                if failure.error.kind == ErrorKind::DiskFull && self.service.0.disk.drop_ballast() =>
            {
                self.allowance = Allowance::default();
                self.write(jobs).await
            }
            outcome => outcome,
        }
    }

    async fn write(&mut self, jobs: &mut Vec<Box<dyn Job>>) -> std::result::Result<(), Failure> {
        let started = Instant::now();
        let begun = self.begin().await;
        self.service.0.cannot_write.store(begun.is_err(), Ordering::Relaxed);
        let mut connection = begun.map_err(|error| Failure { error, retry: false })?;
        let room = self.allowance.get(&self.service, &mut connection).await;
        let mut room = room.map_err(|error| Failure { error, retry: false })?;
        let applying =
            AssertUnwindSafe(apply(&self.service, &mut connection, jobs, &mut room)).catch_unwind().await;
        self.allowance.leave(room);
        let written = applying
            .unwrap_or_else(|_| Err(ErrorKind::Internal.because("the store failed; its log has the details")))
            .map_err(|error| Failure { error, retry: true })?;
        let Some(Written { state, steps, events }) = written else {
            self.connection = connection.rollback().await.is_ok().then_some(connection);
            return Ok(());
        };
        // A server on SQLite does not announce itself, so a guest must assume one.
        let has_peers = self.service.0.is_guest
            || state.catalog.instances.keys().any(|&id| id != self.service.0.instance);
        if has_peers {
            let saved = connection.save_journal(state.head, &steps).await;
            saved.map_err(|error| Failure { error: error.into(), retry: true })?;
        }
        connection.commit(state.head, has_peers).await.map_err(commit_failure)?;
        self.connection = Some(connection);
        let commit = Commit::new(&steps, events);
        metrics::counter!("ctxstore_items_published_total").increment(commit.published_items() as u64);
        metrics::counter!("ctxstore_commits_total").increment(1);
        metrics::counter!("ctxstore_commit_microseconds_total")
            .increment(started.elapsed().as_micros() as u64);
        self.make_visible(state, commit);
        Ok(())
    }

    /// Takes the write lock, and catches up with what others have written.
    async fn begin(&mut self) -> Result<Connection> {
        // The database may have restarted since the last batch.
        let resumed = match self.connection.take() {
            Some(mut connection) => connection.begin().await.ok().map(|head| (connection, head)),
            None => None,
        };
        let (mut connection, head) = match resumed {
            Some(resumed) => resumed,
            None => {
                let mut connection = self.service.store().connect_writer().await?;
                let head = connection.begin().await?;
                (connection, head)
            }
        };
        self.catch_up(&mut connection, head).await?;
        Ok(connection)
    }

    /// Catches up without taking the write lock.
    async fn refresh(&mut self) {
        let refreshing = async {
            let mut connection = match self.connection.take() {
                Some(connection) => connection,
                None => self.service.store().connect_writer().await?,
            };
            let head = connection.begin_snapshot().await?;
            self.catch_up(&mut connection, head).await?;
            connection.rollback().await?;
            Ok::<_, StoreError>(connection)
        };
        match refreshing.await {
            Ok(connection) => self.connection = Some(connection),
            Err(error) => tracing::debug!("cannot refresh: {error}"),
        }
    }

    /// Replays the journal up to `head`, or reads all records anew if it does not reach back far enough.
    async fn catch_up(&self, connection: &mut Connection, head: Head) -> std::result::Result<(), StoreError> {
        while self.service.state().head != head {
            let mut state = State::clone(&self.service.state());
            let mut replayed = false;
            for (next, steps) in connection.journal_after(state.head.batch).await? {
                if next.batch != state.head.batch + 1 {
                    break;
                }
                let mut commit = Commit::new(&steps, Vec::new());
                state.head = next;
                let mut builder = EventBuilder::default();
                steps.into_iter().for_each(|step| builder.apply(&mut state, step));
                commit.events = builder.finish(&state);
                self.make_visible(state.clone(), commit);
                replayed = true;
            }
            if !replayed {
                tracing::info!("reading the state anew: the journal lacks batch {}", state.head.batch + 1);
                self.make_visible(connection.load_state(head).await?, Commit::reload());
            }
        }
        Ok(())
    }

    /// The state goes first: whoever hears of an event, or gets a reply, finds its effects.
    fn make_visible(&self, state: State, mut commit: Commit) {
        let shared = &self.service.0;
        let batch = state.head.batch;
        metrics::gauge!("ctxstore_nodes").set(state.catalog.node_count() as f64);
        commit.start = Some(shared.state.swap(Arc::new(state)).head.cursor());
        shared.batch.send_replace(batch);
        let _ = shared.commits.send(Arc::new(commit));
    }
}

async fn apply(
    service: &Service,
    connection: &mut Connection,
    jobs: &mut Vec<Box<dyn Job>>,
    room: &mut u64,
) -> Result<Option<Written>> {
    let mut tx = Tx::new(State::clone(&service.state()), service, connection);
    tx.room = *room;
    let mut wanted = Vec::new();
    jobs.iter().for_each(|job| job.wanted_items(&tx.state.catalog, &mut wanted));
    tx.fetch_rows(wanted).await?;
    let mut spent = Duration::ZERO;
    for (place, job) in jobs.iter_mut().enumerate() {
        let began = (!job.appends()).then(Instant::now);
        if !job.appends() {
            retention::trim_overfull(&mut tx).await?;
        }
        let savepoint = tx.savepoint();
        match job.run(&mut tx).await {
            Ok(()) => tx.keep(),
            Err(error) if error.is_ours() && !tx.lacks_room => return Err(error),
            Err(_) => tx.undo(savepoint),
        }
        spent += began.map(|began| began.elapsed()).unwrap_or_default();
        if spent > BATCH_TIME {
            service.0.queue.put_back(jobs.split_off(place + 1));
            break;
        }
    }
    retention::trim_overfull(&mut tx).await?;
    *room = tx.room;
    tx.finish().await
}

fn commit_failure(error: StoreError) -> Failure {
    if matches!(error, StoreError::DiskFull) {
        return Failure { error: error.into(), retry: true };
    }
    tracing::error!("a commit failed: {error}");
    let message = "the database failed during the commit, so the change may or may not have been made";
    Failure { error: ErrorKind::Unavailable.because(message), retry: false }
}
