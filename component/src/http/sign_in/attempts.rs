//! Limits the guessing of passwords.

use std::collections::VecDeque;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use jid::BareJid;
use parking_lot::Mutex;

const WINDOW: Duration = Duration::from_secs(60);
const PER_ACCOUNT: usize = 5;
const PER_ADDRESS: usize = 30;
const IN_ALL: usize = 300;

/// The attempts of the last minute that have not succeeded, oldest first.
#[derive(Default)]
pub(in crate::http) struct Attempts(Mutex<VecDeque<Attempt>>);

struct Attempt {
    at: Instant,
    account: BareJid,
    address: IpAddr,
}

impl Attempts {
    /// Counts an attempt before it is checked, so that parallel ones count too; or says how long to wait.
    pub fn begin(&self, account: &BareJid, address: IpAddr, now: Instant) -> Result<(), Duration> {
        let mut recent = self.0.lock();
        recent.retain(|attempt| now < attempt.at + WINDOW);
        let wait = |limit: usize, counts: &dyn Fn(&&Attempt) -> bool| {
            recent.iter().rev().filter(counts).nth(limit - 1).map(|attempt| attempt.at + WINDOW - now)
        };
        let waits = [
            wait(PER_ACCOUNT, &|attempt| attempt.account == *account),
            wait(PER_ADDRESS, &|attempt| attempt.address == address),
            wait(IN_ALL, &|_| true),
        ];
        if let Some(wait) = waits.into_iter().flatten().max() {
            return Err(wait);
        }
        recent.push_back(Attempt { at: now, account: account.clone(), address });
        Ok(())
    }

    pub fn succeeded(&self, account: &BareJid, address: IpAddr) {
        self.0.lock().retain(|attempt| attempt.account != *account || attempt.address != address);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn account(n: usize) -> BareJid {
        format!("user{n}@localhost").parse().unwrap()
    }

    #[test]
    fn an_account_waits_until_its_oldest_failure_is_a_minute_old() {
        let attempts = Attempts::default();
        let start = Instant::now();
        let from = |n: u8, seconds| {
            attempts.begin(&account(0), [127, 0, 0, n].into(), start + Duration::from_secs(seconds))
        };
        (0..5).for_each(|n| from(n, n.into()).unwrap());
        assert_eq!(from(9, 20), Err(Duration::from_secs(40)));
        assert_eq!(from(9, 60), Ok(()));
    }

    #[test]
    fn an_address_cannot_try_account_after_account() {
        let attempts = Attempts::default();
        let now = Instant::now();
        let address = [127, 0, 0, 1].into();
        (0..PER_ADDRESS).for_each(|n| attempts.begin(&account(n), address, now).unwrap());
        assert!(attempts.begin(&account(99), address, now).is_err());
        attempts.succeeded(&account(0), address);
        assert!(attempts.begin(&account(99), address, now).is_ok());
    }
}
