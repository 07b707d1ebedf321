//! Which values an attribute of a leaf had, and for how long. A value holds until another is observed.

use std::collections::{BTreeMap, HashMap};
use std::ops::{ControlFlow, Range};

use ctxstore_schema::filter::index;
use ctxstore_schema::query::{MAX_BUCKETS, State, StateBucket, StateTotal, States, StatesQuery};
use ctxstore_schema::{Invalid, NodeName, Time, Value};
use parking_lot::Mutex;

use super::grid::{Grid, time_zone};
use super::in_order::{InOrder, Run};
use super::{check_span, page_size};
use crate::model::{Reading, seconds};
use crate::service::{Actor, ErrorKind, Result, Service};
use crate::store::{Budget, Criteria, ItemSearch, Points, SearchScope, TimeRange};

const DEFAULT_LIMIT: usize = 1000;
const MAX_LIMIT: usize = 10_000;
const MAX_VALUES: usize = 1000;

impl Service {
    pub async fn states(&self, actor: &Actor, name: &NodeName, query: &StatesQuery) -> Result<States> {
        check_span(query.since, query.until)?;
        let limit = page_size(query.limit, DEFAULT_LIMIT, MAX_LIMIT)?;
        let grid = Grid::given(query.bucket, query.calendar, time_zone(query.timezone.as_deref())?.as_ref())?;
        let cursor = query.cursor.as_deref().map(read_cursor).transpose()?;
        let attribute = query.attribute.as_deref().unwrap_or("value");

        let state = self.view().await?;
        let (leaf, _) = self.open_leaf(&state, actor, name)?;
        let scope = SearchScope { state: &state, now: Time::now(), top: leaf.id, admits: &|_| true };
        let until = query.until.map_or(scope.now, |until| until.min(scope.now));
        let budget = Budget::default();
        let values = Mutex::new(DistinctValues::default());
        let grid = grid.filter(|_| cursor.is_none());
        let mut timeline =
            Timeline { page_from: cursor.unwrap_or(i64::MIN), limit, grid, ..Timeline::default() };
        if let Some(since) = query.since {
            let earlier = self.value_before(scope, attribute, since, budget).await?;
            timeline.current =
                earlier.map(|value| Reading { time: since.micros(), value: values.lock().code(&value) });
        }
        let mut in_order = InOrder::default();
        let add = |points: Points<'_>| {
            in_order.add(points, |run| timeline.add(run));
            if values.lock().is_full() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        };
        let time_range = TimeRange::new(query.since, Some(until));
        self.store()
            .coded_points(scope, time_range, attribute, budget, |value| values.lock().code(value), add)
            .await?;
        in_order.finish(|run| timeline.add(run));
        timeline.end(until.micros());

        let mut states = timeline.into_states(&values.into_inner(), attribute)?;
        let summarized = state.counters(leaf.id).summarized_until.map(Time::from_micros);
        if let Some(end) = summarized.filter(|&end| query.since.is_none_or(|since| since < end)) {
            states
                .warnings
                .push(format!("Readings before {end} have given way to summaries, which have no states."));
        } else if states.totals.is_empty() {
            states.warnings.extend(self.about_missing_attribute(scope, attribute, None).await);
        }
        self.access(&state.catalog).note_read(actor, leaf.id);
        Ok(states)
    }

    async fn value_before(
        &self,
        scope: SearchScope<'_>,
        attribute: &str,
        time: Time,
        budget: Budget,
    ) -> Result<Option<Value>> {
        let filter = index::having(attribute, None);
        let criteria = Criteria { filter: Some(&filter), ..Criteria::default() };
        let earlier = TimeRange::new(None, Some(time)).reversed();
        let last = self.store().scan(scope, earlier, criteria, 1, budget).next().await?;
        Ok(last.and_then(|entry| entry.item.attributes.get(attribute).cloned()))
    }
}

/// A cursor is the time at which the page's first state begins.
pub(crate) fn cursor_at(state: &State) -> String {
    state.since.to_string()
}

fn read_cursor(text: &str) -> Result<i64> {
    let unknown = || {
        ErrorKind::InvalidCursor.because(format!("{} is not a cursor that states gave", Invalid::quote(text)))
    };
    Time::recognize(text).map(Time::micros).ok_or_else(unknown)
}

/// Numbers the values, in the order in which they are met.
#[derive(Default)]
struct DistinctValues {
    values: Vec<Value>,
    /// By their JSON.
    codes: HashMap<String, usize>,
    /// The last two that were met. Most sensors go back and forth between two.
    recent: [usize; 2],
}

impl DistinctValues {
    fn is_full(&self) -> bool {
        self.values.len() > MAX_VALUES
    }

    fn code(&mut self, value: &Value) -> f64 {
        if let Some(&code) = self.recent.iter().find(|&&code| self.values.get(code) == Some(value)) {
            return code as f64;
        }
        let next = self.values.len();
        let code = *self.codes.entry(serde_json::json!(value).to_string()).or_insert(next);
        self.values.extend((code == next).then(|| value.clone()));
        self.recent = [code, self.recent[0]];
        code as f64
    }
}

/// Microseconds by the code of a value.
type Totals = BTreeMap<usize, i64>;

#[derive(Default)]
struct Timeline {
    page_from: i64,
    limit: usize,
    grid: Option<Grid>,
    /// The code of the value that holds, and since when.
    current: Option<Reading>,
    /// The state before it, which goes on if the current one turns out to have no length.
    previous: Option<(usize, Range<i64>)>,
    /// Up to one more than the limit.
    page: Vec<(usize, Range<i64>)>,
    totals: Totals,
    buckets: BTreeMap<i64, Totals>,
}

impl Timeline {
    fn add(&mut self, run: Run<'_>) {
        for &reading in run.readings {
            if self.current.is_none_or(|current| current.value != reading.value) {
                self.close_current(reading.time);
                self.current = Some(reading);
            }
        }
    }

    fn close_current(&mut self, time: i64) {
        let Some(current) = self.current.take().filter(|current| current.time < time) else { return };
        match &mut self.previous {
            Some((code, span)) if *code == current.value as usize => span.end = time,
            _ => {
                self.count_previous();
                self.previous = Some((current.value as usize, current.time..time));
            }
        }
    }

    fn end(&mut self, time: i64) {
        self.close_current(time);
        self.count_previous();
    }

    fn count_previous(&mut self) {
        let Some((code, span)) = self.previous.take() else { return };
        *self.totals.entry(code).or_default() += span.end - span.start;
        for (start, length) in self.grid.iter().flat_map(|grid| grid.split(span.clone())) {
            if self.buckets.len() > MAX_BUCKETS {
                break;
            }
            *self.buckets.entry(start).or_default().entry(code).or_default() += length;
        }
        if span.start >= self.page_from && self.page.len() <= self.limit {
            self.page.push((code, span));
        }
    }

    fn into_states(self, values: &DistinctValues, attribute: &str) -> Result<States> {
        if values.is_full() {
            let attribute = Invalid::quote(attribute);
            let message = format!(
                "{attribute} takes more than {MAX_VALUES} values, so it is no state; ask for a series"
            );
            return Err(ErrorKind::Invalid.because(message));
        }
        if self.buckets.len() > MAX_BUCKETS {
            let message =
                format!("the states have more than {MAX_BUCKETS} buckets; widen bucket or shorten the range");
            return Err(ErrorKind::Invalid.because(message));
        }
        let value = |code: usize| values.values[code].clone();
        let listed = |totals: Totals| {
            let mut totals = Vec::from_iter(totals);
            totals.sort_by_cached_key(|&(code, micros)| (-micros, value(code).to_string()));
            totals.into_iter().map(|(code, micros)| StateTotal::new(value(code), seconds(micros))).collect()
        };
        let state = |(code, span): (usize, Range<i64>)| {
            State::new(value(code), Time::from_micros(span.start), Time::from_micros(span.end))
        };
        let bucket = |(start, totals)| {
            let mut bucket = StateBucket::default();
            bucket.time = Time::from_micros(start);
            bucket.totals = listed(totals);
            bucket
        };
        let mut states = States::default();
        states.states = self.page.into_iter().map(state).collect();
        states.next = states.states.get(self.limit).map(cursor_at);
        states.states.truncate(self.limit);
        states.buckets = self.buckets.into_iter().map(bucket).collect();
        states.totals = listed(self.totals);
        Ok(states)
    }
}
