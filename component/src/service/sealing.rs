//! Seals rows into segments and merges those, in the background, and gives free room back when the store is idle.
//!
//! What it remembers only saves work. After a restart it looks at every node once, so it also goes on with an
//! upgrade or with whatever a crash interrupted.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use tokio::time::sleep;

use super::Service;
use crate::model::{NodeCounters, NodeId};
use crate::store::compact::nodes_to_seal;
use crate::store::{Connection, LeaderRole, Replacement, Result, SealProgress, StoreError, Thoroughness};

const TICK: Duration = Duration::from_secs(2);
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(30);
/// A node is looked at after this many new items, or this long after any change.
const NEW_ITEMS: u64 = 256;
const LONGEST_WAIT: Duration = Duration::from_secs(120);
/// The bytes of a removed item stay in its segment for about this long at most.
const CLEAN_EVERY: Duration = Duration::from_secs(3600);
/// While others write, sealing rests this many times as long as it has worked.
const REST_FACTOR: u32 = 3;
/// Emptying SQLite's log slows the next commits, so it waits for this long a silence.
const IDLE: Duration = Duration::from_secs(10);

/// What a node was like when it was last looked at.
struct Visit {
    time: Instant,
    last_seq: u64,
    items: u64,
    cleaned: Instant,
    /// Whether items have been removed since `cleaned`.
    needs_cleaning: bool,
    progress: SealProgress,
}

impl Visit {
    /// What is due, if anything.
    fn due(&self, counters: &NodeCounters) -> Option<Thoroughness> {
        let has_changed = (counters.last_seq, counters.items) != (self.last_seq, self.items);
        if self.needs_cleaning && self.cleaned.elapsed() >= CLEAN_EVERY {
            Some(Thoroughness::Cleaning)
        } else if counters.last_seq >= self.last_seq + NEW_ITEMS
            || (has_changed && self.time.elapsed() >= LONGEST_WAIT)
        {
            Some(Thoroughness::Usual)
        } else {
            None
        }
    }
}

struct Sealer<'a> {
    service: &'a Service,
    visits: HashMap<NodeId, Visit>,
    /// Opened when first needed, and dropped on any failure.
    connection: Option<Connection>,
    /// The last batch seen, and since when.
    batch: (i64, Instant),
    has_shrunk: bool,
}

pub(super) async fn run(service: Service) {
    let seal = |_| async {
        let mut sealer = Sealer {
            service: &service,
            visits: HashMap::new(),
            connection: None,
            batch: (0, Instant::now()),
            has_shrunk: false,
        };
        loop {
            sleep(TICK).await;
            if let Err(error) = sealer.round().await {
                tracing::warn!("cannot seal history: {error}");
                sealer.connection = None;
                sleep(PAUSE_AFTER_FAILURE).await;
            }
        }
    };
    service.as_leader(LeaderRole::Sealing, seal).await;
}

impl Sealer<'_> {
    async fn round(&mut self) -> Result<()> {
        let state = self.service.state();
        self.visits.retain(|&node, _| state.catalog.node(node).is_some());
        let due = |node| {
            let visit = self.visits.get(&node);
            Some((node, visit.map_or(Some(Thoroughness::Cleaning), |visit| visit.due(state.counters(node)))?))
        };
        for (node, thoroughness) in nodes_to_seal(&state).filter_map(due).collect::<Vec<_>>() {
            self.visit(node, thoroughness).await?;
        }
        if state.head.batch != self.batch.0 {
            self.batch = (state.head.batch, Instant::now());
            self.has_shrunk = false;
        } else if !self.has_shrunk && self.batch.1.elapsed() >= IDLE && !self.service.store().is_shared() {
            self.has_shrunk = self.shrink().await?;
        }
        if self.service.store().is_shared() {
            // It may rest for long, and Postgres may restart meanwhile.
            self.connection = None;
        }
        Ok(())
    }

    async fn take_connection(&mut self) -> Result<Connection> {
        match self.connection.take() {
            Some(connection) => Ok(connection),
            None => self.service.store().connect().await,
        }
    }

    async fn visit(&mut self, node: NodeId, thoroughness: Thoroughness) -> Result<()> {
        let counters = self.service.state().counters(node).clone();
        let now = Instant::now();
        let before = self.visits.remove(&node);
        let to_clean = before.as_ref().filter(|_| thoroughness == Thoroughness::Usual);
        let has_lost = |before: &Visit| counters.items + before.last_seq < before.items + counters.last_seq;
        let mut visit = Visit {
            time: now,
            last_seq: counters.last_seq,
            items: counters.items,
            cleaned: to_clean.map_or(now, |before| before.cleaned),
            needs_cleaning: to_clean.is_some_and(|before| before.needs_cleaning || has_lost(before)),
            progress: before.map(|before| before.progress).unwrap_or_default(),
        };
        visit.progress.extend_to(counters.last_pos);

        let mut connection = self.take_connection().await?;
        loop {
            let (began, batch) = (Instant::now(), self.service.state().head.batch);
            match connection.next_replacement(node, thoroughness, &mut visit.progress).await {
                Ok(Some(replacement)) => {
                    self.has_shrunk = false;
                    // Items that change under it will bring the node up again.
                    if !self.service.commit_replacement(&mut connection, replacement).await? {
                        break;
                    }
                }
                Ok(None) => break,
                Err(error @ StoreError::DamagedSegment { .. }) => tracing::error!("{error}"),
                // One node's trouble must not keep the others from being sealed.
                Err(error @ (StoreError::Damaged(_) | StoreError::CannotSeal(_))) => {
                    tracing::error!("a node stays unsealed: {error}");
                    break;
                }
                Err(error) => return Err(error),
            }
            if self.service.state().head.batch != batch {
                sleep(REST_FACTOR * began.elapsed()).await;
            }
        }
        self.connection = Some(connection);
        self.visits.insert(node, visit);
        Ok(())
    }

    /// False if a publisher got in the way. A log that a long reader needs is left until the next silence.
    async fn shrink(&mut self) -> Result<bool> {
        let mut connection = self.take_connection().await?;
        while self.service.state().head.batch == self.batch.0 {
            let _turn = self.service.0.writer_turn.lock().await;
            if !connection.release_some_pages().await? {
                // The connection is not kept: it now gives up on locks at once.
                let emptied = connection.empty_log().await;
                connection.close().await;
                return if matches!(emptied, Err(StoreError::Locked)) {
                    Ok(true)
                } else {
                    emptied.map(|()| true)
                };
            }
        }
        Ok(false)
    }
}

impl Service {
    /// Takes turns with this instance's writer, which would otherwise poll for SQLite's lock.
    async fn commit_replacement(
        &self,
        connection: &mut Connection,
        replacement: Replacement,
    ) -> Result<bool> {
        let _turn = self.0.writer_turn.lock().await;
        let rows = replacement.rows();
        let is_done = connection.commit_replacement(replacement).await?;
        metrics::counter!("ctxstore_rows_sealed_total").increment(if is_done { rows } else { 0 });
        Ok(is_done)
    }

    /// Writes anew the segments that hold the bytes of items removed so far.
    pub(super) async fn clean_segments(&self, connection: &mut Connection) -> Result<()> {
        // Whatever merges one of them meanwhile leaves those bytes out too.
        for id in connection.segments_with_removed_items().await? {
            let _turn = self.0.writer_turn.lock().await;
            while let Some(replacement) = connection.cleaning_of(id).await?
                && !connection.commit_replacement(replacement).await?
            {}
        }
        Ok(())
    }
}
