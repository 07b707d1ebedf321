//! The newest item of each of many leaves. It is mostly a row, so one statement reads those, and a second one
//! names the leaves that may have a newer item sealed.

use std::collections::HashMap;
use std::sync::Arc;

use ctxstore_schema::Time;

use super::{Budget, Criteria, Scan, SearchScope, SortKey, TimeRange, candidates};
use crate::model::{Entry, Node, NodeId};
use crate::store::items::rows::entries;
use crate::store::sql::Sql;
use crate::store::{Result, Store};

pub(super) async fn newest_of_each(
    store: &Store,
    scope: SearchScope<'_>,
    leaves: &[&Node],
    as_of: Time,
    budget: &Budget,
) -> Result<Vec<Arc<Entry>>> {
    if leaves.is_empty() {
        return Ok(Vec::new());
    }
    let rows = newest_rows(store, scope, leaves, as_of, budget).await?;
    let mut newest: HashMap<_, _> = rows.into_iter().map(|row| (row.node, row)).collect();
    // A leaf whose newest row is as late as its counters allow, and was published last, has nothing newer.
    let to_beat = |leaf: &&Node| {
        let counters = scope.state.counters(leaf.id);
        match newest.get(&leaf.id).map(|row| SortKey::from(&**row)) {
            Some(key) if key.time >= counters.max_time && key.pos >= counters.last_pos => None,
            key => Some(key.map_or([leaf.id.0, i64::MIN, 0], |key| [leaf.id.0, key.time, key.pos])),
        }
    };
    let in_doubt: Vec<_> = leaves.iter().filter_map(to_beat).collect();
    if !in_doubt.is_empty() {
        let with_newer = |sql: Sql| {
            candidates::table(sql.push("SELECT column1 FROM "), in_doubt.into_iter())
                .push(" WHERE EXISTS (SELECT 1 FROM segments WHERE node = column1 AND max_time >= column2")
                .bind(" AND (max_time > column2 OR last_pos > column3) AND min_time <= ", as_of.micros())
                .push(")")
        };
        for row in store.search_rows(budget, with_newer).await? {
            let leaf = SearchScope { top: NodeId(row.int(0)?), ..scope };
            let up_to_then = TimeRange::new(None, None).through(as_of.micros()).reversed();
            let mut scan = Scan::new(store, leaf, up_to_then, Criteria::default(), 1, *budget);
            newest.extend(scan.next().await?.map(|entry| (entry.node, entry)));
        }
    }
    let mut found: Vec<_> = newest.into_values().collect();
    found.sort_unstable_by(|a, b| a.item.node.cmp(&b.item.node));
    Ok(found)
}

async fn newest_rows(
    store: &Store,
    SearchScope { state, now, .. }: SearchScope<'_>,
    leaves: &[&Node],
    as_of: Time,
    budget: &Budget,
) -> Result<Vec<Arc<Entry>>> {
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
    entries(&store.search_rows(budget, |sql| candidates::rows_of(sql, newest)).await?, &state.catalog)
}
