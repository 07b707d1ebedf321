//! Latencies, and the result of a run.

use serde::Serialize;

/// A run is also summed up in this many equal parts, to show drift.
const PARTS: usize = 12;

/// Microseconds, in order of arrival.
#[derive(Default)]
pub struct Samples(Vec<u32>);

/// Milliseconds.
#[derive(Serialize)]
pub struct Percentiles {
    p50: f64,
    p90: f64,
    p99: f64,
    max: f64,
}

#[derive(Serialize)]
pub struct Latency {
    whole: Percentiles,
    parts: Vec<Percentiles>,
}

#[derive(Serialize)]
pub struct Outcome {
    /// From the first request until the last reply or event.
    pub seconds: f64,
    pub items: u64,
    pub events: u64,
    pub reply: Option<Latency>,
    pub event: Option<Latency>,
}

impl Percentiles {
    fn of(samples: &[u32]) -> Self {
        let mut sorted = samples.to_vec();
        sorted.sort_unstable();
        let at = |percent: usize| f64::from(sorted[(sorted.len() * percent).div_ceil(100) - 1]) / 1e3;
        Self { p50: at(50), p90: at(90), p99: at(99), max: at(100) }
    }
}

impl Samples {
    pub fn add(&mut self, micros: u64) {
        self.0.push(micros.try_into().unwrap_or(u32::MAX));
    }

    pub fn summary(&self) -> Option<Latency> {
        let parts = || self.0.chunks(self.0.len().div_ceil(PARTS)).map(Percentiles::of).collect();
        (!self.0.is_empty()).then(|| Latency { whole: Percentiles::of(&self.0), parts: parts() })
    }
}
