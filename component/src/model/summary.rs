//! What is kept of the readings of one span of time, and the arithmetic that needs readings in order.
//!
//! A series and `keep_raw` both use this, so a history gives the same figures before and after it is summarised.

const SECOND: f64 = 1e6;
const HOUR: i64 = 3_600_000_000;
/// A gap of more than this many usual ones is an outage.
const GAPS_IN_AN_OUTAGE: i64 = 5;
/// A counter that falls by no more than this share has not been reset.
const JITTER: f64 = 0.1;

/// A number and when it was observed, in microseconds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Reading {
    pub time: i64,
    pub value: f64,
}

/// One attribute of one node's readings in a span of time. It covers at least one.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Summary {
    pub count: u64,
    pub min: f64,
    pub max: f64,
    pub sum: f64,
    pub first: Reading,
    pub last: Reading,
    /// How much it rose from `first` on, as a counter.
    pub increase: f64,
    /// The counter's highest value since its last reset. Jitter is measured from here, so that it adds nothing.
    pub peak: f64,
    /// The microseconds from `first` to `last`, less outages.
    pub held: i64,
    /// Each value times the seconds that it held.
    pub integral: f64,
}

impl From<Reading> for Summary {
    fn from(reading: Reading) -> Self {
        let value = reading.value;
        Self {
            count: 1,
            min: value,
            max: value,
            sum: value,
            first: reading,
            last: reading,
            increase: 0.0,
            peak: value,
            held: 0,
            integral: 0.0,
        }
    }
}

impl Summary {
    /// The mean time between its readings, if it has several.
    pub fn mean_gap(&self) -> Option<i64> {
        (self.count > 1).then(|| self.held / (self.count as i64 - 1))
    }

    /// Whether a counter that stood at `peak` was reset on the way to these readings.
    pub fn resets(&self, peak: f64) -> bool {
        peak - self.first.value > JITTER * peak.abs()
    }

    /// How much a counter that stood at `peak` rose up to the last of these readings, and its peak then.
    pub fn rise_from(&self, peak: f64) -> (f64, f64) {
        let step = self.first.value - peak;
        if self.resets(peak) {
            (self.first.value.max(0.0) + self.increase, self.peak)
        } else if step + self.increase >= 0.0 || self.peak < self.first.value {
            ((step + self.increase).max(0.0), self.peak)
        } else {
            (0.0, peak)
        }
    }

    /// Adds other readings. If they lie between its own, `increase` and `integral` can only be estimated.
    pub fn join(&mut self, other: &Self, holding: Holding) {
        let (early, late) =
            if other.first.time < self.first.time { (*other, *self) } else { (*self, *other) };
        *self = Self {
            count: early.count + late.count,
            min: early.min.min(late.min),
            max: early.max.max(late.max),
            sum: early.sum + late.sum,
            last: if late.last.time >= early.last.time { late.last } else { early.last },
            ..early
        };
        if late.first.time >= early.last.time {
            let (rise, peak) = late.rise_from(early.peak);
            let between = holding.of(late.first.time - early.last.time);
            self.increase += rise;
            self.peak = peak;
            self.held += between + late.held;
            self.integral += early.last.value * seconds(between) + late.integral;
            return;
        }
        if late.last.time > early.last.time {
            let (rise, peak) = Self::from(late.last).rise_from(early.peak);
            self.increase += rise;
            self.peak = peak;
        }
        let span = self.last.time - self.first.time;
        self.held = if span <= holding.longest { span } else { span.min(early.held + late.held) };
        let share = |part: &Self| part.weighted_mean() * part.count as f64 / self.count as f64;
        self.integral = (share(&early) + share(&late)) * seconds(self.held);
    }

    fn weighted_mean(&self) -> f64 {
        if self.held > 0 { self.integral / seconds(self.held) } else { self.sum / self.count as f64 }
    }
}

pub(crate) fn seconds(micros: i64) -> f64 {
    micros as f64 / SECOND
}

/// How long a node's readings hold, in microseconds.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Holding {
    /// A longer gap is an outage.
    pub longest: i64,
    /// The reading before an outage stands for one usual gap, as the others do.
    usual: i64,
}

impl Holding {
    /// From some gaps between the node's readings, and the longest gap if somebody has stated it.
    pub fn new(mut gaps: Vec<i64>, longest: Option<i64>) -> Self {
        gaps.retain(|&gap| gap > 0);
        let middle = gaps.len().checked_sub(1).map(|last| last / 2);
        let usual = middle.map_or(0, |middle| *gaps.select_nth_unstable(middle).1);
        let longest = longest.unwrap_or(HOUR.max(GAPS_IN_AN_OUTAGE * usual));
        Self { longest, usual: usual.min(longest) }
    }

    /// How long a reading holds if the next comes after this gap.
    pub fn of(self, gap: i64) -> i64 {
        if gap <= self.longest { gap } else { self.usual }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    const MINUTE: i64 = 60_000_000;

    fn summary(first_minute: usize, values: &[f64]) -> Summary {
        let reading = |(&value, minute): (&f64, i64)| Summary::from(Reading { time: minute * MINUTE, value });
        values.iter().zip(first_minute as i64..).map(reading).reduce(joined).unwrap()
    }

    fn joined(mut one: Summary, other: Summary) -> Summary {
        one.join(&other, Holding::new(vec![MINUTE], None));
        one
    }

    #[test]
    fn jitter_adds_nothing_and_a_reset_counts_from_zero() {
        assert_eq!(summary(0, &[100.0, 99.0, 100.0, 99.5, 101.0]).increase, 1.0);
        assert_eq!(summary(0, &[100.0, 102.0, 3.0, 5.0]).increase, 7.0);
    }

    #[test]
    fn a_reading_before_an_outage_holds_for_one_usual_gap() {
        let both = joined(summary(0, &[60.0, 60.0]), summary(600, &[30.0, 0.0]));
        assert_eq!((both.held, both.integral), (3 * MINUTE, 150.0 * 60.0));
    }

    #[test]
    fn a_late_reading_between_others_is_no_reset() {
        let both = joined(summary(0, &[10.0, 50.0, 90.0]), summary(1, &[50.0]));
        assert_eq!((both.count, both.sum, both.increase, both.last.value), (4, 200.0, 80.0, 90.0));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn two_halves_join_to_the_whole_in_either_order(steps in prop::collection::vec(-2..5, 2..20), cut: prop::sample::Index) {
            let values: Vec<f64> = steps.iter().scan(1000, |level, step| { *level += step; Some(f64::from(*level)) }).collect();
            let cut = 1 + cut.index(values.len() - 1);
            let (early, late) = (summary(0, &values[..cut]), summary(cut, &values[cut..]));
            prop_assert_eq!(joined(early, late), summary(0, &values));
            prop_assert_eq!(joined(late, early), summary(0, &values));
        }
    }
}
