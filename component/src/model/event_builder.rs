//! Turns steps into events.

use std::sync::Arc;

use super::{Catalog, Event, EventKind, Key, Node, Record, State, Step};

/// Turns a batch's steps into its events, each with a catalog that shows who was to hear of it.
///
/// Every version of the catalog that is kept costs kilobytes. So events wait for theirs until a step
/// comes that could change their audience, and a run of new nodes shares one.
#[derive(Default)]
pub(crate) struct EventBuilder {
    events: Vec<Arc<Event>>,
    waiting: Vec<(Option<Arc<Node>>, EventKind)>,
    /// Whether a waiting event goes to a node's subscribers, not just to accounts that it names.
    has_audience: bool,
}

impl EventBuilder {
    /// Applies the step to the state.
    pub fn apply(&mut self, state: &mut State, step: Step) {
        if let Step::Announce(node, kind) = step {
            return self.announce(state.catalog.node(node).cloned(), kind);
        }
        if self.has_audience && !leaves_audiences_alone(&state.catalog, &step) {
            self.bind(state);
        }
        state.apply(step);
    }

    pub fn announce(&mut self, node: Option<Arc<Node>>, kind: EventKind) {
        use EventKind::{Affiliation, ApprovalWanted, LastItemDue, Subscription};
        self.has_audience |= !matches!(
            kind,
            Subscription { .. } | ApprovalWanted { .. } | Affiliation { .. } | LastItemDue { .. }
        );
        self.waiting.push((node, kind));
    }

    pub fn len(&self) -> usize {
        self.events.len() + self.waiting.len()
    }

    pub fn truncate(&mut self, len: usize) {
        self.waiting.truncate(len.saturating_sub(self.events.len()));
        self.events.truncate(len);
    }

    pub fn finish(mut self, state: &State) -> Vec<Arc<Event>> {
        self.bind(state);
        self.events
    }

    fn bind(&mut self, state: &State) {
        let bound = |(node, kind)| {
            Arc::new(Event { node, kind, catalog: state.catalog.clone(), batch: state.head.batch })
        };
        self.events.extend(self.waiting.drain(..).map(bound));
        self.has_audience = false;
    }
}

fn leaves_audiences_alone(catalog: &Catalog, step: &Step) -> bool {
    match step {
        Step::Put(Record::Node(node)) => catalog.node(node.id).is_none(),
        // That is how a new node gets its owner. A first grant on an older one only shows what it can now read.
        Step::Put(Record::Affiliation(node, ..)) => catalog.affiliations_on(*node).next().is_none(),
        Step::Put(record) => {
            matches!(
                record,
                Record::Counters(..) | Record::Bookmark(..) | Record::SavedState(..) | Record::Lease(..)
            )
        }
        Step::Remove(key) => {
            matches!(key, Key::Counters(_) | Key::Bookmark(_) | Key::SavedState(..) | Key::Lease(_))
        }
        Step::Announce(..) | Step::Segment(_) | Step::Relay(..) => true,
    }
}
