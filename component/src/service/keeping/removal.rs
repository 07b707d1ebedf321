//! Removing a leaf's items and summaries of a range of time, step by step.

use std::sync::Arc;
use std::time::Instant;

use ctxstore_schema::{Filter, Time};

use super::summarize::{self, SummaryRemoval};
use crate::model::{Account, Entry, EventKind, Keeping, Node, NodeId};
use crate::service::retention::ROWS_AT_ONCE;
use crate::service::{Action, Actor, Command, ErrorKind, Result, Service, Tx};
use crate::store::{Budget, Criteria, ItemSearch, ItemStore, SearchScope, SortKey, TimeRange};

/// Publishers wait while one command removes its items.
const ITEMS_AT_ONCE: usize = 2048;
const COST: usize = 1 << 20;

/// Why items go. Each command checks that this still holds.
#[derive(Clone)]
pub(super) enum Reason {
    Keep(Keeping),
    KeepRaw(Keeping),
    Asked(Arc<Actor>),
}

impl Reason {
    fn check(&self, tx: &Tx<'_>, node: &Node) -> Result<()> {
        match self {
            Self::Asked(actor) => tx.access().check(actor, node, Action::EditOthers),
            Self::Keep(keeping) | Self::KeepRaw(keeping)
                if *keeping == Keeping::of(&tx.state.catalog, node) && tx.clock_is_trusted() =>
            {
                Ok(())
            }
            _ => Err(ErrorKind::Ended.because("the settings or the clock have changed")),
        }
    }

    fn account(&self) -> Account {
        if let Self::Asked(actor) = self { actor.account.clone() } else { Account::default() }
    }
}

/// Some items of one leaf that are to go.
pub(super) struct Removal<'a> {
    pub service: &'a Service,
    pub leaf: NodeId,
    pub time_range: TimeRange,
    pub filter: Option<&'a Filter>,
    pub reason: Reason,
}

impl Removal<'_> {
    /// Returns how many it removed.
    pub async fn remove_items(mut self) -> Result<u64> {
        let service = self.service;
        let summarizes = matches!(self.reason, Reason::KeepRaw(_));
        let mut removed = 0;
        loop {
            let mut entries = self.next_entries().await?;
            let is_last = entries.len() < ITEMS_AT_ONCE;
            self.time_range.after = entries.last().map(|last| SortKey::from(&**last));
            entries.retain(|entry| !summarizes || summarize::is_reading(entry));
            if !entries.is_empty() {
                let no_questions = if summarizes { Some(service.0.summarizing.write().await) } else { None };
                let began = (service.state().head.batch, Instant::now());
                let command = RemoveItems { leaf: self.leaf, entries, reason: self.reason.clone() };
                removed += service.submit(&self.reason.account(), command).await?;
                drop(no_questions);
                // While others write, they get the writer for at least as long.
                if service.state().head.batch > began.0 + 1 {
                    tokio::time::sleep(began.1.elapsed()).await;
                }
            }
            if is_last {
                return Ok(removed);
            }
        }
    }

    async fn next_entries(&self) -> Result<Vec<Arc<Entry>>> {
        let state = self.service.state();
        let scope = SearchScope { state: &state, now: Time::now(), top: self.leaf, admits: &|_| true };
        let criteria = Criteria { filter: self.filter, ..Criteria::default() };
        let mut scan =
            self.service.store().scan(scope, self.time_range, criteria, ITEMS_AT_ONCE, Budget::default());
        let mut entries = Vec::new();
        while entries.len() < ITEMS_AT_ONCE
            && let Some(entry) = scan.next().await?
        {
            entries.push(entry);
        }
        Ok(entries)
    }

    /// Removes the summaries that lie wholly in the range, and returns how many readings they stood for.
    pub async fn remove_summaries(&self) -> Result<u64> {
        if self.service.state().counters(self.leaf).summarized_until.is_none() {
            return Ok(0);
        }
        let command =
            RemoveSummaries { leaf: self.leaf, time_range: self.time_range, reason: self.reason.clone() };
        self.service.submit(&self.reason.account(), command).await
    }
}

struct RemoveItems {
    leaf: NodeId,
    /// In order of time.
    entries: Vec<Arc<Entry>>,
    reason: Reason,
}

impl Command for RemoveItems {
    type Output = u64;

    fn cost(&self) -> usize {
        COST
    }

    async fn apply(&self, tx: &mut Tx<'_>) -> Result<u64> {
        let Ok(node) = tx.node(self.leaf) else { return Ok(0) };
        self.reason.check(tx, &node)?;
        let mut counters = tx.counters(node.id);
        let mut going = tx.database().await?.still_stored(&self.entries).await?;
        going.retain(|entry| entry.pos > counters.floor);
        if let Reason::KeepRaw(keeping) = self.reason {
            summarize::add(tx, &node, keeping.step_micros(), &going, &mut counters).await?;
        }
        let was_asked = matches!(self.reason, Reason::Asked(_));
        for entry in &going {
            counters.remove_item(entry);
            if !was_asked {
                counters.note_loss(entry.pos, tx.state.head.batch);
            }
            tx.delete_row(entry.clone());
        }
        tx.put_counters(node.id, counters);
        for some in going.chunks(ROWS_AT_ONCE as usize) {
            let ids = some.iter().map(|entry| entry.item.id.clone()).collect();
            tx.announce(
                node.id,
                EventKind::Retracted { ids, notify: was_asked && node.config.notify_retract },
            );
        }
        Ok(going.len() as u64)
    }
}

struct RemoveSummaries {
    leaf: NodeId,
    time_range: TimeRange,
    reason: Reason,
}

impl Command for RemoveSummaries {
    type Output = u64;

    fn cost(&self) -> usize {
        COST
    }

    async fn apply(&self, tx: &mut Tx<'_>) -> Result<u64> {
        let Ok(node) = tx.node(self.leaf) else { return Ok(0) };
        self.reason.check(tx, &node)?;
        let removal = SummaryRemoval::of(tx.database().await?, node.id, &self.time_range.span()).await?;
        removal.writes.into_iter().for_each(|write| tx.write(write));
        Ok(removal.readings)
    }
}
