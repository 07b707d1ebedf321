//! Pauses between attempts that keep failing. Not part of the stable interface.

use std::time::Duration;

/// A pause that doubles with each failure, up to a limit. It does no waiting itself.
#[derive(Clone, Copy, Debug)]
pub struct Backoff {
    first: Duration,
    longest: Duration,
    current: Duration,
}

impl Backoff {
    /// The pauses begin at `first` and never exceed `longest`.
    pub const fn new(first: Duration, longest: Duration) -> Self {
        Self { first, longest, current: first }
    }

    /// The pause that [`Backoff::next_pause`] will give.
    pub fn current(&self) -> Duration {
        self.current.min(self.longest)
    }

    /// Notes a failure, and returns how long to wait before the next attempt.
    pub fn next_pause(&mut self) -> Duration {
        let pause = self.current();
        self.current = pause.saturating_mul(2);
        pause
    }

    /// Whether there has been a failure since the start or the last reset.
    pub fn has_failed(&self) -> bool {
        self.current != self.first
    }

    /// Notes a success: the next pause is the first again.
    pub fn reset(&mut self) {
        self.current = self.first;
    }

    /// Changes the limit, for failures of a kind that takes longer to mend.
    pub fn set_longest(&mut self, longest: Duration) {
        self.longest = longest;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pauses_double_up_to_the_limit_and_start_over_after_a_success() {
        let mut backoff = Backoff::new(Duration::from_secs(1), Duration::from_secs(5));
        assert!(!backoff.has_failed());
        assert_eq!([(); 5].map(|()| backoff.next_pause().as_secs()), [1, 2, 4, 5, 5]);
        assert!(backoff.has_failed());

        backoff.set_longest(Duration::from_secs(30));
        assert_eq!([(); 3].map(|()| backoff.next_pause().as_secs()), [10, 20, 30]);

        backoff.reset();
        assert_eq!(backoff.next_pause().as_secs(), 1);
    }
}
