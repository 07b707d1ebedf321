//! Seals and merges all that can be, and gives the free room back. A server may be running meanwhile.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::{
    Connection, DatabaseUrl, MIN_SEALED_ITEMS, Result, SealProgress, Store, StoreError, Thoroughness,
};
use crate::model::{NodeId, State};

/// How long a backup or another long reader may be in the way.
const READER_TIMEOUT: Duration = Duration::from_secs(30);
const RETRY: Duration = Duration::from_millis(250);
/// How often in a row a node's items may change under a replacement before the node is left as it is.
const MAX_CONFLICTS: usize = 20;
/// A node that keeps fewer items removes them too soon for sealing to pay.
const MIN_KEPT_ITEMS: u64 = 1024;

pub(crate) enum CompactionStep {
    /// The nodes to go through hold this many items.
    Began {
        items: u64,
    },
    /// So many more have been gone through.
    Passed {
        items: u64,
    },
    Shrinking {
        blocks_publishers: bool,
    },
}

#[derive(Default)]
pub(crate) struct Compaction {
    pub sealed_rows: u64,
    pub bytes_before: u64,
    pub bytes_after: u64,
    /// What had to be left as it is.
    pub faults: Vec<String>,
}

/// The nodes whose items are worth sealing.
pub(crate) fn nodes_to_seal(state: &State) -> impl Iterator<Item = NodeId> + '_ {
    let large =
        state.all_counters().filter(|(_, counters)| counters.items > MIN_SEALED_ITEMS && !counters.unswept);
    let nodes = large.filter_map(|(id, _)| state.catalog.node(id));
    nodes.filter(|node| node.config.max_items.is_none_or(|most| most >= MIN_KEPT_ITEMS)).map(|node| node.id)
}

impl Store {
    pub async fn compact(&self, report: impl Fn(CompactionStep)) -> Result<Compaction> {
        let mut connection = self.connect().await?;
        let mut done =
            Compaction { bytes_before: self.size(&mut connection).await?, ..Compaction::default() };
        let state = self.current_state().await?;

        report(CompactionStep::Began {
            items: nodes_to_seal(&state).map(|id| state.counters(id).items).sum(),
        });
        for node in nodes_to_seal(&state) {
            compact_node(&mut connection, &state, node, &mut done, &report).await?;
        }
        clean(&mut connection, &mut done).await?;
        report(CompactionStep::Shrinking { blocks_publishers: connection.shrinking_blocks().await? });
        between_readers(&mut connection, Connection::shrink).await?;
        between_readers(&mut connection, Connection::empty_log).await?;
        done.bytes_after = self.size(&mut connection).await?;
        connection.close().await;
        Ok(done)
    }

    async fn size(&self, connection: &mut Connection) -> Result<u64> {
        let DatabaseUrl::Sqlite(path) = &self.0.url else { return connection.table_bytes().await };
        let size = |suffix: &str| {
            let file = [path.as_os_str(), suffix.as_ref()].join("".as_ref());
            std::fs::metadata(file).map_or(0, |file| file.len())
        };
        Ok(size("") + size("-wal"))
    }
}

async fn compact_node(
    connection: &mut Connection,
    state: &State,
    node: NodeId,
    done: &mut Compaction,
    report: &impl Fn(CompactionStep),
) -> Result<()> {
    // Items that come later are the server's to seal, or a busy node would never be done.
    let mut progress = SealProgress::up_to(state.counters(node).last_pos);
    let mut items_left = state.counters(node).items;
    let mut conflicts = 0;
    while conflicts < MAX_CONFLICTS {
        let replacement = match connection.next_replacement(node, Thoroughness::Complete, &mut progress).await
        {
            Ok(Some(replacement)) => replacement,
            Ok(None) => break,
            Err(error) if error.is_about_some_items() => {
                let may_go_on = matches!(error, StoreError::DamagedSegment { .. });
                let name = state.catalog.node(node).map_or("a node", |node| node.name.as_str());
                done.faults.push(format!("in {name}, {error}"));
                if may_go_on { continue } else { break }
            }
            Err(error) => return Err(error),
        };
        let rows = replacement.rows();
        if connection.commit_replacement(replacement).await? {
            conflicts = 0;
            done.sealed_rows += rows;
            report(CompactionStep::Passed { items: rows.min(items_left) });
            items_left = items_left.saturating_sub(rows);
        } else {
            conflicts += 1;
        }
    }
    report(CompactionStep::Passed { items: items_left });
    Ok(())
}

/// Also a node that is not worth sealing may have a segment that holds the bytes of removed items.
async fn clean(connection: &mut Connection, done: &mut Compaction) -> Result<()> {
    for id in connection.segments_with_removed_items().await? {
        match connection.cleaning_of(id).await {
            Ok(Some(replacement)) => drop(connection.commit_replacement(replacement).await?),
            Ok(None) => {}
            Err(error) if error.is_about_some_items() => {
                let fault = error.to_string();
                done.faults
                    .extend((!done.faults.iter().any(|known| known.ends_with(&fault))).then_some(fault));
            }
            Err(error) => return Err(error),
        }
    }
    Ok(())
}

async fn between_readers(
    connection: &mut Connection,
    work: impl AsyncFn(&mut Connection) -> Result<()>,
) -> Result<()> {
    let give_up = Instant::now() + READER_TIMEOUT;
    loop {
        match work(connection).await {
            Err(StoreError::Locked) if Instant::now() < give_up => sleep(RETRY).await,
            outcome => return outcome,
        }
    }
}
