//! Keeps ejabberd from banning the store's address, and with it every client on that machine.
//!
//! Its `mod_fail2ban` counts an address's failed logins and bans at the twentieth. A login that succeeds clears
//! the count. Otherwise it lapses an hour after the last failure, at a sweep that comes every half hour.

use std::time::{Duration, Instant};

use jid::BareJid;

const MOST: usize = 18;
/// The rest are kept for accounts that have not failed yet, whose success clears the count.
const MOST_FOR_REPEATS: usize = 10;
const MEMORY: Duration = Duration::from_secs(90 * 60);

/// The failures since the last success.
#[derive(Default)]
pub(in crate::http) struct Failures(Vec<(BareJid, Instant)>);

impl Failures {
    /// Counts an attempt as failed until it has succeeded; or says how long to wait.
    pub fn begin(&mut self, account: &BareJid, now: Instant) -> Result<(), Duration> {
        let wait =
            self.0.last().map_or(Duration::ZERO, |(_, at)| (*at + MEMORY).saturating_duration_since(now));
        if wait.is_zero() {
            self.0.clear();
        }
        let is_repeat = self.0.iter().any(|(failed, _)| failed == account);
        if self.0.len() >= if is_repeat { MOST_FOR_REPEATS } else { MOST } {
            return Err(wait);
        }
        self.0.push((account.clone(), now));
        Ok(())
    }

    pub fn succeeded(&mut self) {
        self.0.clear();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_guesser_leaves_room_for_others_and_the_count_lapses() {
        let account = |n: usize| format!("user{n}@localhost").parse().unwrap();
        let mut failures = Failures::default();
        let now = Instant::now();
        assert_eq!((0..30).filter(|_| failures.begin(&account(0), now).is_ok()).count(), MOST_FOR_REPEATS);
        assert_eq!(
            (1..30).filter(|&n| failures.begin(&account(n), now).is_ok()).count(),
            MOST - MOST_FOR_REPEATS
        );
        assert_eq!(failures.begin(&account(99), now + MEMORY / 3), Err(MEMORY * 2 / 3));
        assert_eq!(failures.begin(&account(0), now + MEMORY), Ok(()));
    }
}
