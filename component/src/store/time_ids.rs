//! Row ids that are made of the time, so that no counter has to be shared between processes.

use std::sync::atomic::{AtomicI64, Ordering};

use ctxstore_schema::Time;

/// Each id takes one of its microsecond's at random, which keeps processes apart.
const IDS_PER_MICROSECOND: i64 = 1024;

/// The last microsecond that was used.
pub(super) struct TimeIds(AtomicI64);

impl TimeIds {
    pub const fn new() -> Self {
        Self(AtomicI64::new(0))
    }

    /// Ids that are made one after another rise, even within a microsecond.
    pub fn next(&self, time: Time) -> i64 {
        let after = |last: i64| time.micros().max(last + 1);
        let micros = after(self.0.update(Ordering::Relaxed, Ordering::Relaxed, after));
        Self::first_at(Time::from_micros(micros)).saturating_add(rand::random_range(0..IDS_PER_MICROSECOND))
    }

    pub fn first_at(time: Time) -> i64 {
        time.micros().saturating_mul(IDS_PER_MICROSECOND)
    }
}
