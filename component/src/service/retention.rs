//! Removing items that a node no longer keeps.

use std::sync::Arc;

use ctxstore_schema::{NodeConfig, WhenFull};

use super::Result;
use super::tx::Tx;
use crate::model::{Entry, Happening, Node, NodeId, Pos};
use crate::store::{Range, Selection};

/// More items than this are not removed one by one: the node's floor is raised, and the sweeper follows.
pub(super) const ROWS_AT_ONCE: u64 = 500;

/// Removes items of one node that have aged out or been crowded out.
pub(super) fn retire(tx: &mut Tx<'_>, node: NodeId, entries: Vec<Arc<Entry>>, notify: bool) {
    if entries.is_empty() {
        return;
    }
    let mut tally = tx.tally(node);
    let ids = entries.iter().map(|entry| entry.item.id.clone()).collect();
    for entry in entries {
        tally.count_out(&entry);
        tally.note_loss(entry.pos, tx.state.head.batch);
        tx.delete_row(entry);
    }
    tx.put_tally(node, tally);
    tx.announce(node, Happening::Retracted { ids, notify });
}

pub(super) fn drop_all(tx: &mut Tx<'_>, node: NodeId) {
    let mut tally = tx.tally(node);
    if tally.items > 0 {
        (tally.items, tally.bytes, tally.expiring) = (0, 0, 0);
        (tally.floor, tally.unswept) = (tally.last_pos, true);
        tally.note_loss(tally.last_pos, tx.state.head.batch);
        tx.put_tally(node, tally);
    }
}

/// Removes the items up to `pos`. `mostly` says that they are the greater part, so that the rest is quicker to add up.
async fn drop_through(tx: &mut Tx<'_>, node: NodeId, pos: Pos, mostly: bool) -> Result<()> {
    let mut tally = tx.tally(node);
    let all = Selection::counted(node, &tally);
    if mostly {
        let kept = tx.database().await?.sum(&Selection { above: pos, ..all }).await?;
        (tally.items, tally.bytes, tally.expiring) = (kept.items, kept.bytes, kept.expiring);
    } else {
        let gone = tx.database().await?.sum(&Selection { up_to: Some(pos), ..all }).await?;
        tally.items = tally.items.saturating_sub(gone.items);
        tally.bytes = tally.bytes.saturating_sub(gone.bytes);
        tally.expiring = tally.expiring.saturating_sub(gone.expiring);
    }
    (tally.floor, tally.unswept) = (pos, true);
    tally.note_loss(pos, tx.state.head.batch);
    tx.put_tally(node, tally);
    Ok(())
}

/// Brings every overfull node back to `max_items`. It runs between commands.
pub(super) async fn trim_overfull(tx: &mut Tx<'_>) -> Result<()> {
    while let Some(id) = tx.overfull.pop_first() {
        let catalog = tx.state.catalog.clone();
        let Some((node, kept)) = catalog.node(id).and_then(|node| Some((node, node.config.max_items?)))
        else {
            continue;
        };
        let tally = tx.state.tally(id);
        let (all, excess) = (Selection::counted(id, tally), tally.items.saturating_sub(kept));
        if excess > ROWS_AT_ONCE {
            let mostly = excess > kept;
            let last_to_go =
                Range { descending: mostly, skip: kept.min(excess - 1), limit: 1, ..Range::default() };
            if let Some(entry) = tx.database().await?.items(&catalog, &all, last_to_go).await?.pop() {
                drop_through(tx, id, entry.pos, mostly).await?;
            }
        } else if excess > 0 {
            let oldest = tx.database().await?.items(&catalog, &all, Range::oldest(excess)).await?;
            let notify =
                node.config.notify_retract && node.config.publish_node_full != WhenFull::DiscardOldest;
            retire(tx, id, oldest, notify);
        }
    }
    tx.keep();
    Ok(())
}

/// Does to a node's items what its new configuration asks.
pub(super) async fn follow_config(tx: &mut Tx<'_>, node: &Node, config: &NodeConfig) -> Result<()> {
    // What has expired must stay gone when the limit is lifted before the sweeper has been.
    if let Some(limit) = node.age_limit(tx.now).filter(|_| config.item_expire != node.config.item_expire) {
        let catalog = tx.state.catalog.clone();
        let aged =
            Selection { published_to: Some(limit), ..Selection::counted(node.id, tx.state.tally(node.id)) };
        if limit.micros() >= tx.state.tally(node.id).min_published
            && let Some(entry) = tx.database().await?.items(&catalog, &aged, Range::newest(1)).await?.pop()
        {
            drop_through(tx, node.id, entry.pos, false).await?;
        }
    }
    if !config.persist_items {
        drop_all(tx, node.id);
    }
    if config.expect_every != node.config.expect_every && tx.state.tally(node.id).stale {
        let mut tally = tx.tally(node.id);
        tally.stale = false;
        tx.put_tally(node.id, tally);
    }
    tx.overfull.insert(node.id);
    Ok(())
}
