//! A number over time, summarised in buckets of equal width that are aligned to 1970.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::ControlFlow;

use ctxstore_schema::query::{Bucket, MAX_BUCKETS, Series, SeriesQuery};
use ctxstore_schema::{NodeName, Time};

use super::{check_span, criteria};
use crate::model::{NodeId, Pos};
use crate::service::{Actor, ErrorKind, Result, Service};
use crate::store::{Budget, Criteria, ItemSearch, Points, SearchScope, SortKey, TimeRange};

const DEFAULT_POINTS: usize = 500;
const SECOND: i64 = 1_000_000;
const MINUTE: i64 = 60 * SECOND;
const HOUR: i64 = 60 * MINUTE;
const DAY: i64 = 24 * HOUR;
/// Ten thousand years: more than lies between any two times.
const WIDEST: i64 = 3_652_500 * DAY;

impl Service {
    /// One attribute over time, in a leaf, a collection's subtree or (`None`) everything the actor may read.
    pub async fn series(
        &self,
        actor: &Actor,
        node: Option<&NodeName>,
        query: &SeriesQuery,
    ) -> Result<Series> {
        check_span(query.since, query.until)?;
        let points = query.points.unwrap_or(DEFAULT_POINTS);
        if !(1..=MAX_BUCKETS).contains(&points) {
            return Err(ErrorKind::Invalid.because(format!("points must lie between 1 and {MAX_BUCKETS}")));
        }
        let given_width = query.bucket.map(width_in_micros).transpose()?;
        let criteria = criteria(query.filter.as_ref(), None)?;
        let attribute = query.attribute.as_deref().unwrap_or("value");

        let state = self.view().await?;
        let top = self.search_root(&state, actor, node)?;
        let scope = SearchScope {
            state: &state,
            now: Time::now(),
            top,
            admits: &self.admission(&state, actor, criteria),
        };
        let time_range = TimeRange::new(query.since, query.until);
        let budget = Budget::default();
        let width = match given_width {
            Some(width) => width,
            None => {
                let first =
                    self.edge(scope, time_range, criteria, budget, query.since.map(Time::micros)).await?;
                let last = query.until.map(|until| until.micros() - 1);
                round_width(
                    first,
                    self.edge(scope, time_range.reversed(), criteria, budget, last).await?,
                    points,
                )
            }
        };

        let mut sums = BucketSums { width, buckets: BTreeMap::new(), nodes: BTreeSet::new() };
        self.store()
            .points(scope, time_range, attribute, criteria.filter, budget, |points| sums.add(points))
            .await?;
        // Finding nothing in a node is a read too.
        let read = if sums.nodes.is_empty() { &BTreeSet::from([top]) } else { &sums.nodes };
        read.iter().for_each(|&node| self.access(&state.catalog).note_read(actor, node));
        sums.into_series(attribute)
    }

    /// Where the window begins: as `given`, else at its first match.
    async fn edge(
        &self,
        scope: SearchScope<'_>,
        time_range: TimeRange,
        criteria: Criteria<'_>,
        budget: Budget,
        given: Option<i64>,
    ) -> Result<Option<i64>> {
        if given.is_some() {
            return Ok(given);
        }
        let first = self.store().scan(scope, time_range, criteria, 1, budget).next().await?;
        Ok(first.map(|entry| entry.item.time.micros()))
    }
}

fn width_in_micros(seconds: f64) -> Result<i64> {
    let micros = (seconds * SECOND as f64).round();
    if micros >= 1.0 {
        Ok((micros as i64).min(WIDEST))
    } else {
        Err(ErrorKind::Invalid.because("bucket must be a span of at least a microsecond"))
    }
}

/// The narrowest width that reads well on a chart's axis and gives at most `points` buckets.
fn round_width(first: Option<i64>, last: Option<i64>, points: usize) -> i64 {
    let Some((first, last)) = first.zip(last) else { return SECOND };
    let decades =
        |unit: i64, count| (0..count).flat_map(move |n| [1, 2, 5].map(|step| step * 10_i64.pow(n) * unit));
    let sixtieths =
        [SECOND, MINUTE].into_iter().flat_map(|unit| [1, 2, 5, 10, 15, 30].map(|step| step * unit));
    let hours = [1, 2, 3, 6, 12].map(|step| step * HOUR);
    let mut widths = decades(SECOND / 1000, 3).chain(sixtieths).chain(hours).chain(decades(DAY, 7));
    widths.find(|&width| last.div_euclid(width) - first.div_euclid(width) < points as i64).unwrap_or(WIDEST)
}

struct BucketSums {
    width: i64,
    buckets: BTreeMap<i64, BucketSum>,
    /// Those that gave a number.
    nodes: BTreeSet<NodeId>,
}

#[derive(Clone, Copy)]
struct BucketSum {
    count: u64,
    min: f64,
    max: f64,
    /// Scaled by [`BucketSum::SCALE`].
    total: f64,
    last: (SortKey, f64),
}

impl BucketSum {
    /// 2^-40. A power of two loses no digits, and a total of the largest numbers stays finite.
    const SCALE: f64 = 1.0 / (1u64 << 40) as f64;
    const EMPTY: Self = Self {
        count: 0,
        min: f64::INFINITY,
        max: f64::NEG_INFINITY,
        total: 0.0,
        last: (SortKey { time: i64::MIN, pos: 0 }, 0.0),
    };

    /// Adds items in order of position. NaN stands for no number.
    fn add(&mut self, times: &[i64], positions: &[Pos], numbers: &[f64]) {
        let Self { mut count, mut min, mut max, mut total, .. } = *self;
        let mut last = (i64::MIN, 0);
        for (index, (&time, &number)) in times.iter().zip(numbers).enumerate() {
            if !number.is_nan() {
                count += 1;
                min = if number < min { number } else { min };
                max = if number > max { number } else { max };
                total += number * Self::SCALE;
                last = if time >= last.0 { (time, index) } else { last };
            }
        }
        let own = (SortKey { time: last.0, pos: positions[last.1] }, numbers[last.1]);
        *self = Self { count, min, max, total, last: if own.0 > self.last.0 { own } else { self.last } };
    }
}

impl BucketSums {
    /// Breaks once there are too many buckets.
    fn add(&mut self, Points { node, times, positions, numbers }: Points<'_>) -> ControlFlow<()> {
        let first_number =
            |from: usize| numbers[from..].iter().position(|number| !number.is_nan()).map(|n| from + n);
        let mut next = first_number(0);
        self.nodes.extend(next.map(|_| node));
        // Neighbours mostly share a bucket, so it is looked up once for each run of them.
        while let Some(start) = next {
            let bucket = times[start].div_euclid(self.width);
            let span = bucket * self.width..(bucket + 1) * self.width;
            let end = start + times[start..].iter().take_while(|time| span.contains(time)).count();
            let sum = self.buckets.entry(bucket).or_insert(BucketSum::EMPTY);
            sum.add(&times[start..end], &positions[start..end], &numbers[start..end]);
            if self.buckets.len() > MAX_BUCKETS {
                return ControlFlow::Break(());
            }
            next = first_number(end);
        }
        ControlFlow::Continue(())
    }

    fn into_series(self, attribute: &str) -> Result<Series> {
        if self.buckets.len() > MAX_BUCKETS {
            let message =
                format!("the series has more than {MAX_BUCKETS} buckets; widen bucket or shorten the range");
            return Err(ErrorKind::Invalid.because(message));
        }
        let bucket = |(number, sum): (i64, BucketSum)| {
            let mut bucket = Bucket::default();
            bucket.time = Time::from_micros(number * self.width);
            bucket.count = sum.count;
            // Adding zero drops the sign of -0, which rows and segments do not both keep.
            bucket.min = sum.min + 0.0;
            bucket.max = sum.max + 0.0;
            bucket.last = sum.last.1 + 0.0;
            bucket.mean = (sum.total / sum.count as f64 / BucketSum::SCALE).clamp(sum.min, sum.max) + 0.0;
            bucket
        };
        let mut series = Series::default();
        series.attribute = attribute.to_owned();
        series.bucket = self.width as f64 / SECOND as f64;
        series.buckets = self.buckets.into_iter().map(bucket).collect();
        Ok(series)
    }
}
