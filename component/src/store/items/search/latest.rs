//! The newest item of each of many leaves.
//!
//! It is mostly the one published last, and a row. So one statement reads the newest rows, and only where one of
//! those may not be the newest item does a second look at the segments. A leaf that has not changed since it was last
//! asked for needs neither.

use std::collections::HashMap;
use std::sync::Arc;

use ctxstore_schema::Time;
use parking_lot::Mutex;

use super::sealed::SealedMatches;
use super::{Budget, Criteria, SearchScope, SortKey, TimeRange, candidates};
use crate::model::{Entry, Node, NodeCounters, NodeId};
use crate::store::items::Order;
use crate::store::items::recently_used::RecentlyUsed;
use crate::store::items::rows::entries;
use crate::store::items::segments::{Ranking, Sorting, entries_of};
use crate::store::sql::Sql;
use crate::store::{Result, Store};

const CACHE_BYTES: usize = 16 << 20;
/// About what an entry and its JSON take in memory beside its content and attributes.
const ENTRY_OVERHEAD: usize = 1536;

/// By node: its last item, and how many it had then. With no later item, the same number means that none was removed.
pub(in crate::store) struct LatestCache(Mutex<RecentlyUsed<(Arc<Entry>, u64)>>);

impl Default for LatestCache {
    fn default() -> Self {
        Self(RecentlyUsed::up_to(CACHE_BYTES))
    }
}

impl LatestCache {
    fn get(&self, node: NodeId, counters: &NodeCounters) -> Option<Arc<Entry>> {
        let (entry, items) = &*self.0.lock().get(node.0)?;
        (is_newest(entry, counters) && *items == counters.items).then(|| entry.clone())
    }

    fn insert(&self, entry: &Arc<Entry>, counters: &NodeCounters) {
        let apart = if entry.blob.is_some() { entry.item.size } else { 0 };
        let bytes = ENTRY_OVERHEAD + 4 * entry.accounted_bytes.saturating_sub(apart) as usize;
        self.0.lock().insert(entry.node.0, Arc::new((entry.clone(), counters.items)), bytes);
    }
}

/// Whether the counters alone tell that no item is newer.
fn is_newest(entry: &Entry, counters: &NodeCounters) -> bool {
    entry.pos == counters.last_pos && entry.item.time.micros() >= counters.max_time
}

pub(super) async fn newest_of_each(
    store: &Store,
    scope: SearchScope<'_>,
    leaves: &[&Node],
    as_of: Time,
    budget: &Budget,
) -> Result<Vec<Arc<Entry>>> {
    let SearchScope { state, now, .. } = scope;
    let cache = &store.0.latest_cache;
    let mut found = Vec::new();
    let mut unknown = Vec::new();
    for &leaf in leaves {
        let counters = state.counters(leaf.id);
        match cache.get(leaf.id, counters) {
            Some(entry)
                if entry.item.node == leaf.name
                    && entry.item.time <= as_of
                    && entry.pos > counters.floor
                    && !leaf.has_expired(&entry, now) =>
            {
                found.push(entry)
            }
            _ => unknown.push(leaf),
        }
    }

    let mut rows = newest_rows(store, scope, &unknown, as_of, budget).await?;
    let mut in_doubt = Vec::new();
    for leaf in unknown {
        let counters = state.counters(leaf.id);
        match rows.get(&leaf.id) {
            Some(row) if is_newest(row, counters) => cache.insert(row, counters),
            row => in_doubt.push((leaf.id, row.map(|row| SortKey::from(&**row)))),
        }
    }
    let in_segments = with_newer_segments(store, &in_doubt, as_of, budget).await?;
    if !in_segments.is_empty() {
        budget.within(replace_by_sealed(store, scope, in_segments, as_of, &mut rows)).await?;
    }
    found.extend(rows.into_values());
    found.sort_unstable_by(|a, b| a.item.node.cmp(&b.item.node));
    Ok(found)
}

async fn newest_rows(
    store: &Store,
    SearchScope { state, now, .. }: SearchScope<'_>,
    leaves: &[&Node],
    as_of: Time,
    budget: &Budget,
) -> Result<HashMap<NodeId, Arc<Entry>>> {
    if leaves.is_empty() {
        return Ok(HashMap::new());
    }
    let newest = |sql: Sql| {
        // `pos + 0` keeps the planner on the index of times.
        let sql = sql
            .bind("SELECT (SELECT pos FROM items WHERE node = column1 AND time <= ", as_of.micros())
            .bind(
                " AND pos + 0 > column2 AND published > column3 AND (expires IS NULL OR expires > ",
                now.micros(),
            )
            .push(") ORDER BY time DESC, pos DESC LIMIT 1) AS pos FROM ");
        let limits = |leaf: &&Node| {
            [leaf.id.0, state.counters(leaf.id).floor, leaf.age_limit(now).map_or(i64::MIN, Time::micros)]
        };
        candidates::table(sql, leaves.iter().map(limits))
    };
    let rows = store.search_rows(budget, |sql| candidates::rows_of(sql, newest)).await?;
    Ok(entries(&rows, &state.catalog)?.into_iter().map(|row| (row.node, row)).collect())
}

/// Those leaves that have a segment which may hold an item after the one given, if any is.
async fn with_newer_segments(
    store: &Store,
    leaves: &[(NodeId, Option<SortKey>)],
    as_of: Time,
    budget: &Budget,
) -> Result<Vec<NodeId>> {
    if leaves.is_empty() {
        return Ok(Vec::new());
    }
    let to_beat =
        leaves.iter().map(|(leaf, key)| key.map_or([leaf.0, i64::MIN, 0], |key| [leaf.0, key.time, key.pos]));
    let select = |sql: Sql| {
        candidates::table(sql.push("SELECT column1 FROM "), to_beat)
            .push(" WHERE EXISTS (SELECT 1 FROM segments WHERE node = column1 AND max_time >= column2")
            .bind(" AND (max_time > column2 OR last_pos > column3) AND min_time <= ", as_of.micros())
            .push(")")
    };
    store.search_rows(budget, select).await?.iter().map(|row| Ok(NodeId(row.int(0)?))).collect()
}

/// Gives each of these leaves its newest sealed item, if that is newer than the one that it has.
async fn replace_by_sealed(
    store: &Store,
    scope: SearchScope<'_>,
    leaves: Vec<NodeId>,
    as_of: Time,
    newest: &mut HashMap<NodeId, Arc<Entry>>,
) -> Result<()> {
    let sorting = Sorting { order: Order::Observation, descending: true };
    let up_to_then = TimeRange::new(None, None).through(as_of.micros());
    let mut searcher = store.searcher().await?;
    let snapshot = searcher.enter_snapshot().await?;
    for leaf in leaves {
        let matches = SealedMatches::new(SearchScope { top: leaf, ..scope }, up_to_then, Criteria::default());
        let up_to = newest.get(&leaf).map(|row| sorting.rank_of(row));
        let list = matches.segments(&searcher);
        let hits =
            Ranking { sorting, after: None, up_to, count: 1 }.find(&mut searcher, list, &matches).await?;
        let sealed = entries_of(&mut searcher, &scope.state.catalog, hits).await?;
        newest.extend(sealed.into_iter().map(|entry| (leaf, entry)));
    }
    searcher.leave_snapshot(snapshot).await
}
