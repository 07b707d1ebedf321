//! The figures that depend on the order of one node's readings: `increase`, `weighted_mean` and `integral`.

use std::collections::VecDeque;
use std::ops::Range;

use super::figures::Buckets;
use crate::model::{Holding, Reading, Summary};

/// How many gaps show which is usual.
const SAMPLED_GAPS: usize = 1000;

/// What a node has next to the range that was asked for.
#[derive(Default)]
pub(super) struct Surroundings {
    /// The last few readings or the last summary before it, oldest first.
    pub before: Vec<Summary>,
    /// The time of the first reading after it.
    pub after: Option<i64>,
}

/// What was odd about a node's readings.
#[derive(Default)]
pub(super) struct Oddities {
    pub outages: usize,
    /// The microseconds of the range that they took, and the longest gap that is none.
    pub outage_micros: i64,
    pub longest_gap: i64,
    /// When a counter first jumped, only to be back with the next reading.
    pub glitch: Option<i64>,
}

pub(super) struct Sequence {
    range: Range<i64>,
    /// Whether values are to be held.
    holds: bool,
    max_gap: Option<i64>,
    surroundings: Surroundings,
    /// Those in the range that have not been added, in order.
    summaries: VecDeque<Summary>,
    /// Set by the first readings.
    holding: Option<Holding>,
    /// The last reading so far, and the counter's peak.
    previous: Option<(Reading, f64)>,
    /// The peak before the last reading.
    earlier_peak: Option<f64>,
    oddities: Oddities,
}

impl Sequence {
    pub fn new(
        range: Range<i64>,
        holds: bool,
        max_gap: Option<i64>,
        surroundings: Surroundings,
        mut summaries: Vec<Summary>,
    ) -> Self {
        summaries.sort_by_key(|summary| summary.first.time);
        Self {
            range,
            holds,
            max_gap,
            previous: surroundings.before.iter().fold(None, |previous, next| {
                Some((next.last, previous.map_or(next.peak, |(_, peak)| next.rise_from(peak).1)))
            }),
            surroundings,
            summaries: summaries.into(),
            holding: None,
            earlier_peak: None,
            oddities: Oddities::default(),
        }
    }

    fn holding(&mut self, readings: &[Reading]) -> Holding {
        *self.holding.get_or_insert_with(|| {
            let known = self.surroundings.before.iter().chain(&self.summaries).copied();
            let sample: Vec<_> =
                known.chain(readings.iter().copied().map(Summary::from)).take(SAMPLED_GAPS).collect();
            let between = sample.windows(2).map(|pair| pair[1].first.time - pair[0].last.time);
            Holding::new(between.chain(sample.iter().filter_map(Summary::mean_gap)).collect(), self.max_gap)
        })
    }

    /// Adds the next readings, with the summaries that come before them.
    pub fn add(&mut self, readings: &[Reading], buckets: &mut Buckets<'_>) {
        let holding = self.holding(readings);
        for &reading in readings {
            while let Some(summary) =
                self.summaries.pop_front_if(|summary| summary.first.time <= reading.time)
            {
                self.advance(&summary, holding, buckets);
            }
            self.advance(&reading.into(), holding, buckets);
        }
    }

    fn advance(&mut self, next: &Summary, holding: Holding, buckets: &mut Buckets<'_>) {
        let (rise, peak) = match self.previous {
            // A late reading that has not joined its summary yet would look like a reset.
            Some((previous, _)) if next.first.time < previous.time => return,
            Some((previous, peak)) => {
                self.hold(previous, next.first.time, holding, buckets);
                if self.earlier_peak.is_some_and(|earlier| is_glitch(earlier, previous, next.first.value)) {
                    self.oddities.glitch.get_or_insert(previous.time);
                }
                self.earlier_peak = (next.count == 1).then_some(peak);
                next.rise_from(peak)
            }
            None => (next.increase, next.peak),
        };
        let (figures, _) = buckets.at(next.first.time);
        figures.increase += rise;
        figures.add_held(next.held, next.integral);
        self.previous = Some((next.last, peak));
    }

    fn hold(&mut self, reading: Reading, next: i64, holding: Holding, buckets: &mut Buckets<'_>) {
        if !self.holds {
            return;
        }
        let end = reading.time + holding.of(next - reading.time);
        buckets.hold(reading.value, reading.time.max(self.range.start)..end.min(self.range.end));
        let missed = next.min(self.range.end) - end.max(self.range.start);
        if missed > 0 {
            self.oddities.outages += 1;
            self.oddities.outage_micros += missed;
            self.oddities.longest_gap = holding.longest;
        }
    }

    /// The last reading holds until the next one after the range, or until `now`.
    pub fn finish(mut self, now: i64, buckets: &mut Buckets<'_>) -> Oddities {
        let holding = self.holding(&[]);
        while let Some(summary) = self.summaries.pop_front() {
            self.advance(&summary, holding, buckets);
        }
        if let Some((last, _)) = self.previous.filter(|(last, _)| last.time < now) {
            // A sensor that has stopped is not said to have an outage in a range without end.
            let is_open_ended = self.surroundings.after.is_none() && self.range.end > now;
            let before = (self.oddities.outages, self.oddities.outage_micros);
            self.hold(last, self.surroundings.after.map_or(now, |after| after.min(now)), holding, buckets);
            if is_open_ended {
                (self.oddities.outages, self.oddities.outage_micros) = before;
            }
        }
        self.oddities
    }
}

/// Whether a counter's reading is far off, up or down, while the next goes on from the peak before it.
fn is_glitch(earlier_peak: f64, reading: Reading, next: f64) -> bool {
    const FAR: f64 = 0.01;
    next >= earlier_peak
        && (Summary::from(reading).resets(earlier_peak) || reading.value - next > FAR * reading.value.abs())
}
