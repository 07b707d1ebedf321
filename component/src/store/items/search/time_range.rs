//! The order of search results, and the stretch of it that is left to read.

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

use ctxstore_schema::filter::index::{self, Field, IndexPredicate, Property};
use ctxstore_schema::{Invalid, Time};

use super::plan::conjuncts;
use crate::model::{Entry, Pos};
use crate::store::sql::Sql;

/// An item's place in the order of searches. As text it is a cursor.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct SortKey {
    pub time: i64,
    pub pos: Pos,
}

impl From<&Entry> for SortKey {
    fn from(entry: &Entry) -> Self {
        Self { time: entry.item.time.micros(), pos: entry.pos }
    }
}

/// Times in microseconds, both ends included.
#[derive(Clone, Copy, Debug)]
pub(crate) struct TimeRange {
    earliest: i64,
    latest: i64,
    pub descending: bool,
    /// What has been read already.
    pub after: Option<SortKey>,
}

impl TimeRange {
    /// Oldest first, from `since` to just before `until`.
    pub fn new(since: Option<Time>, until: Option<Time>) -> Self {
        Self {
            earliest: since.unwrap_or(Time::MIN).micros(),
            latest: until.map_or(Time::MAX.micros(), |until| until.micros() - 1),
            descending: false,
            after: None,
        }
    }

    /// At most `count` ascending time ranges that together run from `first` through `last`.
    pub(super) fn slices(first: i64, last: i64, count: i64) -> Vec<Self> {
        let width = (last - first) / count + 1;
        let slice = |earliest: i64| Self {
            earliest,
            latest: last.min(earliest + width - 1),
            descending: false,
            after: None,
        };
        (0..count).map(|n| first + n * width).filter(|&start| start <= last).map(slice).collect()
    }

    /// All its times, those read already too.
    pub(super) fn times(&self) -> RangeInclusive<i64> {
        self.earliest..=self.latest
    }

    /// All its times, from the first to just after the last.
    pub fn span(&self) -> std::ops::Range<i64> {
        self.earliest..self.latest + 1
    }

    pub fn reversed(self) -> Self {
        Self { descending: !self.descending, ..self }
    }

    pub(super) fn beyond(self, sort_key: SortKey) -> Self {
        Self { after: Some(sort_key), ..self }
    }

    /// Leaves out the times that the filter rules out.
    pub(super) fn narrowed(mut self, predicate: &IndexPredicate) -> Self {
        const TIME: Field = Field::Property(Property::Time);
        for part in conjuncts(std::slice::from_ref(predicate)) {
            if let IndexPredicate::Equal(TIME, bound) | IndexPredicate::AtLeast(TIME, bound) = part {
                self.earliest = self.earliest.max(index::time(bound).unwrap_or(Time::MIN).micros());
            }
            if let IndexPredicate::Equal(TIME, bound) | IndexPredicate::AtMost(TIME, bound) = part {
                self.latest = self.latest.min(index::time(bound).unwrap_or(Time::MAX).micros());
            }
        }
        self
    }

    /// Leaves out the times beyond that of `boundary`.
    pub(super) fn up_to(self, boundary: SortKey) -> Self {
        if self.descending {
            Self { earliest: boundary.time, ..self }
        } else {
            Self { latest: boundary.time, ..self }
        }
    }

    /// Leaves out the times after this one.
    pub(super) fn through(self, time: i64) -> Self {
        Self { latest: self.latest.min(time), ..self }
    }

    /// The latest time that is left of a descending time range.
    pub(super) fn edge(&self) -> i64 {
        self.after.map_or(self.latest, |after| after.time.min(self.latest))
    }

    /// The sort key that follows every item of this time, unless the descending time range ends first.
    pub(super) fn boundary_at(&self, time: i64) -> Option<SortKey> {
        (time > self.earliest).then(|| self.past(time))
    }

    /// The sort key that follows every item of this time.
    pub(super) fn past(&self, time: i64) -> SortKey {
        SortKey { time, pos: if self.descending { 0 } else { Pos::MAX } }
    }

    /// Appends ` AND` and the condition. Each end is one comparison, so that both bound an index scan.
    pub(super) fn restrict(&self, sql: Sql) -> Sql {
        let (start, onward, end, end_time) = if self.descending {
            let edge = SortKey { time: self.latest, pos: Pos::MAX };
            (self.after.map_or(edge, |after| after.min(edge)), "<", ">=", self.earliest)
        } else {
            let edge = SortKey { time: self.earliest, pos: 0 };
            (self.after.map_or(edge, |after| after.max(edge)), ">", "<=", self.latest)
        };
        sql.bind(&format!(" AND (time, pos) {onward} ("), start.time)
            .bind(", ", start.pos)
            .bind(&format!(") AND time {end} "), end_time)
    }

    pub(super) fn order(&self) -> &'static str {
        if self.descending { " ORDER BY time DESC, pos DESC" } else { " ORDER BY time, pos" }
    }

    /// Appends the order and the limit.
    pub(super) fn first(&self, sql: Sql, count: usize) -> Sql {
        sql.push(self.order()).bind(" LIMIT ", count as i64)
    }
}

impl fmt::Display for SortKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:x}.{:x}", self.time, self.pos)
    }
}

impl FromStr for SortKey {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let number = |digits| u64::from_str_radix(digits, 16).ok().map(u64::cast_signed);
        let sort_key = text
            .split_once('.')
            .and_then(|(time, pos)| Some(Self { time: number(time)?, pos: number(pos)? }));
        sort_key.ok_or_else(|| {
            Invalid::new(format!("{} is not a cursor that a search gave", Invalid::quote(text)))
        })
    }
}
