//! What happens with time: expiry, staleness, and the deletion of dead rows and content.
//!
//! It looks for work without the write lock, and does it in small commands between publishes.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use ctxstore_schema::Time;
use tokio::time::sleep;

use super::queue::Command;
use super::retention::{ROWS_AT_ONCE, evict};
use super::steps::RECORDS_AT_ONCE;
use super::tx::Tx;
use super::{Result, Service, approvals, audit, delete_tree, directory, keeping, shares, subscriptions};
use crate::model::{Account, Entry, EventKind, Key, Node, NodeId, State, SubId, Watcher};
use crate::store::{ItemStore, LeaderRole, Range, Selection, Write};

const TICK: Duration = Duration::from_millis(500);
/// How far behind another instance may fall and still catch up by replaying.
const JOURNAL_LIFE: Duration = Duration::from_secs(30);
const NODES_AT_ONCE: usize = 64;

pub(super) async fn run(service: Service) {
    let sweep = || async {
        loop {
            match round(&service).await {
                Ok(true) => {}
                Ok(false) => sleep(TICK).await,
                Err(_) => sleep(4 * TICK).await,
            }
        }
    };
    let both = |_| async { _ = tokio::join!(sweep(), keeping::run(&service)) };
    service.as_leader(LeaderRole::Housekeeping, both).await;
}

/// Does some of each task that is due. True if there may be more.
async fn round(service: &Service) -> Result<bool> {
    let state = service.state();
    let now = Time::now();
    let mut tasks: Vec<MaintenanceTask> =
        state.unswept().take(NODES_AT_ONCE).map(MaintenanceTask::DeadRows).collect();
    // Whoever asked for it may be gone. If not, both take steps.
    tasks.extend(state.deletions.keys().take(1).cloned().map(MaintenanceTask::Deletion));
    let aged = state.catalog.timed_nodes().filter(|node| has_aged_items(&state, node, now));
    tasks.extend(aged.take(NODES_AT_ONCE).map(|node| MaintenanceTask::AgedItems(node.id)));
    if !lapsed(&state, service.instance(), now).is_empty()
        || state.catalog.timed_nodes().any(|node| silent_since(&state, node, now).is_some())
    {
        tasks.push(MaintenanceTask::Timers(service.instance()));
    }
    let mut reader = service.store().reader().await?;
    if !reader.expired_items(&state.catalog, now, 1).await?.is_empty() {
        tasks.push(MaintenanceTask::ExpiredItems);
    }
    if !reader.due_blobs(now).await?.is_empty() {
        tasks.push(MaintenanceTask::ReleasedBlobs);
    }
    if reader.has_journal_before(now.minus(JOURNAL_LIFE + 10 * TICK)).await? {
        tasks.push(MaintenanceTask::Journal);
    }
    if reader.has_audit_before(audit::kept_since(service.settings(), now)).await? {
        tasks.push(MaintenanceTask::Audit);
    }
    drop(reader);
    if !service.0.clock.is_trusted(&state, now) {
        tasks.retain(|task| !task.removes_by_age());
    }
    if !state.erasures.is_empty() {
        service.resume_erasing();
    }
    let pending = tasks.into_iter().map(|task| service.submit(&Account::default(), task));
    Ok(futures::future::try_join_all(pending).await?.contains(&true))
}

fn has_aged_items(state: &State, node: &Node, now: Time) -> bool {
    let counters = state.counters(node.id);
    counters.items > 0 && node.age_limit(now).is_some_and(|limit| counters.min_published <= limit.micros())
}

/// Since when the node has been silent, if that is too long and has not been announced.
fn silent_since(state: &State, node: &Node, now: Time) -> Option<Time> {
    let counters = state.counters(node.id);
    let period = Duration::from_secs(node.config.expect_every?);
    let since =
        if counters.last_seq == 0 { node.created } else { Time::from_micros(counters.last_published) };
    (!counters.stale && !node.is_collection() && since.plus(period) <= now).then_some(since)
}

/// The records whose time is up.
fn lapsed(state: &State, instance: u64, now: Time) -> Vec<Key> {
    let catalog = &state.catalog;
    let leases =
        catalog.leased_subscribers().filter(|held| held.options.expire.is_some_and(|end| end <= now));
    let tokens = catalog
        .tokens
        .values()
        .filter(|token| token.has_expired(now) || shares::is_dead_link(catalog, token));
    let redirects = catalog.redirects.values().filter(|redirect| redirect.until <= now);
    let instances = catalog.instances.values().filter(|instance| !instance.is_alive(now));
    let rosters = catalog.rosters.owners().filter(|owner| catalog.rosters.of(owner).is_none());
    let listings = state.leases.iter().filter(|(_, end)| **end <= now);
    let is_orphan = |watcher: &&Arc<Watcher>| {
        watcher.instance != instance && !catalog.instances.contains_key(&watcher.instance)
    };
    leases
        .map(|subscriber| Key::Subscriber(subscriber.id.clone()))
        .chain(tokens.map(|token| Key::Token(token.hash.clone())))
        .chain(redirects.map(|redirect| Key::Redirect(redirect.name.clone())))
        .chain(instances.map(|instance| Key::Instance(instance.id)))
        .chain(rosters.cloned().map(Key::Roster))
        .chain(listings.map(|(id, _)| Key::Listing(id.clone())))
        .chain(catalog.directory.all_watchers().filter(is_orphan).map(|watcher| Key::Watcher(watcher.id)))
        .take(RECORDS_AT_ONCE)
        .collect()
}

pub(super) enum MaintenanceTask {
    /// Of the instance that does it.
    Timers(u64),
    Deletion(SubId),
    DeadRows(NodeId),
    AgedItems(NodeId),
    ExpiredItems,
    ReleasedBlobs,
    Journal,
    Audit,
}

impl MaintenanceTask {
    fn removes_by_age(&self) -> bool {
        matches!(self, Self::AgedItems(_) | Self::ExpiredItems | Self::Audit)
    }
}

impl Command for MaintenanceTask {
    /// Whether there may be more of it.
    type Output = bool;

    fn cost(&self) -> usize {
        512 << 10
    }

    async fn apply(&self, tx: &mut Tx<'_>) -> Result<bool> {
        match *self {
            _ if self.removes_by_age() && !tx.clock_is_trusted() => Ok(false),
            Self::Timers(instance) => Ok(fire_timers(tx, instance)),
            Self::Deletion(ref id) => delete_tree::step(tx, id),
            Self::DeadRows(node) => delete_dead_rows(tx, node).await.map(|()| true),
            Self::AgedItems(node) => evict_aged(tx, node).await,
            Self::ExpiredItems => evict_expired(tx).await,
            Self::ReleasedBlobs => {
                let now = tx.now;
                let due = tx.database().await?.due_blobs(now).await?;
                due.iter().for_each(|&blob| tx.write(Write::DeleteBlob(blob)));
                Ok(!due.is_empty())
            }
            Self::Audit => {
                tx.write(Write::PruneAudit { before: audit::kept_since(tx.settings, tx.now) });
                Ok(true)
            }
            Self::Journal => {
                tx.write(Write::PruneJournal { before: tx.now.minus(JOURNAL_LIFE) });
                Ok(false)
            }
        }
    }
}

/// True if there may be more.
fn fire_timers(tx: &mut Tx<'_>, instance: u64) -> bool {
    let state = tx.state.clone();
    for key in lapsed(&state, instance, tx.now) {
        match &key {
            Key::Subscriber(id) => {
                if let Some(subscriber) = tx.state.catalog.subscriber(id).cloned() {
                    subscriptions::end(tx, &subscriber, false);
                    approvals::review(tx, subscriber.node, Some(&subscriber.account));
                }
            }
            Key::Token(hash) => {
                if let Some(token) = state.catalog.tokens.get(hash) {
                    shares::dismiss_guest(tx, None, token);
                }
                tx.remove(key);
            }
            Key::Listing(id) => directory::delist(tx, id),
            _ => tx.remove(key),
        }
    }
    let now = tx.now;
    let silent =
        state.catalog.timed_nodes().filter_map(|node| Some((node.id, silent_since(&state, node, now)?)));
    let silent: Vec<_> = silent.take(RECORDS_AT_ONCE).collect();
    for &(node, since) in &silent {
        let mut counters = tx.counters(node);
        counters.stale = true;
        tx.put_counters(node, counters);
        tx.announce(node, EventKind::Stale { since });
    }
    silent.len() == RECORDS_AT_ONCE
}

async fn delete_dead_rows(tx: &mut Tx<'_>, node: NodeId) -> Result<()> {
    let catalog = tx.state.catalog.clone();
    let mut counters = tx.counters(node);
    let rows = tx.database().await?.dead_rows(&catalog, node, counters.floor, ROWS_AT_ONCE).await?;
    tx.write(Write::DeleteDeadSealed(node, counters.floor));
    counters.unswept = rows.len() as u64 == ROWS_AT_ONCE;
    rows.into_iter().for_each(|row| tx.delete_row(row));
    match (counters.unswept, catalog.node(node)) {
        (true, _) => {}
        (false, Some(_)) => tx.put_counters(node, counters),
        (false, None) => tx.remove(Key::Counters(node)),
    }
    Ok(())
}

async fn evict_aged(tx: &mut Tx<'_>, id: NodeId) -> Result<bool> {
    let catalog = tx.state.catalog.clone();
    let Some((node, limit)) = catalog.node(id).and_then(|node| Some((node, node.age_limit(tx.now)?))) else {
        return Ok(false);
    };
    let all = Selection::counted(id, tx.state.counters(id));
    let mut rows =
        tx.database().await?.items_in_order(&catalog, &all, Range::oldest(ROWS_AT_ONCE / 4)).await?;
    let young = rows.split_off(rows.iter().take_while(|row| row.item.published <= limit).count());
    let any = !rows.is_empty();
    evict(tx, id, rows, node.config.notify_retract);
    if let Some(oldest) = young.first() {
        let mut counters = tx.counters(id);
        counters.min_published = oldest.item.published.micros();
        tx.put_counters(id, counters);
    }
    Ok(any && young.is_empty())
}

async fn evict_expired(tx: &mut Tx<'_>) -> Result<bool> {
    let catalog = tx.state.catalog.clone();
    let now = tx.now;
    let rows = tx.database().await?.expired_items(&catalog, now, ROWS_AT_ONCE).await?;
    let more = rows.len() as u64 == ROWS_AT_ONCE;
    let mut by_node: BTreeMap<NodeId, Vec<Arc<Entry>>> = BTreeMap::new();
    for row in rows {
        if row.pos > tx.state.counters(row.node).floor {
            by_node.entry(row.node).or_default().push(row);
        } else {
            tx.delete_row(row);
        }
    }
    for (node, rows) in by_node {
        evict(tx, node, rows, catalog.node(node).is_some_and(|node| node.config.notify_retract));
    }
    Ok(more)
}
