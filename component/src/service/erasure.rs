//! Erasing: deleting, and then getting the bytes out of the database's files.
//!
//! The deletion commits together with a [`Record::Erasure`], which stays until the files are clean. So an erasure
//! that a crash or a lost connection interrupts is finished by maintenance. One rewrite serves all that wait.

use std::sync::Arc;
use std::time::Duration;

use ctxstore_schema::query::MAX_LIMIT;
use ctxstore_schema::{CopyInfo, Erasure, ItemId, ItemRef, Time};
use imbl::OrdSet;
use tokio::sync::{Mutex, oneshot};
use tokio::time::{Instant, sleep, sleep_until};

use super::maintenance::MaintenanceTask;
use super::readers::Subtree;
use super::tx::{BLOB_GRACE, Tx};
use super::{Action, Actor, ErrorKind, Result, Service, random_name, words};
use crate::model::{Account, Key, Node, Record, SubId};
use crate::store::{Budget, Connection, Criteria, ItemSearch, SearchScope, StoreError, TimeRange, Write};

/// How long a backup or another long reader may keep an erasure's reply waiting.
const READER_TIMEOUT: Duration = Duration::from_secs(30);
const RETRY: Duration = Duration::from_secs(1);
/// After a failure, such as a disk without room for the rewrite, maintenance waits this long.
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(60);

/// What a deletion leaves to do, if it is to erase.
#[derive(Debug)]
pub(crate) struct Erasing {
    id: SubId,
    report: Erasure,
    /// The items that were retracted, if that is what was done.
    items: Vec<ItemRef>,
}

/// How far this instance has got with the erasures. Holding its lock is the right to work on them.
#[derive(Default)]
pub(super) struct Eraser(Arc<Mutex<Progress>>);

#[derive(Default)]
struct Progress {
    /// The erasures that wait only for SQLite's log to be emptied.
    rewritten: OrdSet<SubId>,
    /// The tables that the last rewrite left out.
    too_large: Vec<&'static str>,
    /// Writers wait during a rewrite, so the next one leaves them at least as much time.
    next_rewrite: Option<Instant>,
}

/// Call it in the command that deletes, before it does. `ids` are the items to go, if not all of `top` does.
pub(super) fn begin(tx: &mut Tx<'_>, actor: &Actor, top: &Node, recursive: bool, ids: &[ItemId]) -> Erasing {
    let access = tx.access();
    let catalog = access.catalog;
    let subtree = Subtree { access, top };
    let erased: Vec<_> =
        if recursive { subtree.nodes().iter().map(|node| node.id).collect() } else { vec![top.id] };
    let flows = catalog.flows.downstream(erased.iter().copied());
    let mut copies: Vec<_> =
        flows.iter().filter_map(|flow| Some((catalog.node(flow.target)?, &*flow.processor))).collect();
    // Storage format 1 recorded no flows, so a processor that is older is known only by its definition.
    for (processor, _) in subtree.processors().filter(|_| recursive || !top.is_collection()) {
        let target = processor.definition.destination().and_then(|name| catalog.named(name.as_str()));
        let is_new = |target: &&Arc<Node>| {
            !erased.contains(&target.id) && !copies.iter().any(|(copy, _)| catalog.is_within(copy, target.id))
        };
        let is_unrecorded = |target: &&Arc<Node>| target.source_rule.is_none();
        copies.extend(
            target.filter(is_new).filter(is_unrecorded).map(|target| (target, processor.name.as_str())),
        );
    }
    copies.retain(|(copy, _)| !copy.is_collection() || copy.source_rule.is_none());

    let mut report = Erasure::default();
    let (hidden, shown): (Vec<_>, Vec<_>) =
        copies.into_iter().partition(|(copy, _)| access.is_hidden(actor, copy));
    report.copies =
        shown.iter().map(|(copy, name)| CopyInfo::new(copy.name.clone(), Some((*name).to_owned()))).collect();
    if !hidden.is_empty() {
        let nodes = words::count(hidden.len(), "node");
        report.warnings.push(format!(
            "Processors also made copies in {nodes} of private collections that are closed to you."
        ));
    }
    let above = catalog.path(top).skip(1);
    let mut bridges: Vec<_> = above.chain(erased).flat_map(|id| catalog.subscribers_on(id)).collect();
    bridges.retain(|held| held.options.durable.as_ref().is_some_and(|name| name.starts_with("bridge-")));
    if !bridges.is_empty() {
        let stores = words::list(bridges.iter().map(|held| held.account.as_str()));
        report.warnings.push(format!("Bridges of other stores may have mirrored it: {stores}."));
    }

    let id: SubId = random_name(16).into();
    tx.put(Record::Erasure(id.clone()));
    let items = ids.iter().flat_map(|id| top.references_to(id)).collect();
    Erasing { id, report, items }
}

impl Erasing {
    /// For a deletion that takes many commands: the files are to be cleaned only after the last, which calls `resume`.
    pub(super) fn suspend(&self, tx: &mut Tx<'_>) -> SubId {
        tx.remove(Key::Erasure(self.id.clone()));
        self.id.clone()
    }

    pub(super) fn resume(tx: &mut Tx<'_>, id: &SubId) {
        tx.put(Record::Erasure(id.clone()));
    }
}

impl Service {
    /// Returns once the bytes are gone. Dropping the future does not stop the work.
    pub async fn finish_erasing(&self, actor: &Actor, erasing: Erasing) -> Result<Erasure> {
        let Erasing { id, mut report, items } = erasing;
        let (reply, outcome) = oneshot::channel();
        let service = self.clone();
        self.spawn(async move {
            let mut progress = service.0.eraser.0.lock().await;
            let is_done = !service.state().erasures.contains(&id);
            let scrubbed = if is_done { Ok(()) } else { service.scrub(&mut progress).await };
            let _ = reply.send(scrubbed.map(|()| progress.too_large.clone()));
        });
        let too_large = outcome.await.unwrap_or_else(|_| Err(ErrorKind::Unavailable.because("the store is stopping"))).map_err(|error| {
            let message = format!("it is deleted, but its bytes are still in the database's files ({error}). The store goes on erasing them by itself");
            error.kind.because(message)
        })?;

        if self.store().is_shared() {
            report.warnings.push(
                "Postgres may keep the bytes in its write-ahead log, its replicas and its own backups."
                    .to_owned(),
            );
        }
        if !too_large.is_empty() {
            let tables = too_large.join(", ");
            report.warnings.push(format!("The bytes may also remain in tables that are too large to rewrite while the store serves. At a quiet time, run: VACUUM FULL {tables}"));
        }
        // The erasure has succeeded, so a search that is cut off must not fail it.
        if let Err(error) = self.find_copied_items(actor, items, &mut report.copies).await {
            report.warnings.push(format!("Not all ids of the copies are given: {error}."));
        }
        Ok(report)
    }

    /// Takes up the erasures that nobody is working on. For maintenance.
    pub(super) fn resume_erasing(&self) {
        let Ok(mut progress) = self.0.eraser.0.clone().try_lock_owned() else { return };
        if progress.next_rewrite.is_some_and(|next| next > Instant::now()) {
            return;
        }
        let service = self.clone();
        self.spawn(async move {
            if let Err(error) = service.scrub(&mut progress).await {
                tracing::warn!("erased data is still in the database's files: {error}");
                if error.kind != ErrorKind::Unavailable {
                    progress.next_rewrite = Some(Instant::now() + PAUSE_AFTER_FAILURE);
                }
            }
        });
    }

    /// Finishes the erasures that have begun so far.
    async fn scrub(&self, progress: &mut Progress) -> Result<()> {
        let erasures = self.state().erasures.clone();
        if erasures.is_empty() {
            return Ok(());
        }
        let mut connection = self.store().connect().await?;
        if !erasures.is_subset(&progress.rewritten) {
            self.delete_all_that_is_dead().await?;
            self.clean_segments(&mut connection).await?;
            // A rewrite that ran out of room would take the reserve with it.
            if !connection.has_room_for_a_copy().await? {
                return Err(ErrorKind::DiskFull.because("the disk has no room to write the database anew"));
            }
            sleep_until(progress.next_rewrite.unwrap_or_else(Instant::now)).await;
            connection.wait_for_older_transactions().await?;
            let began = Instant::now();
            progress.too_large = self.with_writer_paused(&mut connection, Connection::rewrite).await?;
            progress.next_rewrite = Some(Instant::now() + began.elapsed());
            progress.rewritten = erasures.clone();
        }
        self.with_writer_paused(&mut connection, Connection::empty_log).await?;
        connection.close().await;
        let done = self.edit(&Account::default(), move |tx| {
            erasures.iter().for_each(|id| tx.remove(Key::Erasure(id.clone())));
            Ok(())
        });
        done.await
    }

    /// Does now what maintenance would have done within a minute. Earlier versions of the items are among it.
    async fn delete_all_that_is_dead(&self) -> Result<()> {
        let store = Account::default();
        let mut nodes: Vec<_> = self.state().unswept().collect();
        while !nodes.is_empty() {
            let tasks =
                nodes.iter().rev().take(8).map(|&node| self.submit(&store, MaintenanceTask::DeadRows(node)));
            futures::future::try_join_all(tasks).await?;
            let state = self.state();
            while nodes.pop_if(|node| !state.counters(*node).unswept).is_some() {}
        }
        let hasten = self.edit(&store, |tx| {
            tx.write(Write::HastenBlobs(tx.now.plus(BLOB_GRACE)));
            // The journal holds published items. An instance that has not replayed it yet reads its state anew.
            tx.write(Write::PruneJournal { before: Time::MAX });
            Ok(())
        });
        hasten.await?;
        while self.submit(&store, MaintenanceTask::ReleasedBlobs).await? {}
        Ok(())
    }

    /// Tries again while a reader is in the way, and lets the writer work in between.
    async fn with_writer_paused<T>(
        &self,
        connection: &mut Connection,
        work: impl AsyncFn(&mut Connection) -> crate::store::Result<T>,
    ) -> Result<T> {
        let give_up = Instant::now() + READER_TIMEOUT;
        loop {
            let paused = self.0.writer_turn.lock().await;
            match work(connection).await {
                Err(StoreError::Locked) if Instant::now() < give_up => drop(paused),
                Err(StoreError::Locked) => {
                    return Err(
                        ErrorKind::Unavailable.because("a backup or another long reader is using them")
                    );
                }
                outcome => return Ok(outcome?),
            }
            sleep(RETRY).await;
        }
    }

    /// Follows `caused_by` from the erased items into the copies that the actor may read.
    async fn find_copied_items(
        &self,
        actor: &Actor,
        mut causes: Vec<ItemRef>,
        copies: &mut [CopyInfo],
    ) -> Result<()> {
        let state = self.state();
        let access = self.access(&state.catalog);
        let admits = |node: &Node| access.allows(actor, node, Action::Read);
        let budget = Budget::default();
        for copy in copies {
            let Some(node) = state.catalog.named(copy.node.as_str()) else { continue };
            let scope = SearchScope { state: &state, now: Time::now(), top: node.id, admits: &admits };
            let mut effects = Vec::new();
            for some in causes.chunks(MAX_LIMIT) {
                let criteria = Criteria { caused_by: some, ..Criteria::default() };
                let mut scan =
                    self.store().scan(scope, TimeRange::new(None, None), criteria, MAX_LIMIT, budget);
                while effects.len() < MAX_LIMIT
                    && let Some(entry) = scan.next().await?
                {
                    effects.push(entry.item.reference());
                }
            }
            copy.ids = effects
                .iter()
                .filter(|effect| effect.node == copy.node)
                .map(|effect| effect.id.clone())
                .collect();
            causes.extend(effects);
        }
        Ok(())
    }
}
