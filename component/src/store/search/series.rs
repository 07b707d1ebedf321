//! Reads one number from each of very many items.
//!
//! SQL packs thousands of rows into one text, and only the wanted attribute is parsed out of it.
//! The databases' own JSON functions would disagree with filters about what a number is.

use std::borrow::Cow;
use std::fmt;
use std::ops::ControlFlow;

use ctxstore_schema::filter::index;
use ctxstore_schema::{Time, Value};
use serde::de::{DeserializeSeed, IgnoredAny, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};

use super::{Budget, Mark, Scope, Window};
use crate::model::Node;
use crate::store::sql::{Dialect, Sql};
use crate::store::{Result, Store, StoreError};

const PACKED_ROWS: usize = 4096;
/// A longer `meta` is fetched on its own, which bounds the packed text.
const PACKED_META_BYTES: usize = 2048;
const LONG_ROWS: usize = 64;

/// A number and the place of its item.
#[derive(Clone, Copy)]
pub(crate) struct Point {
    pub mark: Mark,
    pub number: f64,
}

impl Store {
    /// Gives `take` the attribute of every served item in the window that has it as a number, in no order.
    /// The window must ascend. It stops when `take` breaks.
    pub async fn points(
        &self,
        scope: Scope<'_>,
        window: Window,
        attribute: &str,
        mut budget: Budget,
        take: &mut (impl FnMut(Point) -> ControlFlow<()> + Send),
    ) -> Result<()> {
        let mut offer = |mark, meta: &str| -> Result<bool> {
            Ok(number_in(meta, attribute)?.is_some_and(|number| take(Point { mark, number }).is_break()))
        };
        for leaf in scope.leaves() {
            let mut window = window;
            loop {
                budget.check().await?;
                let rows = self.search_rows(&budget, |sql| pack(sql, scope, leaf, &window)).await?;
                let packed = rows.first().map_or(Ok(None), |row| row.text_or_null(0))?.unwrap_or_default();
                let (mut count, mut long) = (0, Vec::new());
                for line in packed.lines() {
                    let (mark, meta) =
                        unpack(line).ok_or_else(|| StoreError::Damaged("an item row".to_owned()))?;
                    if meta.is_empty() {
                        long.push(mark.pos);
                    } else if offer(mark, meta)? {
                        return Ok(());
                    }
                    window.after = window.after.max(Some(mark));
                    count += 1;
                }
                for positions in long.chunks(LONG_ROWS) {
                    let select = |sql: Sql| {
                        sql.any_of("SELECT time, pos, meta FROM items WHERE pos", positions.to_vec())
                    };
                    for row in self.search_rows(&budget, select).await? {
                        if offer(Mark { time: row.int(0)?, pos: row.int(1)? }, row.text(2)?)? {
                            return Ok(());
                        }
                    }
                }
                if count < PACKED_ROWS {
                    break;
                }
            }
        }
        Ok(())
    }
}

/// Selects lines of `time pos meta`. JSON in `meta` holds no line break.
fn pack(sql: Sql, scope: Scope<'_>, leaf: &Node, window: &Window) -> Sql {
    let join = if sql.dialect == Dialect::Sqlite { "group_concat" } else { "string_agg" };
    let meta = format!("CASE WHEN octet_length(meta) <= {PACKED_META_BYTES} THEN meta ELSE '' END");
    let sql = sql
        .push(&format!("SELECT {join}(concat(time, ' ', pos, ' ', {meta}), '\n')"))
        .bind(" FROM (SELECT time, pos, meta FROM items WHERE node = ", leaf.id.0)
        .bind(" AND pos + 0 > ", scope.state.tally(leaf.id).floor)
        .bind_some(" AND published > ", leaf.age_limit(scope.now).map(Time::micros))
        .bind(" AND (expires IS NULL OR expires > ", scope.now.micros())
        .push(")");
    window.first(window.restrict(sql), PACKED_ROWS).push(") AS found")
}

fn unpack(line: &str) -> Option<(Mark, &str)> {
    let (time, rest) = line.split_once(' ')?;
    let (pos, meta) = rest.split_once(' ')?;
    Some((Mark { time: time.parse().ok()?, pos: pos.parse().ok()? }, meta))
}

/// The attribute as a number, from the `meta` column, whose key `a` holds the attributes.
fn number_in(meta: &str, attribute: &str) -> Result<Option<f64>> {
    let value = Pick(&["a", attribute]).deserialize(&mut serde_json::Deserializer::from_str(meta))?;
    Ok(value.as_ref().and_then(index::number))
}

/// Reads the scalar at a path of keys, and skips all else.
struct Pick<'a>(&'a [&'a str]);

#[derive(Deserialize)]
struct Key<'a>(#[serde(borrow)] Cow<'a, str>);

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
        while let Some(Key(key)) = map.next_key()? {
            match self.0.split_first() {
                Some((wanted, rest)) if key == *wanted => found = map.next_value_seed(Pick(rest))?,
                _ => drop(map.next_value::<IgnoredAny>()?),
            }
        }
        Ok(found)
    }
}
