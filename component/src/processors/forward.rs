//! Reading for a processor that sends items out of the store.
//!
//! Sending happens outside the writer, and the bookmark moves afterwards. So each item leaves at least once, in order.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, timeout_at};

use super::output::{Output, stats_of};
use super::plan;
use crate::delivery::{Delivery, Feed, Update};
use crate::model::{Account, Bookmark, Cursor, Entry, ProcessorRecord, Record};
use crate::service::{Actor, ErrorKind, Result, Service, SubscriptionScope};

/// How long [`Forwarding::next_items`] waits for an item.
const TICK: Duration = Duration::from_secs(1);

pub(crate) struct Forwarding {
    service: Service,
    processor: Arc<ProcessorRecord>,
    feed: Feed,
    saved: Cursor,
    /// What has happened since the bookmark was saved.
    progress: Progress,
}

#[derive(Clone, Default)]
struct Progress {
    read: u64,
    /// For each item that could not be sent, why.
    skipped: Vec<String>,
    gaps: Vec<String>,
}

impl Forwarding {
    /// Goes on from the processor's bookmark, if it may run.
    pub async fn open(delivery: &Delivery, processor: &Arc<ProcessorRecord>) -> Result<Self> {
        let service = delivery.service.clone();
        let state = service.view().await?;
        let access = service.access(&state.catalog);
        plan::check(access, processor)?;
        let scope = SubscriptionScope::of_processor(access, processor)?;
        let gone = || ErrorKind::Ended.because("the processor is gone");
        let saved = state.bookmark(&processor.id).ok_or_else(gone)?.resume;
        let feed = Feed::for_scope(delivery, Actor::of_processor(processor), scope, saved);
        Ok(Self { service, processor: processor.clone(), feed, saved, progress: Progress::default() })
    }

    /// Up to `most` items to send, or none after a quiet second. Call [`Forwarding::confirm`] after each call.
    pub async fn next_items(&mut self, most: usize) -> Result<Vec<Arc<Entry>>> {
        let deadline = Instant::now() + TICK;
        let mut items = Vec::new();
        loop {
            while items.len() < most
                && let Some(update) = self.feed.try_next()?
            {
                match update {
                    Update::Item { entry, .. } => items.push(entry),
                    Update::Gap { nodes, .. } => {
                        self.progress.gaps.extend(nodes.first().map(ToString::to_string))
                    }
                    _ => {}
                }
            }
            if !items.is_empty() || Instant::now() >= deadline {
                break;
            } else if self.feed.is_live() {
                timeout_at(deadline, self.feed.wait()).await.unwrap_or(Ok(()))?;
            } else {
                self.feed.wait().await?;
            }
        }
        plan::check(self.service.access(&self.service.state().catalog), &self.processor)?;
        self.progress.read += items.len() as u64;
        Ok(items)
    }

    /// Counts one of the items as one that can never be sent.
    pub fn skip(&mut self, entry: &Entry, reason: &str) {
        self.progress.skipped.push(format!("an item of {} was skipped: {reason}", entry.item.node));
    }

    /// Saves that all items so far are sent or skipped, and that the processor is not stuck.
    pub async fn confirm(&mut self) -> Result<()> {
        let (from, to) = (self.saved, self.feed.cursor());
        let progress = std::mem::take(&mut self.progress);
        if from == to && progress.read == 0 && stats_of(&self.service.state(), &self.processor.id).1.is_none()
        {
            return Ok(());
        }
        let processor = self.processor.clone();
        let saving = self.service.edit(&Account::of(&self.processor.owner), move |tx| {
            let mut output = Output::begin(tx, &processor)?;
            if tx.state.bookmark(&processor.id).map(|bookmark| bookmark.resume) != Some(from) {
                return Err(ErrorKind::Ended.because("another instance has run the processor"));
            }
            let bookmark = Bookmark { acknowledged: to, acknowledged_at: Some(tx.now), resume: to };
            tx.put(Record::Bookmark(processor.id.clone(), bookmark));
            let skipped = progress.skipped.len() as u64;
            output.stats.read += progress.read;
            output.stats.published += progress.read.saturating_sub(skipped);
            output.stats.skipped += skipped;
            progress.gaps.iter().for_each(|place| output.note_gap(place));
            if let Some(reason) = progress.skipped.last() {
                output.stats.last_problem = Some(reason.clone());
            }
            output.finish(tx);
            Ok(())
        });
        saving.await?;
        self.saved = to;
        Ok(())
    }
}
