//! Sharing a database: with other instances on Postgres, and with the command line on either.
//!
//! An instance that knows of a peer writes each batch's steps to the journal, and the others replay them. Work
//! that must run once, such as timers, runs on the instance that holds its [`LeaderRole`].

use std::sync::Arc;
use std::time::Duration;

use ctxstore_schema::Time;
use tokio::sync::watch;
use tokio::time::{Instant, sleep, timeout};

use super::{COMMAND_COST, Command, Commits, ErrorKind, Result, Service, Tx};
use crate::model::{Account, Instance, Key, Record, State, Step};
use crate::store::{LeaderLock, LeaderRole, Store};

const POLL: Duration = Duration::from_secs(1);
const HEARTBEAT: Duration = Duration::from_secs(5);
const CATCH_UP_LIMIT: Duration = Duration::from_secs(15);

fn heartbeat(id: u64) -> Record {
    Record::Instance(Instance { id, seen: Time::now() })
}

/// Instances write a journal only when they know of a peer. So a new one says that it is there
/// before it loads the state.
pub(super) async fn announce(store: &Store, instance: u64) -> Result<()> {
    Ok(store.write_records(&[Step::Put(heartbeat(instance))], Vec::new()).await?)
}

/// Has the writer replay what others write.
pub(super) async fn keep_up(service: Service) {
    let listening = async {
        loop {
            let heard = |batch| {
                if batch > *service.0.batch.borrow() {
                    service.0.queue.want_refresh();
                }
            };
            if let Err(error) = service.store().listen(heard).await {
                tracing::debug!("cannot listen to other instances: {error}");
            }
            sleep(POLL).await;
        }
    };
    let polling = async {
        let instance = service.0.instance;
        let mut beaten = Instant::now();
        loop {
            sleep(POLL).await;
            service.0.queue.want_refresh();
            if service.is_announced() && beaten.elapsed() >= HEARTBEAT {
                beaten = Instant::now();
                let beat = service.edit(&Account::default(), move |tx| {
                    tx.put(heartbeat(instance));
                    Ok(())
                });
                let _ = beat.await;
            }
        }
    };
    tokio::join!(listening, polling);
}

struct Relay {
    instance: u64,
    text: Arc<str>,
}

impl Command for Relay {
    type Output = ();
    const APPENDS: bool = true;

    fn cost(&self) -> usize {
        COMMAND_COST + self.text.len()
    }

    async fn apply(&self, tx: &mut Tx<'_>) -> Result<()> {
        tx.step(Step::Relay(self.instance, self.text.clone()));
        Ok(())
    }
}

impl Service {
    /// The state, with every write that any instance has acknowledged.
    pub async fn view(&self) -> Result<Arc<State>> {
        // An instance has said that it is there before it acknowledges anything, but this one
        // may not have heard yet. So only SQLite can do without asking, unless `compact` may have removed items.
        let state = self.state();
        if self.store().is_shared() || state.catalog.has_keep_settings() {
            self.fresh_view().await
        } else {
            Ok(state)
        }
    }

    /// The state, with all that the database held when this was called.
    pub async fn fresh_view(&self) -> Result<Arc<State>> {
        let batch = self.store().reader().await?.head().await?.batch;
        self.view_of(batch).await
    }

    /// The state, once it has reached this batch.
    pub async fn view_of(&self, batch: i64) -> Result<Arc<State>> {
        let mut reached = self.0.batch.subscribe();
        if *reached.borrow() < batch {
            self.0.queue.want_refresh();
            if timeout(CATCH_UP_LIMIT, reached.wait_for(|&reached| reached >= batch)).await.is_err() {
                return Err(
                    ErrorKind::Unavailable.because("this instance is behind the database; try again shortly")
                );
            }
        }
        Ok(self.state())
    }

    /// Runs `work` whenever this instance holds the role, and drops it when the role is lost.
    ///
    /// It is given the commits that are its to handle: if nobody held the role, also those made while taking it.
    pub async fn as_leader<F: Future<Output = ()>>(
        &self,
        role: LeaderRole,
        mut work: impl FnMut(Commits) -> F,
    ) {
        if !self.store().is_shared() {
            return work(self.commits()).await;
        }
        self.0.roles.expect(role);
        loop {
            match self.become_leader(role).await {
                Ok((mut lock, commits)) => {
                    tracing::info!("this instance is now the leader for {role:?}");
                    tokio::select! {
                        () = work(commits) => return,
                        () = lock.lost() => tracing::warn!("this instance is no longer the leader for {role:?}"),
                    }
                }
                Err(error) => tracing::debug!("cannot ask to be the leader for {role:?}: {error}"),
            }
            sleep(POLL).await;
        }
    }

    async fn become_leader(&self, role: LeaderRole) -> crate::store::Result<(LeaderLock, Commits)> {
        let commits = self.commits();
        let mut lock = self.store().leader_lock(role).await?;
        if lock.try_take().await? {
            return Ok((lock, commits));
        }
        drop(commits);
        lock.take().await?;
        Ok((lock, self.commits()))
    }

    /// Like [`Service::as_leader`], but leaves the role to other instances while this one is not `fit`.
    pub async fn as_leader_while<F: Future<Output = ()>>(
        &self,
        mut fit: watch::Receiver<bool>,
        role: LeaderRole,
        mut work: impl FnMut(Commits) -> F,
    ) {
        if !self.store().is_shared() {
            return work(self.commits()).await;
        }
        self.0.roles.expect(role);
        while fit.wait_for(|&fit| fit).await.is_ok() {
            tokio::select! {
                () = self.as_leader(role, &mut work) => return,
                _ = async { fit.wait_for(|&fit| !fit).await.map(drop) } => {}
            }
        }
    }

    /// Hands text to the other instances, if there are any. They find it in [`crate::model::Commit::relayed`].
    pub fn relay(&self, sender: &Account, text: Arc<str>) {
        let instance = self.0.instance;
        if self.state().catalog.instances.keys().any(|&other| other != instance) {
            drop(self.submit(sender, Relay { instance, text }));
        }
    }

    fn is_announced(&self) -> bool {
        self.store().is_shared() || self.0.is_guest
    }

    pub(super) fn leave_cluster(&self) {
        let instance = self.0.instance;
        if self.is_announced() {
            drop(self.edit(&Account::default(), move |tx| {
                tx.remove(Key::Instance(instance));
                Ok(())
            }));
        }
    }
}
