//! Reads and refusals in private collections.
//!
//! Noting one only counts it in memory, under its account and node. A new entry is saved within a second, which is
//! all that a crash can hide. Its count is brought up to date every few minutes, and before the trail is read.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use ctxstore_schema::Time;
use ctxstore_schema::audit::Via;
use parking_lot::Mutex;
use tokio::time::{Instant, sleep};

use super::Audited;
use crate::model::{Account, Entry, Node, NodeId};
use crate::service::{Access, Action, Actor, Result, Service};
use crate::store::{AuditRow, Write};

const SAVE_NEW_EVERY: Duration = Duration::from_millis(500);
const SAVE_COUNTS_EVERY: Duration = Duration::from_secs(300);
/// A read after a longer pause begins a new entry, as does one after [`LONGEST_ENTRY`].
const LONGEST_PAUSE: Duration = Duration::from_secs(3600);
pub(super) const LONGEST_ENTRY: Duration = Duration::from_secs(24 * 3600);
/// Past this many entries in memory, all are saved and begin anew.
const MAX_OPEN_ENTRIES: usize = 50_000;
/// Past this many, which takes a database that cannot be written, new ones are only counted in a metric.
const MAX_UNSAVED_ENTRIES: usize = 4 * MAX_OPEN_ENTRIES;
const ROWS_PER_COMMAND: usize = 1000;

#[derive(PartialEq, Eq, Hash)]
struct ReadKey {
    node: NodeId,
    account: Account,
    via: Via,
    token: Option<Arc<str>>,
    refused: Option<Action>,
}

struct OpenEntry {
    row: AuditRow,
    is_saved: bool,
}

impl OpenEntry {
    fn is_over(&self, now: Time) -> bool {
        let entry = &self.row.entry;
        now.since(entry.until.unwrap_or(entry.time)) >= LONGEST_PAUSE
            || now.since(entry.time) >= LONGEST_ENTRY
    }
}

#[derive(Default)]
struct Entries {
    open: HashMap<ReadKey, OpenEntry>,
    /// To be saved at the next occasion. A later row of an id replaces an earlier one.
    waiting: Vec<AuditRow>,
}

#[derive(Default)]
pub(crate) struct ReadLog {
    entries: Mutex<Entries>,
    /// Held while saving, so that whoever has saved knows that all earlier rows are in the database too.
    saving: tokio::sync::Mutex<()>,
}

impl ReadLog {
    fn note(&self, key: ReadKey, new_row: impl FnOnce(Time) -> AuditRow) {
        let now = Time::now();
        let mut entries = self.entries.lock();
        if let Some(open) = entries.open.get_mut(&key).filter(|open| !open.is_over(now)) {
            open.row.entry.count += 1;
            open.row.entry.until = Some(now);
            open.is_saved = false;
        } else if entries.waiting.len() >= MAX_UNSAVED_ENTRIES {
            metrics::counter!("ctxstore_audit_entries_dropped_total").increment(1);
        } else {
            let row = new_row(now);
            entries.waiting.push(row.clone());
            let over = entries.open.insert(key, OpenEntry { row, is_saved: true });
            entries.waiting.extend(over.filter(|over| !over.is_saved).map(|over| over.row));
        }
    }

    /// The rows of the new entries, and `with_counts` of all that have changed.
    pub(in crate::service) fn take_unsaved(&self, with_counts: bool) -> Vec<AuditRow> {
        let now = Time::now();
        let Entries { open, waiting } = &mut *self.entries.lock();
        let is_full = open.len() > MAX_OPEN_ENTRIES;
        if with_counts || is_full {
            open.retain(|_, open| {
                if !std::mem::replace(&mut open.is_saved, true) {
                    waiting.push(open.row.clone());
                }
                !is_full && !open.is_over(now)
            });
        }
        std::mem::take(waiting)
    }
}

impl Access<'_> {
    /// Readies items to leave for an actor who may read them: notes the read, and drops the causes that are hidden.
    pub fn hand_out(&self, actor: &Actor, entries: &mut [Arc<Entry>]) {
        if self.catalog.has_private_collections() {
            let mut nodes: Vec<_> = entries.iter().map(|entry| entry.node).collect();
            nodes.sort_unstable();
            nodes.dedup();
            nodes.into_iter().for_each(|node| self.note_read(actor, node));
        }
        for entry in entries {
            if let Some(shown) = self.with_shown_causes(actor, entry) {
                *entry = shown;
            }
        }
    }

    /// Does nothing outside private collections.
    pub fn note_read(&self, actor: &Actor, node: NodeId) {
        if let Some(node) = self.catalog.node(node) {
            self.note(actor, node, None);
        }
    }

    /// Does nothing outside private collections.
    pub(in crate::service) fn note_refusal(&self, actor: &Actor, node: &Node, attempt: Action) {
        self.note(actor, node, Some(attempt));
    }

    fn note(&self, actor: &Actor, node: &Node, refused: Option<Action>) {
        if self.catalog.private_collection(node).is_none() {
            return;
        }
        let token = actor.token.as_ref().map(|token| token.hash.clone());
        let key = ReadKey { node: node.id, account: actor.account.clone(), via: actor.via, token, refused };
        self.read_log.note(key, |now| {
            let what = match refused {
                None => Audited::new("read"),
                Some(Action::Read) => Audited::new("refused").with("attempt", "read"),
                Some(Action::Publish | Action::EditOthers) => {
                    Audited::new("refused").with("attempt", "publish")
                }
                Some(Action::Manage | Action::Grant) => Audited::new("refused").with("attempt", "manage"),
            };
            what.into_row(self.catalog, Some(actor), Some(node), now)
        });
    }
}

impl Service {
    /// Queues the rows at once. The future tells whether they were saved.
    pub(in crate::service) fn queue_audit(
        &self,
        rows: &[AuditRow],
    ) -> impl Future<Output = Result<Vec<()>>> + use<> {
        let queue = |some: &[AuditRow]| {
            let some = some.to_vec();
            self.edit(&Account::default(), move |tx| {
                some.iter().for_each(|row| tx.write(Write::Audit(Box::new(row.clone()))));
                Ok(())
            })
        };
        futures::future::try_join_all(rows.chunks(ROWS_PER_COMMAND).map(queue).collect::<Vec<_>>())
    }

    /// Rows that cannot be saved wait for the next attempt.
    pub(super) async fn save_reads(&self, with_counts: bool) -> Result<()> {
        let log = &self.0.read_log;
        let _saving = log.saving.lock().await;
        let rows = log.take_unsaved(with_counts);
        let saved = self.queue_audit(&rows).await;
        if saved.is_err() {
            log.entries.lock().waiting.splice(..0, rows);
        }
        saved.map(drop)
    }
}

pub(in crate::service) async fn keep_saving(service: Service) {
    let mut counts_saved = Instant::now();
    loop {
        sleep(SAVE_NEW_EVERY).await;
        let with_counts = counts_saved.elapsed() >= SAVE_COUNTS_EVERY;
        if service.save_reads(with_counts).await.is_ok() && with_counts {
            counts_saved = Instant::now();
        }
    }
}
