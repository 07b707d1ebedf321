//! Deciding when an alert fires and resolves for a node. It does no I/O and reads no clock.

use std::sync::Arc;
use std::time::Duration;

use ctxstore_schema::filter::is_no_reading;
use ctxstore_schema::processor::{Alert, AlertReason};
use ctxstore_schema::{Item, Time, TimeWarning};

use crate::model::{AlertNode, Entry, Holds};

/// A reading that is published later than this after its time is history.
const MAX_DELAY: Duration = Duration::from_secs(15 * 60);

/// What is to be saved about a node.
#[derive(Debug)]
pub(super) enum Verdict {
    /// The condition has begun to hold, or has ceased to before it fired.
    Holds(Option<Holds>),
    Fire(AlertReason, Option<Arc<Entry>>),
    Resolve(AlertReason, Option<Arc<Entry>>),
}

/// One node, as an alert sees it.
pub(super) struct Watch {
    /// When its last current and known reading was published.
    heard: Time,
    /// The time of that reading.
    judged: Option<Time>,
    holds: Option<Holds>,
    /// The last matching reading while it holds, for the timer to fire with.
    matching: Option<Arc<Entry>>,
    is_firing: bool,
    is_silent: bool,
}

fn span(seconds: Option<f64>) -> Duration {
    Duration::from_secs_f64(seconds.unwrap_or_default())
}

fn is_current(item: &Item) -> bool {
    (item.published.minus(MAX_DELAY)..=item.published.plus(TimeWarning::AHEAD)).contains(&item.time)
}

impl Watch {
    /// A node of which nothing has been heard since `heard`.
    pub fn new(saved: Option<&AlertNode>, heard: Time) -> Self {
        let has_fired = |reason| saved.is_some_and(|saved| saved.fired.contains_key(&reason));
        Self {
            heard,
            judged: None,
            holds: saved.and_then(|saved| saved.holds),
            matching: None,
            is_firing: has_fired(AlertReason::Condition),
            is_silent: has_fired(AlertReason::Silence),
        }
    }

    /// Takes up from the node's latest item, which may have been judged before, perhaps by another definition.
    pub fn seed(&mut self, alert: &Alert, latest: Option<&Arc<Entry>>, verdicts: &mut Vec<Verdict>) {
        if alert.silent_for.is_none() && std::mem::take(&mut self.is_silent) {
            verdicts.push(Verdict::Resolve(AlertReason::Silence, None));
        }
        if alert.filter.is_none() {
            self.drop_condition(None, verdicts);
        }
        let Some(entry) = latest else { return };
        let item = &entry.item;
        if is_current(item) {
            (self.heard, self.judged) = (item.published, Some(item.time));
            self.judge(alert, entry, verdicts);
        } else {
            self.heard = self.heard.max(item.time.min(item.published));
        }
    }

    /// Takes a reading. False if it is left out for its time.
    pub fn take(&mut self, alert: &Alert, entry: &Arc<Entry>, verdicts: &mut Vec<Verdict>) -> bool {
        let item = &entry.item;
        // After the store's clock has stepped back, earlier readings seem to lie ahead.
        self.judged.take_if(|judged| *judged > item.published.plus(TimeWarning::AHEAD));
        if !is_current(item) || self.judged.is_some_and(|judged| item.time < judged) {
            return false;
        }
        // The timer cannot see this if readings come in a bunch, or are read after an outage.
        let hold = span(alert.hold);
        if self.holds.is_some_and(|first| {
            item.time >= first.time.plus(hold) || item.published >= first.published.plus(hold)
        }) {
            if alert.filter.as_ref().is_some_and(|filter| filter.verdict(item) == Some(true)) {
                self.matching = Some(entry.clone());
            }
            self.fire(verdicts);
        }
        let is_known = self.judge(alert, entry, verdicts);
        if is_known && self.judged.replace(item.time) != Some(item.time) {
            self.heard = item.published;
            if std::mem::take(&mut self.is_silent) {
                verdicts.push(Verdict::Resolve(AlertReason::Silence, Some(entry.clone())));
            }
        }
        true
    }

    /// False if the reading tells nothing.
    fn judge(&mut self, alert: &Alert, entry: &Arc<Entry>, verdicts: &mut Vec<Verdict>) -> bool {
        let item = &entry.item;
        let Some(filter) = &alert.filter else {
            return !item.attributes.get("value").is_some_and(is_no_reading);
        };
        let matches = filter.verdict(item);
        let clears =
            alert.clear.as_ref().map_or(matches.map(|matches| !matches), |clear| clear.verdict(item));
        match matches {
            Some(true) if self.is_firing => {}
            Some(true) => {
                self.matching = Some(entry.clone());
                if span(alert.hold).is_zero() {
                    self.fire(verdicts);
                } else if self.holds.is_none() {
                    self.holds = Some(Holds { time: item.time, published: item.published });
                    verdicts.push(Verdict::Holds(self.holds));
                }
            }
            _ if clears == Some(true) || (matches == Some(false) && !self.is_firing) => {
                self.drop_condition(Some(entry), verdicts)
            }
            _ => {}
        }
        matches.or(clears).is_some()
    }

    fn fire(&mut self, verdicts: &mut Vec<Verdict>) {
        (self.holds, self.is_firing) = (None, true);
        verdicts.push(Verdict::Fire(AlertReason::Condition, self.matching.take()));
    }

    fn drop_condition(&mut self, reading: Option<&Arc<Entry>>, verdicts: &mut Vec<Verdict>) {
        self.matching = None;
        if self.holds.take().is_some() {
            verdicts.push(Verdict::Holds(None));
        }
        if std::mem::take(&mut self.is_firing) {
            verdicts.push(Verdict::Resolve(AlertReason::Condition, reading.cloned()));
        }
    }

    /// Fires what is due. No node counts as silent before `patient_until`.
    pub fn tick(&mut self, alert: &Alert, now: Time, patient_until: Time, verdicts: &mut Vec<Verdict>) {
        if self.holds.is_some_and(|first| now >= first.published.plus(span(alert.hold))) {
            self.fire(verdicts);
        }
        if alert.silent_for.is_some()
            && !self.is_silent
            && now >= self.heard.plus(span(alert.silent_for)).max(patient_until)
        {
            self.is_silent = true;
            verdicts.push(Verdict::Fire(AlertReason::Silence, None));
        }
    }
}

#[cfg(test)]
mod tests;
