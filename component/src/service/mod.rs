//! The rules: who may do what, and what follows. Both frontends call [`Service`], so they behave alike.
//!
//! A method that writes is a plain function: it queues its command at once and returns a
//! [`Pending`] reply. So one account's calls take effect in the order they were made, and share
//! commits. A method that reads is `async`, and sees every write acknowledged before it began.

mod access;
mod accounts;
mod actor;
mod affiliations;
mod approvals;
mod audit;
mod backups;
mod clock;
mod close_tree;
mod cluster;
mod configure;
mod content;
mod create;
mod delete;
mod delete_tree;
mod demand;
mod devices;
mod directory;
mod disk;
mod draft;
mod durable;
mod erasure;
mod error;
mod flows;
mod health;
mod implicit;
mod keeping;
mod known_items;
mod maintenance;
mod merge;
mod moves;
mod node_info;
mod offline;
pub(crate) mod placeholder;
mod presealing;
mod presence;
mod private;
pub(crate) mod processor_records;
mod publish;
mod publish_item;
mod queue;
mod readers;
mod rename;
mod reserved_domains;
mod retention;
mod retrieve;
mod roles;
mod rosters;
mod scope;
mod sealing;
pub(crate) mod search;
mod settings;
mod shares;
mod steps;
mod subscriptions;
#[cfg(test)]
mod tests;
mod time_field;
mod tokens;
mod tx;
mod warnings;
pub(crate) mod words;
mod writer;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use arc_swap::ArcSwap;
use tokio::sync::{broadcast, watch};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

pub(crate) use access::{Access, Action};
pub(crate) use actor::Actor;
pub(crate) use approvals::Decision;
pub(crate) use audit::Audited;
pub(crate) use backups::BackupSchedule;
pub(crate) use configure::{Change, correct_type};
pub(crate) use content::{MAX_BUFFERED_CONTENT_BYTES, Upload};
pub(crate) use create::{Ancestors, ensure_collection, nearest_collection};
pub(crate) use delete::{Deletion, Retraction, retract};
pub(crate) use demand::demand_on;
pub(crate) use directory::check_name;
pub(crate) use draft::Draft;
pub(crate) use durable::{check_cursor, start_bookmark, starting_cursor};
pub(crate) use erasure::Erasing;
pub(crate) use error::{Error, ErrorKind, Result};
pub(crate) use flows::{close_copy, limit_readers, record_flow};
pub(crate) use publish::{AutoCreate, Publish, publish};
pub(crate) use queue::{COMMAND_COST, Command, Pending};
pub(crate) use retrieve::{Anchor, Page, PageRequest};
pub(crate) use rosters::PRIVILEGE_LEASE;
pub(crate) use scope::{SubscriptionScope, subscriber_wants};
pub(crate) use settings::{Limits, Settings};
pub(crate) use shares::{IssuedShare, NewShare, Share};
pub(crate) use subscriptions::{Subscribe, SubscriptionRef};
pub(crate) use tokens::{IssuedToken, SESSION_LIFE, create_token_directly, revoke_token_directly};
pub(crate) use tx::Tx;

use crate::model::{Catalog, Commit, State};
pub(crate) use crate::store::Order;
use crate::store::Store;

/// How many commits a listener may fall behind before it is told that it missed some.
const COMMIT_BACKLOG: usize = 4096;

pub(crate) type Commits = broadcast::Receiver<Arc<Commit>>;

/// The context store. Cheap to clone.
#[derive(Clone)]
pub(crate) struct Service(Arc<Shared>);

struct Shared {
    settings: Settings,
    store: Store,
    /// Tells this server from others on the same database.
    instance: u64,
    state: ArcSwap<State>,
    /// The batch that `state` has reached.
    batch: watch::Sender<i64>,
    queue: queue::Queue,
    /// The writer holds it during each batch. Sealing and erasing take it to have the database to themselves.
    writer_turn: tokio::sync::Mutex<()>,
    /// Written while readings give way to summaries, and read by whoever reads both.
    summarizing: Arc<tokio::sync::RwLock<()>>,
    clock: clock::Clock,
    disk: disk::Disk,
    roles: roles::Roles,
    /// Whether the writer's last transaction could not even begin.
    cannot_write: AtomicBool,
    /// Whether it only does a job beside any server, as `compact` does.
    is_guest: bool,
    read_log: audit::ReadLog,
    eraser: erasure::Eraser,
    commits: broadcast::Sender<Arc<Commit>>,

    tasks: TaskTracker,
    stopping: CancellationToken,
}

impl Service {
    /// Loads the state and starts the writer and the timers.
    pub async fn start(store: Store, settings: Settings) -> Result<Self> {
        let service = Self::start_writer(store, settings, false).await?;
        service.spawn(clock::watch(service.clone()));
        service.spawn(disk::watch(service.clone()));
        service.spawn(roles::watch(service.clone()));
        service.spawn(backups::run(service.clone()));
        service.spawn(maintenance::run(service.clone()));
        service.spawn(sealing::run(service.clone()));
        service.spawn(audit::keep_saving(service.clone()));
        Ok(service)
    }

    /// Starts it for one job, without the timers. A server that runs on the database learns of its writes.
    pub async fn start_as_guest(store: Store) -> Result<Self> {
        Self::start_writer(store, Settings::default(), true).await
    }

    async fn start_writer(store: Store, settings: Settings, is_guest: bool) -> Result<Self> {
        let instance = rand::random();
        if store.is_shared() || is_guest {
            cluster::announce(&store, instance).await?;
        }
        let mut connection = store.connect_writer().await?;
        let head = connection.begin_snapshot().await?;
        let state = connection.load_state(head).await?;
        connection.rollback().await?;
        let service = Self(Arc::new(Shared {
            settings,
            store,
            instance,
            clock: clock::Clock::at_start(&state),
            disk: Default::default(),
            roles: Default::default(),
            cannot_write: Default::default(),
            is_guest,
            summarizing: Arc::default(),
            state: ArcSwap::from_pointee(state),
            batch: watch::Sender::new(head.batch),
            queue: queue::Queue::default(),
            writer_turn: Default::default(),
            read_log: Default::default(),
            eraser: Default::default(),
            commits: broadcast::Sender::new(COMMIT_BACKLOG),

            tasks: TaskTracker::new(),
            stopping: CancellationToken::new(),
        }));
        writer::start(&service, connection)
            .map_err(|error| ErrorKind::Internal.because(format!("cannot start the writer: {error}")))?;

        service.spawn(cluster::keep_up(service.clone()));
        Ok(service)
    }

    /// Finishes the writes that were accepted, and closes the database.
    pub async fn stop(&self) {
        self.0.stopping.cancel();
        drop(self.queue_audit(&self.0.read_log.take_unsaved(true)));
        self.leave_cluster();
        self.0.queue.close();
        self.0.tasks.close();
        self.0.tasks.wait().await;
        self.0.store.close().await;
        self.0.store.leave().await;
    }

    /// Runs a task until the service stops.
    pub fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.0.tasks.spawn(self.0.stopping.clone().run_until_cancelled_owned(task));
    }

    pub fn settings(&self) -> &Settings {
        &self.0.settings
    }

    /// The latest state that this instance knows. Others may be a moment ahead: see [`Service::view`].
    pub fn state(&self) -> Arc<State> {
        self.0.state.load_full()
    }

    pub fn access<'a>(&'a self, catalog: &'a Catalog) -> Access<'a> {
        Access { settings: self.settings(), catalog, read_log: &self.0.read_log }
    }

    /// Every commit from now on, those of other instances included.
    pub fn commits(&self) -> Commits {
        self.0.commits.subscribe()
    }

    /// For `delivery` and `processors`; the frontends have no business with it.
    pub fn store(&self) -> &Store {
        &self.0.store
    }

    pub fn instance(&self) -> u64 {
        self.0.instance
    }
}

/// Random letters and digits, for names that nobody chose.
pub(crate) fn random_name(length: usize) -> String {
    const ALPHABET: &[u8; 32] = b"0123456789abcdefghjkmnpqrstvwxyz";
    (0..length).map(|_| char::from(ALPHABET[usize::from(rand::random::<u8>() % 32)])).collect()
}
