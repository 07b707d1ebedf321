use serde::{Deserialize, Serialize};

use super::buckets::{BucketJson, Calendar};
use crate::{Filter, NodeName, Time};

/// Asks how a number changed over time. On a collection, the items of its subtree count together.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(from = "SeriesQueryJson", into = "SeriesQueryJson")]
#[non_exhaustive]
pub struct SeriesQuery {
    /// The attribute that holds the number; `value` by default. True counts as 1 and false as 0.
    pub attribute: Option<String>,
    /// In place of `attribute`: several, each a series of a [`SeriesList`]. In JSON, `attribute` is then a list.
    pub attributes: Vec<String>,
    /// Gives each leaf a series of its own, in a [`SeriesList`]. In JSON, `"by": "node"`.
    pub by_node: bool,
    /// Only items observed at or after this time. Default: from the oldest item.
    pub since: Option<Time>,
    /// Only items observed before this time. Default: through the newest item.
    pub until: Option<Time>,
    /// The width of a bucket in seconds. Buckets start at multiples of it since 1970.
    pub bucket: Option<f64>,
    /// In place of `bucket`: days, weeks, months or years. In JSON, `bucket` is then that word.
    pub calendar: Option<Calendar>,
    /// The zone of the calendar, such as `Europe/Berlin`; UTC by default.
    pub timezone: Option<String>,
    /// Without `bucket`: choose a round width that gives at most this many buckets; 500 by default.
    pub points: Option<usize>,
    /// Only items that match.
    pub filter: Option<Filter>,
    /// Further figures for each bucket.
    pub with: Vec<Statistic>,
    /// The most seconds between two readings that are no outage. Default: the node's `expect_every`, else five times
    /// its usual gap and at least an hour.
    pub max_gap: Option<f64>,
}

impl SeriesQuery {
    /// Whether the answer is a [`SeriesList`], not a [`Series`].
    pub fn is_for_list(&self) -> bool {
        self.by_node || !self.attributes.is_empty()
    }
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct SeriesQueryJson {
    #[serde(skip_serializing_if = "Option::is_none")]
    attribute: Option<OneOrMore>,
    #[serde(skip_serializing_if = "Option::is_none")]
    by: Option<By>,
    #[serde(skip_serializing_if = "Option::is_none")]
    since: Option<Time>,
    #[serde(skip_serializing_if = "Option::is_none")]
    until: Option<Time>,
    #[serde(skip_serializing_if = "BucketJson::is_missing")]
    bucket: BucketJson,
    #[serde(skip_serializing_if = "Option::is_none")]
    timezone: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    points: Option<usize>,
    #[serde(rename = "where", skip_serializing_if = "Option::is_none")]
    filter: Option<Filter>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    with: Vec<Statistic>,
    #[serde(skip_serializing_if = "Option::is_none")]
    max_gap: Option<f64>,
}

#[derive(Serialize, Deserialize)]
#[serde(untagged, expecting = "attribute is a name or a list of names")]
enum OneOrMore {
    One(String),
    More(Vec<String>),
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum By {
    Node,
}

impl From<SeriesQueryJson> for SeriesQuery {
    fn from(json: SeriesQueryJson) -> Self {
        let SeriesQueryJson { attribute, by, since, until, bucket, timezone, points, filter, with, max_gap } =
            json;
        let (attribute, attributes) = match attribute {
            Some(OneOrMore::More(several)) => (None, several),
            Some(OneOrMore::One(one)) => (Some(one), Vec::new()),
            None => (None, Vec::new()),
        };
        let BucketJson { seconds: bucket, calendar } = bucket;
        let by_node = by.is_some();
        Self {
            attribute,
            attributes,
            by_node,
            since,
            until,
            bucket,
            calendar,
            timezone,
            points,
            filter,
            with,
            max_gap,
        }
    }
}

impl From<SeriesQuery> for SeriesQueryJson {
    fn from(query: SeriesQuery) -> Self {
        let SeriesQuery { since, until, timezone, points, filter, with, max_gap, .. } = query;
        let attribute = match query.attributes {
            several if several.is_empty() => query.attribute.map(OneOrMore::One),
            several => Some(OneOrMore::More(several)),
        };
        let by = query.by_node.then_some(By::Node);
        let bucket = BucketJson { seconds: query.bucket, calendar: query.calendar };
        Self { attribute, by, since, until, bucket, timezone, points, filter, with, max_gap }
    }
}

/// A figure that a [`Bucket`] has on request.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Statistic {
    /// [`Bucket::sum`].
    Sum,
    /// [`Bucket::first`].
    First,
    /// [`Bucket::increase`].
    Increase,
    /// [`Bucket::weighted_mean`].
    WeightedMean,
    /// [`Bucket::integral`].
    Integral,
    /// [`Bucket::p50`].
    P50,
    /// [`Bucket::p95`].
    P95,
}

/// A number over time.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Series {
    /// In a [`SeriesList`]: the leaf, or the node that was asked about.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub node: Option<NodeName>,
    /// The attribute that was read.
    pub attribute: String,
    /// The width of a bucket in seconds; for those of the calendar, their mean width.
    pub bucket: f64,
    /// The buckets that hold a number, oldest first.
    pub buckets: Vec<Bucket>,
    /// What the figures leave out, for people. A [`SeriesList`] has its own.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
}

/// Several numbers over time, with the same buckets.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct SeriesList {
    /// By node name, and then in the order of the attributes asked for.
    pub series: Vec<Series>,
    /// What the figures leave out, for people.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
}

impl SeriesList {
    /// The first series with the list's warnings, as the answer to a question about one.
    #[doc(hidden)]
    pub fn into_single(self) -> Series {
        Series { node: None, warnings: self.warnings, ..self.series.into_iter().next().unwrap_or_default() }
    }
}

/// The numbers observed in one span of time.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Bucket {
    /// When the span starts.
    pub time: Time,
    /// How many numbers there are. It is 0 where `weighted_mean` or `integral` hold an earlier one throughout.
    pub count: u64,
    /// The least.
    pub min: f64,
    /// The greatest.
    pub max: f64,
    /// Their mean.
    pub mean: f64,
    /// The one observed last.
    pub last: f64,
    /// Their sum.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sum: Option<f64>,
    /// The one observed first.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub first: Option<f64>,
    /// How much a counter rose since the reading before the span. A fall of more than a tenth is a reset to zero.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub increase: Option<f64>,
    /// The mean over time, with each number held until the next, but not across an outage.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub weighted_mean: Option<f64>,
    /// The numbers times the hours that they held: watts give watt-hours.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub integral: Option<f64>,
    /// The median. It is missing where readings have given way to summaries.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub p50: Option<f64>,
    /// The 95th percentile. It is missing where readings have given way to summaries.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub p95: Option<f64>,
}

impl Bucket {
    /// One of the figures that come on request.
    pub fn get(&self, statistic: Statistic) -> Option<f64> {
        match statistic {
            Statistic::Sum => self.sum,
            Statistic::First => self.first,
            Statistic::Increase => self.increase,
            Statistic::WeightedMean => self.weighted_mean,
            Statistic::Integral => self.integral,
            Statistic::P50 => self.p50,
            Statistic::P95 => self.p95,
        }
    }
}
