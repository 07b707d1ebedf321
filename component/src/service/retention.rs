//! Removing items that a node no longer keeps.
//!
//! A few are removed one by one, and announced. Many are removed at once by raising the node's floor. Either way the
//! counters note the loss, so that a consumer that had not got them yet is told of a gap.

use std::sync::Arc;

use ctxstore_schema::{NodeConfig, WhenFull};

use super::tx::Tx;
use super::{Result, keeping};
use crate::model::{Entry, EventKind, Node, NodeId, Pos};
use crate::store::{ItemStore, Order, Range, Selection};

/// More items than this are not removed one by one: the node's floor is raised, and maintenance deletes the rows later.
pub(super) const ROWS_AT_ONCE: u64 = 500;

/// Removes items of one node that have aged out or been crowded out.
pub(super) fn evict(tx: &mut Tx<'_>, node: NodeId, entries: Vec<Arc<Entry>>, notify: bool) {
    if entries.is_empty() {
        return;
    }
    let mut counters = tx.counters(node);
    let ids = entries.iter().map(|entry| entry.item.id.clone()).collect();
    for entry in entries {
        counters.remove_item(&entry);
        counters.note_loss(entry.pos, tx.state.head.batch);
        tx.delete_row(entry);
    }
    tx.put_counters(node, counters);
    tx.announce(node, EventKind::Retracted { ids, notify });
}

pub(super) fn drop_all(tx: &mut Tx<'_>, node: NodeId) {
    keeping::forget_summaries(tx, node);
    let mut counters = tx.counters(node);
    if counters.items > 0 {
        counters.ahead = 0;
        counters.behind = 0;
        counters.items = 0;
        counters.bytes = 0;
        counters.expiring = 0;
        counters.floor = counters.last_pos;
        counters.unswept = true;
        counters.note_loss(counters.last_pos, tx.state.head.batch);
        tx.put_counters(node, counters);
    }
}

/// Removes the items up to `pos`. `mostly` says that they are the greater part, so that the rest is quicker to add up.
async fn drop_through(tx: &mut Tx<'_>, node: NodeId, pos: Pos, mostly: bool) -> Result<()> {
    let mut counters = tx.counters(node);
    let all = Selection::counted(node, &counters);
    if mostly {
        let kept = tx.database().await?.item_totals(&Selection { above: pos, ..all }).await?;
        counters.items = kept.items;
        counters.bytes = kept.bytes;
        counters.expiring = kept.expiring;
    } else {
        let gone = tx.database().await?.item_totals(&Selection { up_to: Some(pos), ..all }).await?;
        counters.items = counters.items.saturating_sub(gone.items);
        counters.bytes = counters.bytes.saturating_sub(gone.bytes);
        counters.expiring = counters.expiring.saturating_sub(gone.expiring);
    }
    counters.floor = pos;
    counters.unswept = true;
    counters.note_loss(pos, tx.state.head.batch);
    tx.put_counters(node, counters);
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
        let counters = tx.state.counters(id);
        let all = Selection::counted(id, counters);
        let excess = counters.items.saturating_sub(kept);
        if excess > ROWS_AT_ONCE {
            let mostly = excess > kept;
            let last_to_go =
                Range { descending: mostly, skip: kept.min(excess - 1), limit: 1, ..Range::default() };
            if let Some(entry) = tx.database().await?.items_in_order(&catalog, &all, last_to_go).await?.pop()
            {
                drop_through(tx, id, entry.pos, mostly).await?;
            }
        } else if excess > 0 {
            let oldest = tx.database().await?.items_in_order(&catalog, &all, Range::oldest(excess)).await?;
            let notify =
                node.config.notify_retract && node.config.publish_node_full != WhenFull::DiscardOldest;
            evict(tx, id, oldest, notify);
        }
    }
    tx.keep();
    Ok(())
}

/// How many of a node's items the settings of `after` would remove.
pub(super) async fn count_removed(tx: &mut Tx<'_>, before: &Node, after: &Node) -> Result<u64> {
    let keeps = |node: &Node| (node.config.persist_items, node.config.max_items, node.config.item_expire);
    let counters = tx.counters(before.id);
    if keeps(before) == keeps(after) || counters.items == 0 {
        return Ok(0);
    }
    let mut counts = [counters.items; 2];
    for (count, node) in counts.iter_mut().zip([before, after]) {
        let served = Selection::served(node, &counters, tx.now);
        if !served.is_whole() {
            *count = tx.database().await?.count_items(&served, Order::Publication, None).await?;
        }
    }
    let [now, young] = counts;
    let kept =
        if after.config.persist_items { young.min(after.config.max_items.unwrap_or(u64::MAX)) } else { 0 };
    Ok(now.saturating_sub(kept))
}

/// Does to a node's items what its new configuration asks.
pub(super) async fn follow_config(tx: &mut Tx<'_>, node: &Node, config: &NodeConfig) -> Result<()> {
    // What has expired must stay gone when the limit is lifted before maintenance has removed it.
    if let Some(limit) = node
        .age_limit(tx.now)
        .filter(|_| config.item_expire != node.config.item_expire && tx.clock_is_trusted())
    {
        let catalog = tx.state.catalog.clone();
        let aged = Selection {
            published_to: Some(limit),
            ..Selection::counted(node.id, tx.state.counters(node.id))
        };
        if limit.micros() >= tx.state.counters(node.id).min_published
            && let Some(entry) =
                tx.database().await?.items_in_order(&catalog, &aged, Range::newest(1)).await?.pop()
        {
            drop_through(tx, node.id, entry.pos, false).await?;
        }
    }
    if !config.persist_items {
        drop_all(tx, node.id);
    }
    if config.expect_every != node.config.expect_every && tx.state.counters(node.id).stale {
        let mut counters = tx.counters(node.id);
        counters.stale = false;
        tx.put_counters(node.id, counters);
    }
    tx.overfull.insert(node.id);
    Ok(())
}
