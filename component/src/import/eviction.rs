//! Tells whether an import would push newer readings out of a node.
//!
//! A node with `max_items` drops what was published first, whatever its time. So an old log can displace
//! today's readings. This plays the import through before anything is sent.

use std::collections::{BTreeMap, HashSet, VecDeque};

use ctxstore_schema::{Item, ItemId, NodeInfo, NodeName, Time, WhenFull};

use super::error::ImportError;
use super::importer::Importer;

/// A node that the import may fill beyond its `max_items`.
pub(crate) struct CappedNode {
    max_items: u64,
    /// The `seq` and time of each item that it holds. `None` if the importer may not read them.
    held: Option<Vec<(u64, Time)>>,
    ids: HashSet<ItemId>,
}

impl CappedNode {
    /// `None` if the node drops nothing to take so many more items.
    pub fn of(node: &NodeInfo, rows: u64) -> Option<Self> {
        let max_items =
            node.config.max_items.filter(|_| node.config.publish_node_full != WhenFull::Reject)?;
        let has_room = node.stats.as_ref().is_some_and(|stats| stats.items + rows <= max_items);
        let held = node.stats.as_ref().map(|_| Vec::new());
        (!has_room).then(|| Self { max_items, held, ids: HashSet::new() })
    }

    /// If so, the caller gives each of the node's items to [`CappedNode::hold`].
    pub fn is_readable(&self) -> bool {
        self.held.is_some()
    }

    pub fn hold(&mut self, item: &Item) {
        self.held.get_or_insert_default().push((item.seq, item.time));
        self.ids.insert(item.id.clone());
    }
}

/// A node's items in the order in which they leave.
struct Forecast {
    node: CappedNode,
    /// Each item's time, and whether it is from the file.
    queue: VecDeque<(Time, bool)>,
    dropped: u64,
    newest_dropped: Option<Time>,
}

impl Forecast {
    fn new(mut node: CappedNode) -> Self {
        let held = node.held.as_mut().map(std::mem::take);
        let mut held = held.unwrap_or_default();
        held.sort_unstable();
        let queue = held.into_iter().map(|(_, time)| (time, false)).collect();
        Self { node, queue, dropped: 0, newest_dropped: None }
    }

    fn add(&mut self, time: Time) {
        self.queue.push_back((time, true));
        if self.queue.len() as u64 > self.node.max_items {
            self.dropped += 1;
            self.newest_dropped = self.newest_dropped.max(self.queue.pop_front().map(|(time, _)| time));
        }
    }

    fn verdict(&self, name: &NodeName) -> Result<Option<String>, ImportError> {
        let keeps = format!("{name} keeps only {} items (max_items)", self.node.max_items);
        let oldest_added = self.queue.iter().filter(|(_, is_new)| *is_new).map(|(time, _)| *time).min();
        match self.newest_dropped.zip(oldest_added) {
            Some((dropped, added)) if dropped > added => Err(ImportError::ask(
                format!(
                    "{keeps}, so a reading of {added} would push out a newer one, of {dropped}. \
                     Raise max_items, import into another node, or give --evict"
                ),
                "evict",
                [("true", "Import, and lose the newer readings")],
            )),
            _ if !self.node.is_readable() => {
                Ok(Some(format!("{keeps}, and you may not read it: newer readings may be pushed out.")))
            }
            _ => Ok((self.dropped > 0).then(|| format!("{keeps}: the oldest {} give way.", self.dropped))),
        }
    }
}

/// Fails if an older reading would stay and a newer one go. Else returns notes on what does give way.
pub(crate) fn check(
    importer: &mut Importer<'_>,
    capped: Vec<(NodeName, CappedNode)>,
    now: Time,
) -> Result<Vec<String>, ImportError> {
    if capped.is_empty() {
        return Ok(Vec::new());
    }
    let merges = importer.merges();
    let mut forecasts: BTreeMap<_, _> =
        capped.into_iter().map(|(name, node)| (name, Forecast::new(node))).collect();
    for (node, item) in importer.rows()?.filter_map(|(_, row)| row.ok()) {
        let Some((forecast, id)) = forecasts.get_mut(&node).zip(item.id) else { continue };
        if !forecast.node.ids.contains(&id) {
            forecast.add(item.time.or(Time::recognize(id.as_str())).unwrap_or(now));
            // Only where rows merge do several have one id.
            forecast.node.ids.extend(merges.then_some(id));
        }
    }
    forecasts.iter().filter_map(|(name, forecast)| forecast.verdict(name).transpose()).collect()
}
