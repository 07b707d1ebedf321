//! Thinning a stream: at most one item of a node per interval, and only on change.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use ctxstore_schema::SubscriptionOptions;
use tokio::time::Instant;

use super::Update;
use crate::model::{Cursor, Entry, NodeId};

/// All nodes of a subscription share the interval. What it holds back is then released together and
/// in order, so cursors keep rising and no acknowledgement can pass an item that is still held.
pub(super) struct Pacer {
    interval: Option<Duration>,
    opens: Instant,
    held: BTreeMap<Cursor, Update>,
    held_by_node: HashMap<NodeId, Cursor>,
    /// With `on_change`: the item of each node that was let through last.
    last_sent: Option<HashMap<NodeId, Arc<Entry>>>,
    released: VecDeque<Update>,
}

impl Pacer {
    /// `None` if the options ask for every item.
    pub fn new(options: &SubscriptionOptions) -> Option<Self> {
        (options.min_interval.is_some() || options.on_change).then(|| Self {
            interval: options.min_interval.map(Duration::from_secs_f64),
            opens: Instant::now(),
            held: BTreeMap::new(),
            held_by_node: HashMap::new(),
            last_sent: options.on_change.then(HashMap::new),
            released: VecDeque::new(),
        })
    }

    pub fn push(&mut self, update: Update) {
        let Some(cursor) = update.cursor() else { return self.released.push_back(update) };
        if let Update::Item { entry, .. } = &update
            && let Some(older) = self.held_by_node.insert(entry.node, cursor)
        {
            self.held.remove(&older);
        }
        self.held.insert(cursor, update);
        self.release();
    }

    pub fn pop(&mut self) -> Option<Update> {
        self.release();
        self.released.pop_front()
    }

    /// When what is held will be released.
    pub fn due(&self) -> Option<Instant> {
        (!self.held.is_empty()).then_some(self.opens)
    }

    pub fn is_empty(&self) -> bool {
        self.held.is_empty() && self.released.is_empty()
    }

    fn release(&mut self) {
        if self.held.is_empty() || Instant::now() < self.opens {
            return;
        }
        self.held_by_node.clear();
        for update in std::mem::take(&mut self.held).into_values() {
            if let Some((last_sent, Update::Item { entry, .. })) = self.last_sent.as_mut().zip(Some(&update))
                && last_sent.insert(entry.node, entry.clone()).is_some_and(|last| says_the_same(&last, entry))
            {
                continue;
            }
            self.opens = Instant::now() + self.interval.unwrap_or_default();
            self.released.push_back(update);
        }
    }
}

/// Large content is not compared, and so always counts as a change.
fn says_the_same(a: &Entry, b: &Entry) -> bool {
    a.blob == b.blob
        && (&a.item.content, &a.item.attributes, &a.item.location)
            == (&b.item.content, &b.item.attributes, &b.item.location)
}
