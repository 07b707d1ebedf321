//! Noticing that the store's clock has jumped far ahead, and holding retention until it may have been set right.
//!
//! Expired items stay hidden meanwhile. They are served again if the clock returns.

use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

use ctxstore_schema::{Time, span};

use super::{Result, Service};
use crate::model::{Account, Record, State};

const DAY: Duration = Duration::from_secs(86_400);
const TICK: Duration = Duration::from_secs(1);
/// More than this between two looks at the clock is a jump.
const JUMP: Duration = DAY;
/// At a start there is only the last publish to compare with, and the store may have been off.
const JUMP_AT_START: Duration = Duration::from_secs(7 * 86_400);
const HOLD: Duration = DAY;

/// The latest time that this instance would believe, in microseconds.
pub(super) struct Clock(AtomicI64);

impl Clock {
    pub fn at_start(state: &State) -> Self {
        let publishes = state.all_counters().filter(|(_, counters)| counters.last_seq > 0);
        let last_known = publishes
            .map(|(_, counters)| Time::from_micros(counters.last_published))
            .chain(state.clock_jump)
            .max();
        Self(last_known.unwrap_or_else(Time::now).plus(JUMP_AT_START).micros().into())
    }

    fn has_jumped_to(&self, now: Time) -> bool {
        now.micros() > self.0.load(Ordering::Relaxed)
    }

    /// Whether what is too old at this time may be removed.
    pub fn is_trusted(&self, state: &State, now: Time) -> bool {
        !self.has_jumped_to(now)
            && state.clock_jump.is_none_or(|jump| !(jump..jump.plus(HOLD)).contains(&now))
    }
}

pub(super) async fn watch(service: Service) {
    loop {
        // If the jump cannot be recorded, it is found again.
        let _ = look(&service).await;
        tokio::time::sleep(TICK).await;
    }
}

async fn look(service: &Service) -> Result<()> {
    let now = Time::now();
    if service.0.clock.has_jumped_to(now) {
        let record = service.edit(&Account::default(), move |tx| {
            tx.put(Record::ClockJump(now));
            Ok(())
        });
        record.await?;
        tracing::warn!(
            "the clock has jumped ahead to {now}, or the store was off for long. In case the clock is wrong, \
             nothing is removed for its age during the next {}",
            span::spell(HOLD)
        );
    }
    service.0.clock.0.store(now.plus(JUMP).micros(), Ordering::Relaxed);
    Ok(())
}
