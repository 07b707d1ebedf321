//! Applies `keep` and `keep_raw`, in the background and for `compact`.
//!
//! What it remembers only saves work. After a restart it looks at every leaf once.

use std::collections::HashMap;
use std::time::Duration;

use ctxstore_schema::{NodeName, Time};
use tokio::time::{Instant, sleep};

use super::removal::{Reason, Removal};
use crate::model::{Keeping, NodeCounters, NodeId, Pos, State};
use crate::service::{Error, ErrorKind, Result, Service};
use crate::store::{ItemStore, Order, Range, Selection, TimeRange};

const TICK: Duration = Duration::from_secs(2);
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(60);

/// A leaf's settings and last position at some time.
#[derive(Clone, Copy)]
struct Visit {
    keeping: Keeping,
    time: Time,
    last_pos: Pos,
}

impl Visit {
    fn is_due_after(&self, before: &Self, counters: &NodeCounters) -> bool {
        let keeping = self.keeping;
        // An item outlives `keep` by a hundredth of it, and an hour at most.
        let slack = keeping.keep.map(|seconds| Duration::from_secs((seconds / 100).min(3600)));
        let is_short =
            keeping.keep_raw.is_some_and(|seconds| seconds < NodeCounters::LATE as u64 / 1_000_000);
        keeping != before.keeping
            || self.time < before.time
            || counters.late_pos > before.last_pos
            || (is_short && self.last_pos > before.last_pos)
            || slack.is_some_and(|slack| self.time.since(before.time) >= slack)
            || keeping.summarizes_before(self.time) != keeping.summarizes_before(before.time)
    }
}

/// What applying the settings has done.
#[derive(Default)]
pub(crate) struct Tidied {
    pub removed: u64,
    pub summarized: u64,
    /// The leaves that had to be left, and why.
    pub faults: Vec<(NodeName, Error)>,
    /// Whether nothing was done, because the clock may be wrong.
    pub is_held: bool,
}

/// Runs on the instance that does the housekeeping.
pub(in crate::service) async fn run(service: &Service) {
    let mut visits = HashMap::new();
    let mut reported = None::<Instant>;
    loop {
        sleep(TICK).await;
        let tidied = round(service, &mut visits).await;
        if let Some((leaf, error)) = tidied.faults.first()
            && reported.is_none_or(|at| at.elapsed() >= PAUSE_AFTER_FAILURE)
        {
            tracing::warn!("cannot apply keep and keep_raw to {leaf}: {error}");
            reported = Some(Instant::now());
        }
    }
}

impl Service {
    /// Applies `keep` and `keep_raw` to all leaves now.
    pub async fn apply_keep_settings(&self) -> Tidied {
        round(self, &mut HashMap::new()).await
    }
}

async fn round(service: &Service, visits: &mut HashMap<NodeId, Visit>) -> Tidied {
    let state = service.state();
    let mut tidied =
        Tidied { is_held: !service.0.clock.is_trusted(&state, Time::now()), ..Tidied::default() };
    if tidied.is_held {
        return tidied;
    }
    let earlier = std::mem::take(visits);
    let leaves: Vec<_> = state.catalog.leaves_with_keep_settings().collect();
    for leaf in leaves {
        let counters = state.counters(leaf.id);
        let keeping = Keeping::of(&state.catalog, leaf);
        let visit = Visit { keeping, time: Time::now(), last_pos: counters.last_pos };
        let before = earlier.get(&leaf.id);
        if let Some(before) = before.filter(|before| !visit.is_due_after(before, counters)) {
            visits.insert(leaf.id, *before);
            continue;
        }
        match tidy(service, &state, leaf.id, visit, before, &mut tidied).await {
            Ok(()) => drop(visits.insert(leaf.id, visit)),
            Err(error) if error.kind == ErrorKind::Ended => {}
            Err(error) => tidied.faults.push((leaf.name.clone(), error)),
        }
    }
    tidied
}

async fn tidy(
    service: &Service,
    state: &State,
    leaf: NodeId,
    visit: Visit,
    before: Option<&Visit>,
    tidied: &mut Tidied,
) -> Result<()> {
    let Visit { keeping, time: now, .. } = visit;
    let removal = |since, until, reason| Removal {
        service,
        leaf,
        time_range: TimeRange::new(since, Some(until)),
        filter: None,
        reason,
    };
    if let Some(until) = keeping.removes_before(now) {
        let removal = removal(None, until, Reason::Keep(keeping));
        removal.remove_summaries().await?;
        tidied.removed += removal.remove_items().await?;
    }
    if let Some(until) = keeping.summarizes_before(now) {
        // Items that are no readings stay, and need not be looked at again.
        let since = match before.filter(|before| before.keeping == keeping) {
            Some(before) => {
                let late = earliest_after(service, state, leaf, before.last_pos).await?;
                keeping.summarizes_before(before.time).into_iter().chain(late).min()
            }
            None => None,
        };
        tidied.summarized += removal(since, until, Reason::KeepRaw(keeping)).remove_items().await?;
    }
    Ok(())
}

/// The earliest time of the leaf's items after a position.
async fn earliest_after(service: &Service, state: &State, leaf: NodeId, above: Pos) -> Result<Option<Time>> {
    let new = Selection { node: leaf, above, ..Selection::default() };
    let earliest = Range { order: Order::Observation, ..Range::oldest(1) };
    let found = service.store().searcher().await?.items_in_order(&state.catalog, &new, earliest).await?;
    Ok(found.first().map(|entry| entry.item.time))
}
