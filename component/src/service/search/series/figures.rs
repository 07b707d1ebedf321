//! The figures of one series' buckets, as they add up.

use std::collections::BTreeMap;
use std::ops::Range;

use ctxstore_schema::Time;
use ctxstore_schema::query::{Bucket, MAX_BUCKETS, Statistic};

use crate::model::{Pos, Summary, seconds};
use crate::service::search::grid::Grid;
use crate::store::{Points, SortKey};

/// 2^-40. A power of two loses no digits, and a total of the largest numbers stays finite.
const SCALE: f64 = 1.0 / (1u64 << 40) as f64;

const LANES: usize = 4;

/// Several running figures side by side, which the processor updates at once.
struct Lanes {
    counts: [f64; LANES],
    least: [f64; LANES],
    greatest: [f64; LANES],
    totals: [f64; LANES],
}

impl Default for Lanes {
    fn default() -> Self {
        Self {
            counts: [0.0; LANES],
            least: [f64::INFINITY; LANES],
            greatest: [f64::NEG_INFINITY; LANES],
            totals: [0.0; LANES],
        }
    }
}

impl Lanes {
    /// NaN changes nothing.
    fn add(&mut self, numbers: &[f64; LANES]) {
        for (lane, &number) in numbers.iter().enumerate() {
            self.counts[lane] += if number.is_nan() { 0.0 } else { 1.0 };
            self.totals[lane] += if number.is_nan() { 0.0 } else { number * SCALE };
            self.least[lane] = if number < self.least[lane] { number } else { self.least[lane] };
            self.greatest[lane] = if number > self.greatest[lane] { number } else { self.greatest[lane] };
        }
    }
}

pub(super) struct Figures {
    count: u64,
    min: f64,
    max: f64,
    /// Times [`SCALE`].
    total: f64,
    first: (SortKey, f64),
    last: (SortKey, f64),
    pub increase: f64,
    /// In value-seconds.
    integral: f64,
    held: i64,
    /// Gathered only for percentiles.
    numbers: Vec<f64>,
    has_summaries: bool,
}

impl Default for Figures {
    fn default() -> Self {
        Self {
            count: 0,
            min: f64::INFINITY,
            max: f64::NEG_INFINITY,
            total: 0.0,
            first: (SortKey { time: i64::MAX, pos: 0 }, 0.0),
            last: (SortKey { time: i64::MIN, pos: 0 }, 0.0),
            increase: 0.0,
            integral: 0.0,
            held: 0,
            numbers: Vec::new(),
            has_summaries: false,
        }
    }
}

impl Figures {
    /// Adds items in order of position. NaN stands for no number, and the first is one.
    fn add(&mut self, times: &[i64], positions: &[Pos], numbers: &[f64], is_sorted: bool) {
        let mut lanes = Lanes::default();
        let (whole, rest) = numbers.as_chunks::<LANES>();
        whole.iter().for_each(|numbers| lanes.add(numbers));
        lanes.add(&std::array::from_fn(|lane| rest.get(lane).copied().unwrap_or(f64::NAN)));
        self.count += lanes.counts.iter().sum::<f64>() as u64;
        self.min = lanes.least.into_iter().fold(self.min, f64::min);
        self.max = lanes.greatest.into_iter().fold(self.max, f64::max);
        self.total += lanes.totals.iter().sum::<f64>();

        let mut present = (0..numbers.len()).filter(|&index| !numbers[index].is_nan());
        let (first, last) = match is_sorted {
            true => (Some(0), present.next_back()),
            false => {
                (present.clone().min_by_key(|&index| times[index]), present.max_by_key(|&index| times[index]))
            }
        };
        let end = |index: usize| (SortKey { time: times[index], pos: positions[index] }, numbers[index]);
        self.widen(end(first.unwrap_or(0)), end(last.unwrap_or(0)));
    }

    fn widen(&mut self, first: (SortKey, f64), last: (SortKey, f64)) {
        self.first = if first.0 < self.first.0 { first } else { self.first };
        self.last = if last.0 > self.last.0 { last } else { self.last };
    }

    /// Adds what does not depend on the readings around it.
    pub fn add_summary(&mut self, summary: &Summary) {
        self.count += summary.count;
        self.min = self.min.min(summary.min);
        self.max = self.max.max(summary.max);
        self.total += summary.sum * SCALE;
        let [first, last] =
            [summary.first, summary.last].map(|end| (SortKey { time: end.time, pos: 0 }, end.value));
        self.widen(first, last);
        self.has_summaries = true;
    }

    pub fn add_held(&mut self, micros: i64, integral: f64) {
        self.held += micros;
        self.integral += integral;
    }

    fn into_bucket(mut self, start: i64, with: &[Statistic]) -> Bucket {
        let weighted_mean = (self.held > 0).then(|| self.integral / seconds(self.held));
        let mut bucket = Bucket::default();
        bucket.time = Time::from_micros(start);
        bucket.count = self.count;
        let basics = match self.count {
            0 => [weighted_mean.unwrap_or_default(); 4],
            count => [
                self.min,
                self.max,
                (self.total / count as f64 / SCALE).clamp(self.min, self.max),
                self.last.1,
            ],
        };
        // Adding zero drops the sign of -0, which rows and segments do not both keep.
        [bucket.min, bucket.max, bucket.mean, bucket.last] = basics.map(|number| number + 0.0);
        for statistic in with {
            let (field, number) = match statistic {
                Statistic::Sum => (&mut bucket.sum, Some(self.total / SCALE)),
                Statistic::First => (&mut bucket.first, (self.count > 0).then_some(self.first.1)),
                Statistic::Increase => (&mut bucket.increase, Some(self.increase)),
                Statistic::WeightedMean => (&mut bucket.weighted_mean, weighted_mean.or(Some(bucket.mean))),
                Statistic::Integral => (&mut bucket.integral, Some(self.integral / 3600.0)),
                Statistic::P50 => (&mut bucket.p50, self.percentile(0.5)),
                Statistic::P95 => (&mut bucket.p95, self.percentile(0.95)),
                _ => continue,
            };
            *field = number.filter(|number| number.is_finite()).map(|number| number + 0.0);
        }
        bucket
    }

    /// It lies on the line between the two nearest numbers.
    fn percentile(&mut self, share: f64) -> Option<f64> {
        let place = self.numbers.len().checked_sub(1).filter(|_| !self.has_summaries)? as f64 * share;
        let (_, &mut low, higher) = self.numbers.select_nth_unstable_by(place as usize, f64::total_cmp);
        let high = higher.iter().copied().reduce(f64::min).unwrap_or(low);
        Some(low + (high - low) * place.fract())
    }
}

/// The buckets of one series. Once it has too many, it takes no more.
pub(super) struct Buckets<'a> {
    grid: &'a Grid,
    by_start: BTreeMap<i64, usize>,
    figures: Vec<Figures>,
    /// One for each of the `figures`.
    spans: Vec<Range<i64>>,
    /// The bucket that was asked for last, and its place. Neighbours mostly share one.
    recent: (Range<i64>, usize),
}

impl<'a> Buckets<'a> {
    pub fn new(grid: &'a Grid) -> Self {
        Self { grid, by_start: BTreeMap::new(), figures: Vec::new(), spans: Vec::new(), recent: (0..0, 0) }
    }

    pub fn len(&self) -> usize {
        self.figures.len()
    }

    /// The bucket that holds a time, and where it ends.
    pub fn at(&mut self, time: i64) -> (&mut Figures, i64) {
        if !self.recent.0.contains(&time)
            && let Some(span) = self.spans.get(self.recent.1 + 1).filter(|span| span.contains(&time))
        {
            // Sensors that report together meet their buckets in the same order.
            self.recent = (span.clone(), self.recent.1 + 1);
        } else if !self.recent.0.contains(&time) {
            let span = self.grid.bucket_of(time);
            let next = self.figures.len();
            let place = if next > MAX_BUCKETS { 0 } else { *self.by_start.entry(span.start).or_insert(next) };
            self.figures.extend((place == next).then(Figures::default));
            self.spans.extend((place == next).then(|| span.clone()));
            self.recent = (span, place);
        }
        (&mut self.figures[self.recent.1], self.recent.0.end)
    }

    /// Returns how many numbers there were.
    pub fn add(
        &mut self,
        Points { times, positions, numbers, .. }: Points<'_>,
        for_percentiles: bool,
    ) -> u64 {
        let first_number =
            |from: usize| numbers[from..].iter().position(|number| !number.is_nan()).map(|n| from + n);
        let is_sorted = times.is_sorted();
        let mut added = 0;
        let mut next = first_number(0);
        while let Some(start) = next {
            self.at(times[start]);
            let (span, place) = &self.recent;
            // In sorted times, one of every eight tells of those before it.
            let eights = times[start..]
                .iter()
                .step_by(8)
                .skip(1)
                .take_while(|&&time| is_sorted && time < span.end)
                .count();
            let known = start + 8 * eights;
            let end = known + times[known..].iter().take_while(|time| span.contains(time)).count();
            let figures = &mut self.figures[*place];
            let before = figures.count;
            figures.add(&times[start..end], &positions[start..end], &numbers[start..end], is_sorted);
            added += figures.count - before;
            if for_percentiles {
                figures.numbers.extend(numbers[start..end].iter().filter(|number| !number.is_nan()));
            }
            next = first_number(end);
        }
        added
    }

    /// Counts a value as held for a span, in each bucket that the span touches.
    pub fn hold(&mut self, value: f64, mut span: Range<i64>) {
        while !span.is_empty() && self.len() <= MAX_BUCKETS {
            let (figures, end) = self.at(span.start);
            let micros = end.min(span.end) - span.start;
            figures.add_held(micros, value * seconds(micros));
            span.start = end;
        }
    }

    pub fn finish(mut self, with: &[Statistic]) -> Vec<Bucket> {
        let bucket =
            |(start, place): (i64, usize)| std::mem::take(&mut self.figures[place]).into_bucket(start, with);
        self.by_start.into_iter().map(bucket).collect()
    }
}
