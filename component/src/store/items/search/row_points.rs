//! Reads one number from each of very many rows.
//!
//! SQL packs thousands of rows into one text, and only the wanted attribute is parsed out of it.
//! The databases' own JSON functions would disagree with filters about what a number is.

use std::borrow::Cow;
use std::collections::HashSet;
use std::fmt;
use std::ops::ControlFlow;

use ctxstore_schema::filter::index;
use ctxstore_schema::{Time, Value};
use futures::TryStreamExt;
use futures::stream::FuturesUnordered;
use serde::de::{DeserializeSeed, IgnoredAny, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};

use super::{Budget, SearchScope, SortKey, TimeRange};
use crate::model::{Node, NodeId};
use crate::store::sql::{Dialect, Sql};
use crate::store::{Result, Store, StoreError};

const PACKED_ROWS: usize = 4096;
/// A longer `meta` is fetched on its own, which bounds the packed text.
const PACKED_META_BYTES: usize = 2048;
/// What stands in the packed text for such a `meta`.
const LONG: &str = "-";
const LONG_ROWS: usize = 64;
/// Statements in flight. One connection for searches is left to others.
const AT_ONCE: usize = 2;
const SLICES: i64 = 8;
/// Most leaves have only a few rows, the rest being sealed. So one statement tries this many.
const LEAVES_TOGETHER: usize = 32;

/// A number and the place of its item.
#[derive(Clone, Copy)]
pub(super) struct Point {
    pub node: NodeId,
    pub sort_key: SortKey,
    pub number: f64,
}

pub(super) async fn points(
    store: &Store,
    scope: SearchScope<'_>,
    time_range: TimeRange,
    attribute: &str,
    budget: Budget,
    mut take: impl FnMut(Point) -> ControlFlow<()> + Send,
) -> Result<()> {
    let reader = PointReader { store, scope, attribute, budget };
    let has_limits =
        |leaf: &&Node| scope.state.counters(leaf.id).floor > 0 || leaf.config.item_expire.is_some();
    let (mut alone, plain): (Vec<_>, Vec<_>) = scope.leaves().into_iter().partition(has_limits);
    for leaves in plain.chunks(LEAVES_TOGETHER) {
        let together = if leaves.len() > 1 { reader.all(leaves, time_range).await? } else { None };
        match together {
            Some(points) if points.iter().copied().try_for_each(&mut take).is_break() => return Ok(()),
            Some(_) => {}
            None => alone.extend(leaves),
        }
    }
    let mut parts: Vec<_> = alone.into_iter().map(|leaf| (leaf, time_range)).collect();
    let mut sliced = HashSet::new();
    let mut running = FuturesUnordered::new();
    loop {
        while running.len() < AT_ONCE
            && let Some((leaf, time_range)) = parts.pop()
        {
            running.push(reader.some(leaf, time_range, !sliced.contains(&leaf.id)));
        }
        let Some((points, rest)) = running.try_next().await? else { return Ok(()) };
        if points.into_iter().try_for_each(&mut take).is_break() {
            return Ok(());
        }
        sliced.extend(rest.first().map(|(leaf, _)| leaf.id));
        parts.extend(rest);
    }
}

/// A leaf, and the times that are left to read in it.
type Part<'a> = (&'a Node, TimeRange);

#[derive(Clone, Copy)]
struct PointReader<'a> {
    store: &'a Store,
    scope: SearchScope<'a>,
    attribute: &'a str,
    budget: Budget,
}

impl<'a> PointReader<'a> {
    /// Cuts what is left of a leaf with many rows into parts that can be read side by side.
    async fn slices(self, leaf: &Node, time_range: TimeRange) -> Result<Vec<TimeRange>> {
        let end = |sql: Sql, time_range: TimeRange| {
            time_range
                .first(time_range.restrict(sql.bind("(SELECT time FROM items WHERE node = ", leaf.id.0)), 1)
                .push(")")
        };
        let mut from_end = time_range.reversed();
        from_end.after = None;
        let ends = |sql: Sql| end(end(sql.push("SELECT "), time_range).push(", "), from_end);
        let rows = self.store.search_rows(&self.budget, ends).await?;
        let Some(row) = rows.first() else { return Ok(Vec::new()) };
        let span = row.int_or_null(0)?.zip(row.int_or_null(1)?);
        let mut slices = span.map_or_else(Vec::new, |(first, last)| TimeRange::slices(first, last, SLICES));
        slices.iter_mut().for_each(|slice| slice.after = time_range.after);
        Ok(slices)
    }

    /// The points of leaves that have neither a floor nor an age limit. `None` if their rows are too many.
    async fn all(self, leaves: &[&Node], time_range: TimeRange) -> Result<Option<Vec<Point>>> {
        let select = |sql: Sql| {
            let sql = sql.any_of("node", leaves.iter().map(|leaf| leaf.id.0).collect());
            time_range.restrict(sql).bind(" LIMIT ", PACKED_ROWS as i64)
        };
        let (points, last) = self.read(select).await?;
        Ok(last.is_none().then_some(points))
    }

    /// The first points of a part, and what is left of it.
    async fn some(
        self,
        leaf: &'a Node,
        mut time_range: TimeRange,
        may_slice: bool,
    ) -> Result<(Vec<Point>, Vec<Part<'a>>)> {
        let SearchScope { state, now, .. } = self.scope;
        let select = |sql: Sql| {
            let sql = sql
                .bind("node = ", leaf.id.0)
                .bind(" AND pos + 0 > ", state.counters(leaf.id).floor)
                .bind_some(" AND published > ", leaf.age_limit(now).map(Time::micros));
            time_range.first(time_range.restrict(sql), PACKED_ROWS)
        };
        let (points, last) = self.read(select).await?;
        time_range.after = last;
        let rest = match last {
            Some(_) if may_slice => self.slices(leaf, time_range).await?,
            Some(_) => vec![time_range],
            None => Vec::new(),
        };
        Ok((points, rest.into_iter().map(|time_range| (leaf, time_range)).collect()))
    }

    /// The points of up to [`PACKED_ROWS`] rows and, if there were that many, the greatest key among them.
    /// `select` appends the conditions and the limit.
    async fn read(mut self, select: impl FnOnce(Sql) -> Sql) -> Result<(Vec<Point>, Option<SortKey>)> {
        self.budget.check().await?;
        let rows =
            self.store.search_rows(&self.budget, |sql| select(self.pack(sql)).push(") AS found")).await?;
        let column = |n| {
            rows.first()
                .map_or(Ok(None), |row| row.text_or_null(n))
                .map(|text| text.unwrap_or_default().lines())
        };
        let mut points = Vec::new();
        let mut long = Vec::new();
        let (mut count, mut last) = (0, None);
        let integer = |text: &str| text.parse().map_err(|_| StoreError::Damaged("an item row".to_owned()));
        for (((node, time), pos), meta) in column(0)?.zip(column(1)?).zip(column(2)?).zip(column(3)?) {
            let sort_key = SortKey { time: integer(time)?, pos: integer(pos)? };
            match meta {
                LONG => long.push(sort_key.pos),
                _ => points.extend(self.point(integer(node)?, sort_key, meta)?),
            }
            last = last.max(Some(sort_key));
            count += 1;
        }
        for positions in long.chunks(LONG_ROWS) {
            let select = |sql: Sql| {
                sql.any_of("SELECT node, time, pos, meta FROM items WHERE pos", positions.to_vec())
            };
            for row in self.store.search_rows(&self.budget, select).await? {
                let sort_key = SortKey { time: row.int(1)?, pos: row.int(2)? };
                points.extend(self.point(row.int(0)?, sort_key, row.text(3)?)?);
            }
        }
        Ok((points, last.filter(|_| count == PACKED_ROWS)))
    }

    fn point(&self, node: i64, sort_key: SortKey, meta: &str) -> Result<Option<Point>> {
        Ok(number_in(meta, self.attribute)?.map(|number| Point { node: NodeId(node), sort_key, number }))
    }

    /// Begins to select `node`, `time`, `pos` and `meta`, each as one text with a line a row. JSON in `meta` holds no
    /// line break.
    fn pack(&self, sql: Sql) -> Sql {
        let meta = format!("CASE WHEN octet_length(meta) <= {PACKED_META_BYTES} THEN meta ELSE '{LONG}' END");
        let columns = ["node", "time", "pos", &meta].map(|column| match sql.dialect {
            Dialect::Sqlite => format!("group_concat({column}, '\n')"),
            Dialect::Postgres => format!("string_agg(({column})::text, '\n')"),
        });
        sql.push(&format!("SELECT {} FROM (SELECT node, time, pos, meta FROM items", columns.join(", ")))
            .bind(" WHERE (expires IS NULL OR expires > ", self.scope.now.micros())
            .push(") AND ")
    }
}

/// The attribute as a number, from the `meta` column, whose key `a` holds the attributes.
fn number_in(meta: &str, attribute: &str) -> Result<Option<f64>> {
    let value = Pick(&["a", attribute]).deserialize(&mut serde_json::Deserializer::from_str(meta))?;
    Ok(value.as_ref().and_then(index::number))
}

/// Reads the scalar at a path of keys, and skips all else.
struct Pick<'a>(&'a [&'a str]);

#[derive(Deserialize)]
struct JsonKey<'a>(#[serde(borrow)] Cow<'a, str>);

impl<'de> DeserializeSeed<'de> for Pick<'_> {
    type Value = Option<Value>;

    fn deserialize<D: Deserializer<'de>>(
        self,
        deserializer: D,
    ) -> std::result::Result<Self::Value, D::Error> {
        if self.0.is_empty() {
            Value::deserialize(deserializer).map(Some)
        } else {
            deserializer.deserialize_map(self)
        }
    }
}

impl<'de> Visitor<'de> for Pick<'_> {
    type Value = Option<Value>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> std::result::Result<Self::Value, A::Error> {
        let mut found = None;
        while let Some(JsonKey(key)) = map.next_key()? {
            match self.0.split_first() {
                Some((wanted, rest)) if key == *wanted => found = map.next_value_seed(Pick(rest))?,
                _ => drop(map.next_value::<IgnoredAny>()?),
            }
        }
        Ok(found)
    }
}
