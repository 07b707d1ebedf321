//! How much to send at once. A server that throttles its clients answers nothing while it works off what it has
//! read, and that silence must not look like a dead link.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

const FEWEST_BYTES: usize = 2 * 1024;
const FIRST_BYTES: usize = 8 * 1024;
const MOST_BYTES: usize = 4 * 1024 * 1024;

/// The bytes of requests that may await their replies. It outlasts a connection.
pub(crate) struct Pace(AtomicUsize);

impl Default for Pace {
    fn default() -> Self {
        Self(FIRST_BYTES.into())
    }
}

impl Pace {
    pub fn bytes(&self) -> usize {
        self.0.load(Ordering::Relaxed)
    }

    /// Learns from a request that waited so long, and made `load` bytes with those before it.
    pub fn observe(&self, load: usize, waited: Duration, keepalive: Duration) {
        let too_long = (keepalive / 4).max(Duration::from_secs(1));
        let bytes = self.bytes();
        let next = if waited > too_long {
            bytes.min((load as f64 * too_long.div_duration_f64(waited)) as usize)
        } else if waited < too_long / 3 && 2 * load > bytes {
            // Slowly, because a throttle lets a first burst through.
            bytes + bytes / 4
        } else {
            bytes
        };
        self.0.store(next.clamp(FEWEST_BYTES, MOST_BYTES), Ordering::Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_settles_at_what_the_link_carries_in_a_part_of_the_keepalive() {
        let pace = Pace::default();
        let settle = |bytes_a_second: f64| {
            for _ in 0..50 {
                let load = pace.bytes();
                pace.observe(
                    load,
                    Duration::from_secs_f64(load as f64 / bytes_a_second),
                    Duration::from_secs(10),
                );
            }
            pace.bytes()
        };
        assert_eq!(settle(1e8), MOST_BYTES);
        assert!((7000..=7500).contains(&settle(3000.0)));
    }
}
