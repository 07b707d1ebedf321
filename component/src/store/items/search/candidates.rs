//! The statements that list candidates in a time range's order, as `time, pos, node`.
//!
//! Each is written so that only one plan makes sense, whatever statistics the database has.

use bytes::Bytes;

use super::plan::{TermRange, is_in_time_order};
use super::prefilter::Prefilter;
use super::time_range::TimeRange;
use crate::store::items::rows::COLUMNS;
use crate::store::sql::{Cell, Dialect, Sql};

/// The condition of the index `items_in_time`.
const IN_TIME: &str = "FROM items WHERE -node < 0";

/// What all the statements ask for.
#[derive(Clone, Copy)]
pub(super) struct CandidateQuery<'a> {
    pub time_range: TimeRange,
    /// Node numbers; `None` is any node.
    pub leaves: Option<&'a [i64]>,
    pub prefilter: Option<&'a Prefilter>,
    pub count: usize,
}

impl CandidateQuery<'_> {
    /// Walks the whole store's index of times.
    pub fn in_time(&self, sql: Sql) -> Sql {
        let sql =
            self.among_leaves(self.time_range.restrict(sql.push("SELECT time, pos, node ").push(IN_TIME)));
        self.time_range.first(Prefilter::restrict(self.prefilter, sql), self.count)
    }

    /// Walks the index of times of each leaf.
    pub fn by_leaf(&self, sql: Sql, leaves: &[i64]) -> Sql {
        let rest = |sql, count| {
            self.time_range.first(Prefilter::restrict(self.prefilter, self.time_range.restrict(sql)), count)
        };
        let sql = sql.push("SELECT time, pos, node FROM ");
        if sql.dialect == Dialect::Sqlite || leaves.len() == 1 {
            // SQLite leaves a node as soon as its rows fall behind the best so far.
            return rest(sql.push("items WHERE ").any_of("node", leaves.to_vec()), self.count);
        }
        let each = |sql: Sql, count| {
            let sql = sql.push(" CROSS JOIN LATERAL (SELECT time, pos, node FROM items WHERE node = leaf");
            self.time_range.first(rest(sql, count).push(") AS found"), self.count)
        };
        let all = |sql: Sql| sql.bind("unnest(", Cell::Ints(leaves.to_vec())).push(") AS leaves(leaf)");
        if leaves.len() <= self.count {
            return each(all(sql), self.count);
        }
        // The first n rows lie in the n nodes whose first rows come first.
        each(each(all(sql.push("(SELECT leaf FROM ")), 1).push(") AS best"), self.count)
    }

    /// Reads the terms in the ranges: all of them, unless they lie in order of time.
    pub fn by_terms(&self, sql: Sql, ranges: &[TermRange]) -> Sql {
        let first = |sql, ranges: &[TermRange]| {
            self.time_range
                .first(self.among_leaves(self.time_range.restrict(terms_in(sql, ranges))), self.count)
        };
        let sql = sql.push("SELECT DISTINCT time, pos, node");
        if ranges.len() == 1 || !is_in_time_order(ranges) {
            return first(sql, ranges);
        }
        let merged = ranges.iter().enumerate().fold(sql, |sql, (n, range)| {
            let sql = sql.push(if n == 0 { " FROM (" } else { " UNION ALL " });
            first(sql.push("SELECT * FROM (SELECT time, pos, node"), &[*range]).push(") AS of_value")
        });
        self.time_range.first(merged.push(") AS of_values"), self.count)
    }

    /// Tests the node without letting the planner use an index of nodes.
    fn among_leaves(&self, sql: Sql) -> Sql {
        let Some(leaves) = self.leaves else { return sql };
        let (low, high) = leaves.iter().fold((i64::MAX, 0), |(low, high), &id| (low.min(id), high.max(id)));
        let width = usize::try_from(high - low + 1).unwrap_or(0);
        if leaves.len() < 16 || width > 1024 * leaves.len() {
            return sql.any_of(" AND node + 0", leaves.to_vec());
        }
        // One byte a node is tested in constant time and needs no preparing, unlike a long list.
        let mut mask = vec![0; width];
        leaves.iter().for_each(|id| mask[(id - low) as usize] = 1);
        sql.bind(" AND node + 0 >= ", low)
            .bind(" AND substr(", Cell::Bytes(Some(mask.into())))
            .bind(", CAST(node - ", low - 1)
            .bind(" AS integer), 1) = ", Cell::Bytes(Some(Bytes::from_static(&[1]))))
    }
}

/// Appends a table of `column1`, `column2` and `column3`, whose SQL is the same for any number of rows.
pub(super) fn table(sql: Sql, rows: impl Iterator<Item = [i64; 3]>) -> Sql {
    let rows: Vec<_> = rows.collect();
    let column = |n: usize| Cell::Ints(rows.iter().map(|row| row[n]).collect());
    match sql.dialect {
        // The limit keeps SQLite from reading the JSON again wherever a column is used.
        Dialect::Sqlite => sql
            .push("(SELECT value ->> 0 AS column1, value ->> 1 AS column2, value ->> 2 AS column3")
            .bind(" FROM json_each(", serde_json::json!(rows).to_string())
            .push(") LIMIT -1 OFFSET 0) AS given"),
        Dialect::Postgres => sql
            .bind("unnest(", column(0))
            .bind(", ", column(1))
            .bind(", ", column(2))
            .push(") AS given(column1, column2, column3)"),
    }
}

/// Appends a `FROM` and a `WHERE` that give the terms in the ranges.
fn terms_in(sql: Sql, ranges: &[TermRange]) -> Sql {
    if let [range] = ranges {
        let sql = sql.bind(" FROM terms WHERE key = ", range.key);
        return match range.low == range.high {
            true => sql.bind(" AND value = ", range.low),
            false => sql.bind(" AND value BETWEEN ", range.low).bind(" AND ", range.high),
        };
    }
    let sql = table(sql.push(" FROM "), ranges.iter().map(|range| [range.key, range.low, range.high]));
    let matching = "terms WHERE key = column1 AND value BETWEEN column2 AND column3";
    let terms = match sql.dialect {
        Dialect::Sqlite => matching.to_owned(),
        Dialect::Postgres => {
            format!("LATERAL (SELECT time, pos, node FROM {matching} OFFSET 0) AS found WHERE true")
        }
    };
    sql.push(" CROSS JOIN ").push(&terms)
}

/// Counts, up to `most`, the terms that [`CandidateQuery::by_terms`] would visit.
pub(super) fn count_terms(sql: Sql, ranges: &[TermRange], time_range: &TimeRange, most: i64) -> Sql {
    let sql = terms_in(sql.push("SELECT count(*) FROM (SELECT 1"), ranges);
    let sql =
        if matches!(ranges, [range] if range.low == range.high) { time_range.restrict(sql) } else { sql };
    sql.bind(" LIMIT ", most).push(") AS some_terms")
}

/// The `time, pos` that lies `stride` rows into the whole store's time range.
pub(super) fn boundary(sql: Sql, time_range: &TimeRange, stride: usize) -> Sql {
    time_range
        .first(time_range.restrict(sql.push("SELECT time, pos ").push(IN_TIME)), 1)
        .bind(" OFFSET ", stride as i64)
}

/// The whole rows of the positions that `positions` selects.
pub(super) fn rows_of(sql: Sql, positions: impl FnOnce(Sql) -> Sql) -> Sql {
    let (among, end) = if sql.dialect == Dialect::Sqlite { ("IN (", ")") } else { ("= ANY(ARRAY(", "))") };
    let sql = sql.push(&format!("SELECT {COLUMNS} FROM items WHERE pos {among}SELECT pos FROM ("));
    positions(sql).push(") AS wanted").push(end)
}
