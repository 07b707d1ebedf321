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
    progress: SealProgress,
}

impl Visit {
    fn is_due_again(&self, counters: &NodeCounters) -> bool {
        let has_changed = (counters.last_seq, counters.items) != (self.last_seq, self.items);
        counters.last_seq >= self.last_seq + NEW_ITEMS || (has_changed && self.time.elapsed() >= LONGEST_WAIT)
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
    next_cleaning: Instant,
}

pub(super) async fn run(service: Service) {
    let seal = |_| async {
        let mut sealer = Sealer {
            service: &service,
            visits: HashMap::new(),
            connection: None,
            batch: (0, Instant::now()),
            has_shrunk: false,
            next_cleaning: Instant::now(),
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
        let is_due = |node: &NodeId| {
            self.visits.get(node).is_none_or(|visit| visit.is_due_again(state.counters(*node)))
        };
        for node in nodes_to_seal(&state).filter(is_due).collect::<Vec<_>>() {
            self.visit(node).await?;
        }
        if Instant::now() >= self.next_cleaning {
            self.clean().await?;
            self.next_cleaning = Instant::now() + CLEAN_EVERY;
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

    async fn visit(&mut self, node: NodeId) -> Result<()> {
        let NodeCounters { last_seq, items, last_pos, .. } = *self.service.state().counters(node);
        let mut progress = self.visits.remove(&node).map(|before| before.progress).unwrap_or_default();
        progress.extend_to(last_pos);
        let mut connection = self.take_connection().await?;
        loop {
            let began = (self.service.state().head.batch, Instant::now());
            let next = connection.next_replacement(node, Thoroughness::Usual, &mut progress).await;
            let may_go_on = matches!(next, Err(StoreError::DamagedSegment { .. }));
            // Items that change under a replacement will bring the node up again.
            if !self.commit(&mut connection, next, began).await? && !may_go_on {
                break;
            }
        }
        self.connection = Some(connection);
        self.visits.insert(node, Visit { time: Instant::now(), last_seq, items, progress });
        Ok(())
    }

    /// Writes anew the segments that still hold the bytes of removed items.
    async fn clean(&mut self) -> Result<()> {
        let mut connection = self.take_connection().await?;
        for id in connection.segments_with_removed_items().await? {
            let began = (self.service.state().head.batch, Instant::now());
            let next = connection.cleaning_of(id).await;
            self.commit(&mut connection, next, began).await?;
        }
        self.connection = Some(connection);
        Ok(())
    }

    /// Commits a replacement if there is one, and tells whether it did. Work on it began at this batch and time.
    async fn commit(
        &mut self,
        connection: &mut Connection,
        next: Result<Option<Replacement>>,
        (batch, began): (i64, Instant),
    ) -> Result<bool> {
        let replacement = match next {
            Ok(Some(replacement)) => replacement,
            Ok(None) => return Ok(false),
            // One node's trouble must not keep the others from being sealed.
            Err(error) if error.is_about_some_items() => {
                tracing::error!("cannot seal a part of the history: {error}");
                return Ok(false);
            }
            Err(error) => return Err(error),
        };
        let rows = replacement.rows();
        // Without taking turns, the writer would have to poll for SQLite's lock.
        let turn = self.service.0.writer_turn.lock().await;
        let is_done = connection.commit_replacement(replacement).await?;
        drop(turn);
        metrics::counter!("ctxstore_rows_sealed_total").increment(if is_done { rows } else { 0 });
        self.has_shrunk = false;
        if self.service.state().head.batch != batch {
            sleep(REST_FACTOR * began.elapsed()).await;
        }
        Ok(is_done)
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
    /// For an erasure: writes anew, without fail, the segments that hold the bytes of items removed so far.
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
