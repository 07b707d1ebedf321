//! An alert's task: it judges readings outside the writer, and has the writer record what changed.

use std::collections::HashSet;
use std::convert::Infallible;
use std::sync::{Arc, Weak};
use std::time::Duration;

use ctxstore_schema::Time;
use ctxstore_schema::processor::Alert;
use foldhash::HashMap;
use tokio::time::{Instant, timeout_at};

use super::judge::{Verdict, Watch};
use super::record::{self, Progress, Record};
use super::status::{saved_node, saved_nodes};
use crate::delivery::{Delivery, Feed, Update};
use crate::model::{Account, Catalog, Cursor, Entry, NodeId, ProcessorRecord, State};
use crate::processors::output::stats_of;
use crate::processors::plan;
use crate::service::{Actor, ErrorKind, Result, Service, SubscriptionScope};

/// How often it looks at its timers and its nodes, and saves its bookmark.
const TICK: Duration = Duration::from_millis(500);
const READINGS_AT_ONCE: usize = 1024;
/// How many verdicts make it stop gathering and record them.
const VERDICTS_AT_ONCE: usize = 256;
/// After the store was down, sensors get this long to come back before they count as silent.
const LONGEST_PATIENCE: Duration = Duration::from_secs(60);

struct Runner<'a> {
    service: &'a Service,
    processor: &'a Arc<ProcessorRecord>,
    alert: &'a Alert,
    owner: Actor,
    scope: SubscriptionScope,
    watches: HashMap<NodeId, Watch>,
    /// The catalog under which `watches` was last compared with the nodes.
    listed_under: Weak<Catalog>,
    saved: Cursor,
    progress: Progress,
}

/// `began` is when this instance took the processors on.
pub(in crate::processors) async fn run(
    delivery: &Delivery,
    processor: &Arc<ProcessorRecord>,
    alert: &Alert,
    began: Time,
) -> Result<Infallible> {
    let service = &delivery.service;
    let state = service.view().await?;
    let saved = state
        .bookmark(&processor.id)
        .ok_or_else(|| ErrorKind::Ended.because("the processor is gone"))?
        .resume;
    let access = service.access(&state.catalog);
    if let Err(error) = plan::check(access, processor) {
        // Its source may be what has gone. If it cannot even publish that, the first error says why.
        let _ = record::resolve_lost(service, &state, processor, saved).await;
        return Err(error);
    }
    let owner = Actor::of_processor(processor);
    let scope = SubscriptionScope::of_processor(access, processor)?;
    let mut is_failing = stats_of(&state, &processor.id).1.is_some();
    drop(state);
    let patience = Duration::from_secs_f64(alert.silent_for.unwrap_or_default()).min(LONGEST_PATIENCE);
    let patient_until = if processor.created < began { began.plus(patience) } else { Time::MIN };

    let mut feed = Feed::for_scope(delivery, owner.clone(), scope.clone(), saved);
    let (watches, listed_under, progress) = Default::default();
    let mut runner =
        Runner { service, processor, alert, owner, scope, watches, listed_under, saved, progress };
    runner.follow_nodes(saved).await?;
    if !runner.progress.verdicts.is_empty() {
        runner.record(saved).await?;
    }
    let mut next_tick = Instant::now();
    loop {
        // Taken first, so that no timer passes a reading that had been published by then.
        let now = Time::now();
        let is_drained = runner.gather(&mut feed)?;
        let is_tick = Instant::now() >= next_tick;
        if is_tick {
            next_tick = Instant::now() + TICK;
            runner.follow_nodes(feed.cursor()).await?;
            // While it is behind, it knows the past only up to the last reading that it has seen.
            let known_until =
                if is_drained && feed.is_live() { Some(now) } else { runner.progress.last_published };
            if let Some(until) = known_until {
                runner.fire_due(until, patient_until);
            }
        }
        let has_moved = runner.progress.read > 0 || feed.cursor() != runner.saved;
        if !runner.progress.verdicts.is_empty() || (is_tick && (has_moved || is_failing)) {
            runner.record(feed.cursor()).await?;
            is_failing = false;
        } else if !is_drained {
            tokio::task::yield_now().await;
        } else if feed.is_live() {
            timeout_at(next_tick, feed.wait()).await.unwrap_or(Ok(()))?;
        } else {
            feed.wait().await?;
        }
    }
}

impl Runner<'_> {
    /// Judges the readings that are ready. True if none is left.
    fn gather(&mut self, feed: &mut Feed) -> Result<bool> {
        let mut verdicts = Vec::new();
        for _ in 0..READINGS_AT_ONCE {
            match feed.try_next()? {
                None => return Ok(true),
                Some(Update::Item { entry, .. }) => {
                    if !self.watches.contains_key(&entry.node) {
                        self.add(&self.service.state(), entry.node, None);
                    }
                    let Some(watch) = self.watches.get_mut(&entry.node) else { continue };
                    self.progress.late += u64::from(!watch.take(self.alert, &entry, &mut verdicts));
                    self.progress.read += 1;
                    self.progress.last_published = Some(entry.item.published);
                    self.note(entry.node, &mut verdicts);
                }
                Some(Update::Gap { nodes, .. }) => self.progress.gaps.extend(nodes.into_iter().next()),
                Some(_) => {}
            }
            if self.progress.verdicts.len() >= VERDICTS_AT_ONCE {
                break;
            }
        }
        Ok(false)
    }

    fn note(&mut self, node: NodeId, verdicts: &mut Vec<Verdict>) {
        self.progress.verdicts.extend(verdicts.drain(..).map(|verdict| (node, verdict)));
    }

    fn add(&mut self, state: &State, id: NodeId, latest: Option<&Arc<Entry>>) {
        let Some(node) = state.catalog.node(id) else { return };
        let mut watch =
            Watch::new(saved_node(state, self.processor, id), node.created.max(self.processor.created));
        let mut verdicts = Vec::new();
        watch.seed(self.alert, latest, &mut verdicts);
        self.watches.insert(id, watch);
        self.note(id, &mut verdicts);
    }

    /// Resolves the nodes that have gone, and takes up those that have come from their latest items up to `cursor`.
    async fn follow_nodes(&mut self, cursor: Cursor) -> Result<()> {
        if self.listed_under.ptr_eq(&Arc::downgrade(&self.service.state().catalog)) {
            return Ok(());
        }
        if !self.progress.verdicts.is_empty() {
            self.record(cursor).await?;
        }
        let (service, state) = (self.service, self.service.state());
        self.listed_under = Arc::downgrade(&state.catalog);
        let access = service.access(&state.catalog);
        let leaves: HashSet<_> = self.scope.leaves(access, &self.owner).into_iter().collect();
        self.watches.retain(|node, _| leaves.contains(node));
        for (node, saved) in saved_nodes(&state, self.processor).filter(|(node, _)| !leaves.contains(node)) {
            self.note(node, &mut record::endings(saved));
        }

        let new = leaves.iter().filter(|node| !self.watches.contains_key(node));
        let mut new = Vec::from_iter(new.filter_map(|&node| state.catalog.node(node)).map(Arc::as_ref));
        new.sort_by_key(|node| &node.name);
        let filled = Vec::from_iter(new.iter().copied().filter(|node| state.counters(node.id).items > 0));
        let found = service.latest_of_leaves(&state, &filled).await?;
        let mut latest: HashMap<_, _> = found.into_iter().map(|entry| (entry.node, entry)).collect();
        for node in new {
            let entry = match latest.remove(&node.id) {
                // The feed will bring that one.
                Some(entry) if entry.pos > cursor.pos => {
                    service.last_item(&state, node, Some(cursor.pos)).await?
                }
                entry => entry,
            };
            if entry.is_some() {
                access.note_read(&self.owner, node.id);
            }
            self.add(&state, node.id, entry.as_ref());
        }
        Ok(())
    }

    fn fire_due(&mut self, now: Time, patient_until: Time) {
        let mut verdicts = Vec::new();
        for (&node, watch) in &mut self.watches {
            watch.tick(self.alert, now, patient_until, &mut verdicts);
            self.progress.verdicts.extend(verdicts.drain(..).map(|verdict| (node, verdict)));
        }
    }

    /// Verdicts on readings commit with the bookmark. Those of timers and seeding can be reached again from the saved
    /// states, so any number of them may follow in further commands.
    async fn record(&mut self, to: Cursor) -> Result<()> {
        let mut progress = std::mem::take(&mut self.progress);
        loop {
            let later = progress.verdicts.split_off(progress.verdicts.len().min(2 * VERDICTS_AT_ONCE));
            let command = Record {
                processor: self.processor.clone(),
                from: self.saved,
                to,
                progress,
                is_running: true,
            };
            self.service.submit(&Account::of(&self.processor.owner), command).await?;
            self.saved = to;
            if later.is_empty() {
                return Ok(());
            }
            progress = Progress { verdicts: later, ..Progress::default() };
        }
    }
}
