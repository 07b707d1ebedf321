//! What the way to an XMPP subscriber carries. Another server may read as little as 30 kB a second, and all that is
//! sent ahead delays the replies to the subscriber's own requests.

use std::time::Duration;

const FEWEST_BYTES: usize = 8 * 1024;
const FIRST_BYTES: usize = 128 * 1024;
const MOST_BYTES: usize = 4 * 1024 * 1024;
/// Deliveries should not queue for longer than this.
const TOO_LONG: Duration = Duration::from_secs(5);
/// The bytes a second that a link is given time for, before anything is sent again.
const SLOWEST_RATE: f64 = 10_000.0;

#[derive(Clone, Copy)]
pub(super) struct LinkPace {
    /// No delivery starts while this many bytes are unacknowledged.
    pub bytes: usize,
    /// How long the last acknowledgement took.
    round_trip: Duration,
}

impl Default for LinkPace {
    fn default() -> Self {
        Self { bytes: FIRST_BYTES, round_trip: Duration::ZERO }
    }
}

impl LinkPace {
    /// `freed` of the `load` bytes in flight were acknowledged, the last of them after `waited`.
    pub fn acknowledged(&mut self, freed: usize, load: usize, waited: Duration) {
        self.round_trip = waited;
        if waited > TOO_LONG {
            self.bytes = self.bytes.saturating_sub(freed / 2).max(FEWEST_BYTES);
        } else if waited < TOO_LONG / 3 && load >= self.bytes {
            self.bytes = (self.bytes + freed).min(MOST_BYTES);
        }
    }

    pub fn unanswered(&mut self) {
        self.bytes = (self.bytes.min(FIRST_BYTES) / 2).max(FEWEST_BYTES);
        self.round_trip = Duration::ZERO;
    }

    /// How much longer than usual to wait for an acknowledgement, with `load` bytes in flight.
    pub fn patience(&self, load: usize) -> Duration {
        Duration::from_secs_f64(load.min(2 * FIRST_BYTES) as f64 / SLOWEST_RATE).max(self.round_trip)
    }
}
