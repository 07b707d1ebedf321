use serde::{Deserialize, Serialize};

use super::buckets::{BucketJson, Calendar};
use crate::{Time, Value};

/// Asks which values an attribute of a leaf had, and for how long. A value holds until another is observed.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(from = "StatesQueryJson", into = "StatesQueryJson")]
#[non_exhaustive]
pub struct StatesQuery {
    /// The attribute that holds the state; `value` by default.
    pub attribute: Option<String>,
    /// When to begin. Default: at the oldest item.
    pub since: Option<Time>,
    /// When to end. Default, and at the latest: now.
    pub until: Option<Time>,
    /// Also give totals for each span of so many seconds.
    pub bucket: Option<f64>,
    /// In place of `bucket`: days, weeks, months or years. In JSON, `bucket` is then that word.
    pub calendar: Option<Calendar>,
    /// The zone of the calendar, such as `Europe/Berlin`; UTC by default.
    pub timezone: Option<String>,
    /// The most states to return: 1,000 by default, 10,000 at most.
    pub limit: Option<usize>,
    /// Where to go on.
    pub cursor: Option<String>,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct StatesQueryJson {
    attribute: Option<String>,
    since: Option<Time>,
    until: Option<Time>,
    bucket: BucketJson,
    timezone: Option<String>,
    limit: Option<usize>,
    cursor: Option<String>,
}

impl From<StatesQueryJson> for StatesQuery {
    fn from(
        StatesQueryJson { attribute, since, until, bucket, timezone, limit, cursor }: StatesQueryJson,
    ) -> Self {
        Self {
            attribute,
            since,
            until,
            bucket: bucket.seconds,
            calendar: bucket.calendar,
            timezone,
            limit,
            cursor,
        }
    }
}

impl From<StatesQuery> for StatesQueryJson {
    fn from(
        StatesQuery { attribute, since, until, bucket, calendar, timezone, limit, cursor }: StatesQuery,
    ) -> Self {
        Self {
            attribute,
            since,
            until,
            bucket: BucketJson { seconds: bucket, calendar },
            timezone,
            limit,
            cursor,
        }
    }
}

/// One page of states, with the totals of the whole range.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct States {
    /// Oldest first, beginning with the one that held at `since`. They are cut to the range.
    pub states: Vec<State>,
    /// For the whole range, on every page. The longest comes first.
    pub totals: Vec<StateTotal>,
    /// If buckets were asked for: their totals, oldest first, on the first page.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub buckets: Vec<StateBucket>,
    /// The cursor of the next page; null on the last.
    pub next: Option<String>,
    /// What the answer leaves out, for people.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
}

/// A value, and a span of time in which it held.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct State {
    /// The value.
    pub value: Value,
    /// When it began.
    pub since: Time,
    /// When it ended.
    pub until: Time,
}

impl State {
    /// A state.
    pub fn new(value: Value, since: Time, until: Time) -> Self {
        Self { value, since, until }
    }
}

/// How long a value held in all.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct StateTotal {
    /// The value.
    pub value: Value,
    /// How long it held.
    pub seconds: f64,
}

impl StateTotal {
    /// A total.
    pub fn new(value: Value, seconds: f64) -> Self {
        Self { value, seconds }
    }
}

/// The totals of one span of time.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct StateBucket {
    /// When the span starts.
    pub time: Time,
    /// The longest comes first.
    pub totals: Vec<StateTotal>,
}
