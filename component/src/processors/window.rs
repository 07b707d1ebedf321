//! Aggregating routes: one summary per window of time.
//!
//! A window closes `grace` after its end or after its latest arrival, whichever is later. The clock is
//! the items' time of publication, so a route that catches up closes the windows it would have closed live.
//!
//! With `amend`, a late item opens its window again, and closing that adds it to the summary that was published.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use ctxstore_schema::processor::{Route, Window};
use ctxstore_schema::{Item, ItemId, MediaType, NewItem, NodeName, NodeSpec, Time, TimeWarning, Value};

use super::output::{Origin, Output, is_closed};
use super::route::{computed, target_of};
use crate::model::{Entry, OpenWindow, Pos, ProcessorRecord, SavedState, SavedStateKey, State, WindowState};
use crate::service::{Order, Result, Tx};
use crate::store::{ItemStore, Range, Selection};

/// The most windows open for one target. The oldest closes early to make way.
const MAX_OPEN: usize = 256;

/// Whether any window has waited long enough.
pub(super) fn any_due(state: &State, processor: &ProcessorRecord, now: Time) -> bool {
    due_targets(state, processor, now).next().is_some()
}

fn due_targets<'a>(
    state: &'a State,
    processor: &'a ProcessorRecord,
    now: Time,
) -> impl Iterator<Item = &'a NodeName> {
    state.saved_states(&processor.id).filter_map(move |saved_state| match saved_state {
        (SavedStateKey::Name(target), SavedState::Windows(windows)) if is_due(windows, now) => Some(target),
        _ => None,
    })
}

/// Windows close in order, so only the oldest counts.
fn is_due(windows: &WindowState, now: Time) -> bool {
    windows.open.values().next().is_some_and(|open| open.due <= now)
}

/// The windows that one command has touched.
#[derive(Default)]
pub(super) struct Aggregator(HashMap<NodeName, WindowState>);

impl Aggregator {
    fn of(&mut self, tx: &Tx<'_>, output: &Output, target: &NodeName) -> &mut WindowState {
        self.0.entry(target.clone()).or_insert_with(|| {
            match tx.state.saved_state(&output.processor.id, SavedStateKey::Name(target.clone())) {
                Some(SavedState::Windows(windows)) => windows.clone(),
                _ => WindowState { began: tx.state.head.pos, ..WindowState::default() },
            }
        })
    }

    pub async fn add(
        &mut self,
        tx: &mut Tx<'_>,
        output: &mut Output,
        route: &Route,
        entry: &Entry,
    ) -> Result<()> {
        let (Some(window), item) = (&route.window, &entry.item) else { return Ok(()) };
        let value = match route.set.contains_key(&window.attribute) {
            true => computed(route, item).remove(&window.attribute),
            false => item.attributes.get(&window.attribute).cloned(),
        };
        let Some(number) = value.as_ref().and_then(Value::as_number) else {
            output.skip(&route.to, &format!("its {} is not a number", window.attribute));
            return Ok(());
        };
        let target = target_of(&tx.state.catalog, route, &item.node)?;
        let windows = self.of(tx, output, &target);
        close(tx, output, window, &target, windows, item.published).await?;
        if !window.amend && windows.closed_until.is_some_and(|end| item.time < end) {
            output.stats.late += 1;
            return Ok(());
        }
        // Windows that will not close for years must not crowd out the current ones.
        if windows.open.len() >= MAX_OPEN / 2
            && TimeWarning::of(item.time, item.published) == Some(TimeWarning::Ahead)
        {
            output.skip(&target, "its time is far ahead");
            return Ok(());
        }
        let length = Duration::from_secs_f64(window.every);
        let grace = Duration::from_secs_f64(window.grace);
        let start =
            Time::from_micros(item.time.micros() - item.time.micros().rem_euclid(length.as_micros() as i64));
        let last = item.reference();
        let due = start.plus(length).max(item.published).plus(grace);
        let empty = OpenWindow {
            count: 0,
            min: number,
            max: number,
            mean: 0.0,
            last: last.clone(),
            due,
            private: false,
            sources: Default::default(),
        };
        let open = windows.open.entry(start).or_insert(empty);
        open.count += 1;
        // A running mean cannot overflow, as a sum could.
        open.mean += number / open.count as f64 - open.mean / open.count as f64;
        open.min = open.min.min(number);
        open.max = open.max.max(number);
        open.last = last;
        open.due = due;
        open.private |= is_closed(tx.access(), entry.node);
        open.sources.insert(entry.node);
        close(tx, output, window, &target, windows, item.published).await
    }

    /// Closes what is due by the wall clock. The route must have read all that there is.
    pub async fn close_due(&mut self, tx: &mut Tx<'_>, output: &mut Output, route: &Route) -> Result<()> {
        let (Some(window), now) = (&route.window, tx.now) else { return Ok(()) };
        let targets: Vec<_> =
            due_targets(&tx.state, &output.processor, now).take(MAX_OPEN).cloned().collect();
        for target in targets {
            let windows = self.of(tx, output, &target);
            close(tx, output, window, &target, windows, now).await?;
        }
        Ok(())
    }

    pub fn save(self, tx: &mut Tx<'_>, output: &Output) {
        self.0.into_iter().for_each(|(target, windows)| {
            output.remember(tx, SavedStateKey::Name(target), SavedState::Windows(windows))
        });
    }
}

async fn close(
    tx: &mut Tx<'_>,
    output: &mut Output,
    window: &Window,
    target: &NodeName,
    windows: &mut WindowState,
    now: Time,
) -> Result<()> {
    while (is_due(windows, now) || windows.open.len() > MAX_OPEN)
        && let Some((start, mut open)) = windows.open.pop_first()
    {
        let is_late = windows.closed_until.is_some_and(|end| start < end);
        windows.closed_until =
            windows.closed_until.max(Some(start.plus(Duration::from_secs_f64(window.every))));
        let mut id = window.amend.then(|| ItemId::from(start));
        if window.amend
            && is_late
            && let Some(earlier) = published_summary(tx, target, start, windows.began).await?
        {
            include(&mut open, &earlier.item);
            id = Some(earlier.item.id.clone());
        }
        let [min, max, mean] = [open.min, open.max, open.mean.clamp(open.min, open.max)].map(Value::Number);
        let summary = serde_json::json!({"count": open.count, "min": min, "max": max, "mean": mean});
        let mut item =
            NewItem::new(MediaType::json(), summary.to_string()).with_time(start).with_cause(open.last);
        item.id = id;
        let sources = Vec::from_iter(open.sources);
        let origin = Origin { sources: &sources, is_closed: open.private };
        output.publish(tx, target, item.into(), NodeSpec::default(), origin).await?;
    }
    Ok(())
}

/// The summary that the route has published for a window, after the position `began`.
async fn published_summary(
    tx: &mut Tx<'_>,
    target: &NodeName,
    start: Time,
    began: Pos,
) -> Result<Option<Arc<Entry>>> {
    let catalog = tx.state.catalog.clone();
    let Some(node) = catalog.named(target.as_str()) else { return Ok(None) };
    let mut found = tx.row(node.id, &start.into()).await?;
    if found.is_none() {
        // It may have been published before the route was told to amend, under a generated id.
        let own = Selection { above: began, ..Selection::counted(node.id, tx.state.counters(node.id)) };
        let from_start =
            Range { order: Order::Observation, beyond: Some(start.micros() - 1), ..Range::oldest(1) };
        let first = tx.database().await?.items_in_order(&catalog, &own, from_start).await?.pop();
        if let Some(first) = first.filter(|first| first.item.time == start) {
            found = tx.row(node.id, &first.item.id).await?;
        }
    }
    Ok(found.filter(|summary| summary.pos > began && tx.state.serves(summary, tx.now)))
}

/// Adds what a published summary has counted.
fn include(open: &mut OpenWindow, summary: &Item) {
    let figures =
        ["count", "min", "max", "mean"].map(|name| summary.attributes.get(name).and_then(Value::as_number));
    let [Some(count), Some(min), Some(max), Some(mean)] = figures else { return };
    let own_count = open.count as f64;
    open.mean = open.mean * (own_count / (own_count + count)) + mean * (count / (own_count + count));
    open.count += count as u64;
    open.min = open.min.min(min);
    open.max = open.max.max(max);
}
