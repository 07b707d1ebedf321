//! Limits the connections, in all and for each account, so that the store never runs out of files.
//!
//! A connection counts for the account that last sent a request on it. Beyond the limit there are a few spare seats,
//! each good for one question about the store's health or for one refusal.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::http::problem::{Code, Problem};
use crate::model::Account;
use crate::service::Limits;

const SPARE_SEATS: usize = 64;
/// For the database, links, backups and the spare seats.
const OTHER_FILES: usize = 256;

pub(in crate::http) struct Seats {
    most: usize,
    most_per_account: usize,
    regular: Arc<Semaphore>,
    spare: Arc<Semaphore>,
    by_account: Mutex<HashMap<Account, usize>>,
}

/// Raises the limit on open files as far as is allowed, and returns it.
#[cfg(unix)]
fn most_files() -> usize {
    use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
    let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
    // macOS calls its maximum unlimited, and takes no more than some number.
    let raised = [maximum, Some(1 << 16), Some(10_240)].into_iter().flatten().find(|&wanted| {
        current.is_some_and(|current| wanted > current)
            && setrlimit(Resource::Nofile, Rlimit { current: Some(wanted), maximum }).is_ok()
    });
    raised.or(current).and_then(|files| files.try_into().ok()).unwrap_or(usize::MAX)
}

#[cfg(not(unix))]
fn most_files() -> usize {
    usize::MAX
}

impl Seats {
    pub fn new(limits: &Limits) -> Arc<Self> {
        let files = most_files();
        let most =
            limits.connections.get().min(files - OTHER_FILES.min(files / 2)).min(Semaphore::MAX_PERMITS);
        if most < limits.connections.get() {
            tracing::info!("taking at most {most} connections, because the limit on open files is {files}");
        }
        metrics::gauge!("ctxstore_http_connections_limit").set(most as f64);
        Arc::new(Self {
            most,
            // One account never gets them all.
            most_per_account: limits.connections_per_account.get().min(most - most / 8),
            regular: Arc::new(Semaphore::new(most)),
            spare: Arc::new(Semaphore::new(SPARE_SEATS)),
            by_account: Mutex::default(),
        })
    }

    /// `None` if even the spare seats are taken.
    pub fn take(self: &Arc<Self>) -> Option<Arc<Seat>> {
        let regular = self.regular.clone().try_acquire_owned().ok();
        let is_spare = regular.is_none();
        let permit = regular.or_else(|| self.spare.clone().try_acquire_owned().ok())?;
        metrics::gauge!("ctxstore_http_connections").increment(1);
        Some(Arc::new(Seat { seats: self.clone(), account: Mutex::default(), is_spare, _permit: permit }))
    }

    pub fn refusal(&self) -> Problem {
        metrics::counter!("ctxstore_http_connections_refused_total").increment(1);
        let detail = format!("the store has its limit of {} connections; try again shortly", self.most);
        Problem::new(Code::Unavailable, detail)
    }

    fn leave(&self, account: Option<Account>) {
        let Some(account) = account else { return };
        let mut by_account = self.by_account.lock();
        match by_account.get_mut(&account) {
            Some(count) if *count > 1 => *count -= 1,
            _ => drop(by_account.remove(&account)),
        }
    }
}

/// One connection's place. Each of its requests carries it.
pub(in crate::http) struct Seat {
    pub seats: Arc<Seats>,
    account: Mutex<Option<Account>>,
    pub is_spare: bool,
    _permit: OwnedSemaphorePermit,
}

impl Seat {
    /// Counts the connection for the account, unless that has too many.
    pub fn claim(&self, account: &Account) -> Result<(), Problem> {
        let mut own = self.account.lock();
        if own.as_ref() == Some(account) {
            return Ok(());
        }
        self.seats.leave(own.take());
        let mut by_account = self.seats.by_account.lock();
        let count = by_account.entry(account.clone()).or_default();
        if *count >= self.seats.most_per_account {
            metrics::counter!("ctxstore_http_connections_refused_total").increment(1);
            let detail = format!(
                "{} has its limit of {count} connections; close some, or reuse them",
                account.as_str()
            );
            return Err(Problem::new(Code::RateLimited, detail).closing());
        }
        *count += 1;
        *own = Some(account.clone());
        Ok(())
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.seats.leave(self.account.get_mut().take());
        metrics::gauge!("ctxstore_http_connections").decrement(1);
    }
}
