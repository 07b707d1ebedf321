//! A task for each route and group: it gathers updates from its feed and has the writer work them off.
//!
//! One command publishes the output and moves the bookmark, and it is refused unless the bookmark is where its inputs
//! began. So no input counts twice, even if two instances briefly run the same processor.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use ctxstore_schema::Time;
use ctxstore_schema::processor::Processor;
use tokio::time::{Instant, sleep, timeout_at};

use super::output::{Output, set_processor_error, stats_of};
use super::route::{self, Routed};
use super::{alert, group, plan, webhook, window};
use crate::delivery::{Delivery, Feed, TaskSet, Update, supervise};
use crate::model::{
    Account, Bookmark, Catalog, Commit, Cursor, Entry, EventKind, NodeId, ProcessorRecord, Record,
};
use crate::service::{
    Actor, COMMAND_COST, Command, Commits, ErrorKind, Result, Service, SubscriptionScope, Tx,
};

const ITEMS_AT_ONCE: usize = 256;
const BYTES_AT_ONCE: usize = 2 << 20;
/// How often a processor without input looks at the clock, its rights and its bookmark.
const TICK: Duration = Duration::from_millis(500);
const RETRY: Duration = Duration::from_secs(1);

/// Keeps one task running for each route, group, alert and webhook.
pub(super) async fn run_all(delivery: &Delivery, commits: Commits) {
    let mut tasks = TaskSet::default();
    let began = Time::now();
    let update = |catalog: &Catalog, commit: Option<&Commit>| {
        if commit.is_some_and(may_close_a_cycle) {
            // Each checks for cycles as it starts.
            tasks = TaskSet::default();
        }
        tasks.prune(|id| catalog.processors.get(id));
        let runs_here = |processor: &&Arc<ProcessorRecord>| {
            matches!(
                processor.definition,
                Processor::Route(_) | Processor::Group(_) | Processor::Alert(_) | Processor::Webhook(_)
            )
        };
        for processor in catalog.processors.values().filter(runs_here) {
            tasks.spawn(&processor.id, processor, || {
                let (delivery, processor) = (delivery.clone(), processor.clone());
                async move {
                    let attempt = || async {
                        match &processor.definition {
                            Processor::Alert(definition) => {
                                alert::run(&delivery, &processor, definition, began).await
                            }
                            Processor::Webhook(definition) => {
                                webhook::forward(&delivery, &processor, definition).await
                            }
                            _ => run(&delivery, &processor).await,
                        }
                    };
                    keep_running(&delivery.service, &processor, attempt).await
                }
            });
        }
    };
    supervise(&delivery.service, commits, update).await;
}

/// A node that moves can bring a processor's target below its source.
fn may_close_a_cycle(commit: &Commit) -> bool {
    commit.reloaded || commit.events.iter().any(|event| matches!(event.kind, EventKind::Associated { .. }))
}

/// Starts `attempt` again after each failure, which the processor shows as its error.
pub(crate) async fn keep_running<F: Future<Output = Result<Infallible>>>(
    service: &Service,
    processor: &Arc<ProcessorRecord>,
    attempt: impl Fn() -> F,
) {
    loop {
        let Err(error) = attempt().await;
        let is_news = stats_of(&service.state(), &processor.id).1.as_ref() != Some(&error.message);
        if error.kind != ErrorKind::Ended && is_news {
            tracing::warn!("the processor {:?} of {} is failing: {error}", processor.name, processor.owner);
            let _ = set_processor_error(service, processor, Some(error.message)).await;
        }
        sleep(RETRY).await;
    }
}

async fn run(delivery: &Delivery, processor: &Arc<ProcessorRecord>) -> Result<Infallible> {
    let service = &delivery.service;
    let state = service.view().await?;
    let owner = Actor::of_processor(processor);
    plan::check(service.access(&state.catalog), processor)?;
    let scope = SubscriptionScope::of_processor(service.access(&state.catalog), processor)?;
    let mut saved = state
        .bookmark(&processor.id)
        .ok_or_else(|| ErrorKind::Ended.because("the processor is gone"))?
        .resume;
    let mut is_failing = stats_of(&state, &processor.id).1.is_some();
    drop(state);
    let mut feed = Feed::for_scope(delivery, owner.clone(), scope.clone(), saved);
    let mut recheck =
        matches!(processor.definition, Processor::Group(_)).then(|| group::MembershipRecheck::new(scope));
    let mut next_tick = Instant::now();
    loop {
        let mut inputs = gather(service, processor, &mut feed, recheck.as_mut()).await?;
        let is_tick = inputs.is_empty() && feed.is_live() && Instant::now() >= next_tick;
        if is_tick {
            let state = service.state();
            if let Some(recheck) = &mut recheck {
                inputs.extend(
                    recheck
                        .due(service, &state, processor, &owner, feed.cursor())
                        .into_iter()
                        .map(Input::Recount),
                );
            }
            inputs.extend(window::any_due(&state, processor, Time::now()).then_some(Input::Clock));
            next_tick = Instant::now() + if inputs.is_empty() { TICK } else { Duration::ZERO };
        }
        if !inputs.is_empty() || (is_tick && (is_failing || feed.cursor() != saved)) {
            let step = Advance { processor: processor.clone(), from: saved, to: feed.cursor(), inputs };
            service.submit(&Account::of(&processor.owner), step).await?;
            saved = feed.cursor();
            is_failing = false;
        } else if feed.is_live() {
            timeout_at(next_tick, feed.wait()).await.unwrap_or(Ok(()))?;
        } else {
            feed.wait().await?;
        }
    }
}

enum Input {
    /// For a plain route.
    Routed(Box<Routed>),
    /// For a group or an aggregating route.
    Item(Arc<Entry>),
    Gap(String),
    /// A group is to look up this node's latest item.
    Recount(NodeId),
    /// Windows are due.
    Clock,
}

/// The updates that are ready, up to one command's worth.
async fn gather(
    service: &Service,
    processor: &ProcessorRecord,
    feed: &mut Feed,
    mut recheck: Option<&mut group::MembershipRecheck>,
) -> Result<Vec<Input>> {
    let mut inputs = Vec::new();
    let mut bytes = 0;
    while inputs.len() < ITEMS_AT_ONCE
        && bytes < BYTES_AT_ONCE
        && let Some(update) = feed.try_next()?
    {
        recheck.iter_mut().for_each(|recheck| recheck.observe(&service.state(), processor, &update));
        match (update, &processor.definition) {
            (Update::Item { entry, .. }, Processor::Route(route)) if route.window.is_none() => {
                bytes += entry.accounted_bytes as usize;
                inputs.push(Input::Routed(Box::new(route::prepare(service, processor, route, entry).await?)));
            }
            (Update::Item { entry, .. }, _) => inputs.push(Input::Item(entry)),
            (Update::Gap { nodes, .. }, _) => {
                inputs.extend(nodes.first().map(|node| Input::Gap(node.to_string())))
            }
            _ => {}
        }
    }
    Ok(inputs)
}

/// Works inputs off and moves the bookmark, if it still is where the inputs began.
struct Advance {
    processor: Arc<ProcessorRecord>,
    from: Cursor,
    to: Cursor,
    inputs: Vec<Input>,
}

impl Command for Advance {
    type Output = ();

    fn cost(&self) -> usize {
        COMMAND_COST * (1 + self.inputs.len())
    }

    async fn apply(&self, tx: &mut Tx<'_>) -> Result<()> {
        let mut output = Output::begin(tx, &self.processor)?;
        if tx.state.bookmark(&self.processor.id).map(|bookmark| bookmark.resume) != Some(self.from) {
            return Err(ErrorKind::Ended.because("another instance has run the processor"));
        }
        let mut aggregator = window::Aggregator::default();
        for input in &self.inputs {
            output.stats.read += u64::from(matches!(input, Input::Routed(_) | Input::Item(_)));
            match (input, &self.processor.definition) {
                (Input::Routed(routed), _) => route::publish(tx, &mut output, routed).await?,
                (Input::Item(entry), Processor::Route(route)) => {
                    aggregator.add(tx, &mut output, route, entry).await?
                }
                (Input::Item(entry), Processor::Group(group)) => {
                    group::take(tx, &mut output, group, entry).await?
                }
                (Input::Recount(node), Processor::Group(group)) => {
                    group::recount(tx, &mut output, group, *node, self.to).await?
                }
                (Input::Clock, Processor::Route(route)) => {
                    aggregator.close_due(tx, &mut output, route).await?
                }
                (Input::Gap(place), _) => output.note_gap(place),
                _ => {}
            }
        }
        aggregator.save(tx, &output);
        if self.to != self.from {
            let bookmark = Bookmark { acknowledged: self.to, acknowledged_at: Some(tx.now), resume: self.to };
            tx.put(Record::Bookmark(self.processor.id.clone(), bookmark));
        }
        output.finish(tx);
        Ok(())
    }
}
