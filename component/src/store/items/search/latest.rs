//! The newest item of each of many leaves, in one statement.

use std::sync::Arc;

use ctxstore_schema::Time;

use super::{Budget, SearchScope, candidates};
use crate::model::{Entry, Node};
use crate::store::items::rows::entries;
use crate::store::sql::Sql;
use crate::store::{Result, Store};

pub(super) async fn newest_of_each(
    store: &Store,
    SearchScope { state, now, .. }: SearchScope<'_>,
    leaves: &[&Node],
    as_of: Time,
    budget: &Budget,
) -> Result<Vec<Arc<Entry>>> {
    if leaves.is_empty() {
        return Ok(Vec::new());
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
    let mut found =
        entries(&store.search_rows(budget, |sql| candidates::rows_of(sql, newest)).await?, &state.catalog)?;
    found.sort_unstable_by(|a, b| a.item.node.cmp(&b.item.node));
    Ok(found)
}
