//! Encodes the items of a large publish on the caller's thread, so that the one writer has little to do for each.
//!
//! This is only a shorter way to the result of `publish_item`. It is for new items to which no rule applies but the
//! plain ones. If there is any doubt about one item of a node, all of that node's go the usual way.
//!
//! A node's last item always does. It stays a row, and its event tells who is to hear of the others.

use std::ops::RangeInclusive;
use std::sync::{Arc, OnceLock};

use ctxstore_schema::{Facet, Item, ItemId, NodeName, Receipt, Time, WhenFull};
use ctxstore_segment::{Arrival, Body, BodyWriter};
use foldhash::{HashMap, HashSet};
use parking_lot::Mutex;

use super::publish_item::{ITEM_OVERHEAD, describe, next_stamp, receipt_for_new, take_next_place};
use super::tx::Tx;
use super::{Actor, Draft, Publish, Result};
use crate::model::{Catalog, Entry, Node, NodeCounters, NodeId, Pos, SegmentItems};
use crate::store::{Fill, ItemStore, MIN_SEALED_ITEMS, NewSegment, can_be_sealed};

const ITEMS_FOR_TWO_THREADS: usize = 2048;

/// What was encoded of one request.
#[derive(Default)]
pub(super) struct Presealed {
    /// What each name in the request stood for.
    targets: HashMap<NodeName, Option<(Arc<Node>, Facet)>>,
    runs: HashMap<NodeId, Run>,
}

/// All of a request's items for one node but the last.
struct Run {
    node: Arc<Node>,
    body: Body,
    /// The earliest time among them and the last item, in microseconds.
    earliest: i64,
    /// `None` if the store is to generate them.
    ids: Option<GivenIds>,
}

/// The ids of a run, and that of the item after it. No two are the same.
struct GivenIds {
    all: Vec<ItemId>,
    are_rising: bool,
    range: RangeInclusive<ItemId>,
    /// The times that they spell, of which the earliest is `i64::MIN` if one spells none.
    stamps: RangeInclusive<i64>,
}

impl Presealed {
    pub fn of(catalog: &Catalog, actor: &Actor, publishes: &[Publish]) -> Self {
        let mut targets = HashMap::default();
        let mut by_node: HashMap<NodeId, (Arc<Node>, bool, Vec<&Draft>)> = HashMap::default();
        for Publish { node: name, items, .. } in publishes {
            let resolve = || catalog.resolve_for_publishing(name).map(|(node, facet)| (node.clone(), facet));
            if let Some((node, facet)) = targets.entry(name).or_insert_with(resolve) {
                let (_, is_whole, drafts) =
                    by_node.entry(node.id).or_insert_with(|| (node.clone(), true, Vec::new()));
                *is_whole &= *facet == Facet::Whole;
                drafts.extend(items);
            }
        }
        let whole = by_node.into_values().filter(|(_, is_whole, _)| *is_whole);
        let long = whole.filter(|(_, _, drafts)| drafts.len() as u64 > MIN_SEALED_ITEMS);
        let targets = targets.into_iter().map(|(name, target)| (name.clone(), target)).collect();
        Self { runs: encode_all(actor, long.map(|(node, _, drafts)| (node, drafts)).collect()), targets }
    }

    pub fn covers_all(&self) -> bool {
        !self.runs.is_empty() && self.targets.keys().all(|name| self.covers(name))
    }

    /// Whether it has encoded the items that go to this name.
    pub fn covers(&self, name: &NodeName) -> bool {
        !self.runs.is_empty()
            && matches!(self.targets.get(name), Some(Some((node, _))) if self.runs.contains_key(&node.id))
    }

    /// The runs that can be stored as they are. It looks up the ids of the others, as for any publish.
    pub async fn usable(&self, tx: &mut Tx<'_>) -> Result<HashMap<NodeId, Sealing<'_>>> {
        let is_current = self.targets.iter().all(|(name, target)| {
            let then = target.as_ref().map(|(node, facet)| (Arc::as_ptr(node), *facet));
            then == tx
                .state
                .catalog
                .resolve_for_publishing(name)
                .map(|(node, facet)| (Arc::as_ptr(node), facet))
        });
        let mut usable = HashMap::default();
        for (&node, run) in &self.runs {
            if is_current && run.has_only_new_ids(tx).await? {
                usable.insert(node, Sealing { run, arrived: Vec::with_capacity(run.body.times().len()) });
            } else if let Some(ids) = &run.ids {
                tx.fetch_rows(ids.keys(node)).await?;
            }
        }
        Ok(usable)
    }
}

/// The sender waits for this, so a second thread helps with a large request for several nodes.
fn encode_all(actor: &Actor, nodes: Vec<(Arc<Node>, Vec<&Draft>)>) -> HashMap<NodeId, Run> {
    let is_large = nodes.len() > 1
        && nodes.iter().map(|(_, drafts)| drafts.len()).sum::<usize>() >= ITEMS_FOR_TWO_THREADS;
    let waiting = Mutex::new(nodes);
    let work = || {
        let taken = std::iter::from_fn(|| waiting.lock().pop());
        Vec::from_iter(taken.filter_map(|(node, drafts)| Some((node.id, Run::of(node, actor, &drafts)?))))
    };
    std::thread::scope(|scope| {
        let helper = is_large.then(|| std::thread::Builder::new().spawn_scoped(scope, work).ok()).flatten();
        let own = work();
        own.into_iter().chain(helper.and_then(|helper| helper.join().ok()).unwrap_or_default()).collect()
    })
}

impl Run {
    fn of(node: Arc<Node>, actor: &Actor, drafts: &[&Draft]) -> Option<Self> {
        let config = &node.config;
        let may_refuse = config.max_items.is_some() && config.publish_node_full == WhenFull::Reject;
        let takes_all =
            !node.is_collection() && node.placeholder.is_none() && config.persist_items && !may_refuse;
        let (last, sealed) = drafts.split_last()?;
        if !takes_all {
            return None;
        }
        let has_ids = drafts.iter().any(|draft| draft.item.id.is_some());
        let ids = if has_ids { Some(GivenIds::of(drafts)?) } else { None };
        let mut writer = BodyWriter::new(sealed.len());
        let mut fill = Fill::default();
        // One entry serves for all, which keeps its memory in the processor's cache.
        let blank =
            Item::new(node.name.clone(), Time::default().into(), 0, Time::default(), actor.jid().clone());
        let mut entry = Entry::new(node.id, 0, blank);
        for draft in sealed {
            fill_plainly(&mut entry, &node, draft)?;
            if !can_be_sealed(&entry) || !fill.try_add(1, entry.accounted_bytes) {
                return None;
            }
            writer.push(&entry.view()).ok()?;
        }
        let body = writer.finish().ok()?;
        let earliest = body.times().iter().copied().fold(last.time()?.micros(), i64::min);
        Some(Self { node, body, earliest, ids })
    }

    /// Whether none of its items replaces or repeats another.
    async fn has_only_new_ids(&self, tx: &mut Tx<'_>) -> Result<bool> {
        let node = self.node.id;
        let counters = tx.state.counters(node);
        let Some(ids) = &self.ids else {
            return Ok(counters.given_stamp < tx.now.micros().max(counters.last_stamp + 1));
        };
        // The id of a reading that has given way to a summary is in no row.
        if counters.summarized_until.is_some_and(|until| self.earliest < until) {
            return Ok(false);
        }
        if *ids.stamps.start() > counters.latest_stamp()
            || !tx.database().await?.may_have_ids(node, &ids.range).await?
        {
            return Ok(true);
        }
        let catalog = tx.state.catalog.clone();
        Ok(tx.database().await?.items_by_id(&catalog, &ids.keys(node)).await?.is_empty())
    }
}

/// `None` unless the draft is whole and sound, has its own time, and needs no warning.
fn fill_plainly(entry: &mut Entry, node: &Node, draft: &Draft) -> Option<()> {
    let new = &draft.item;
    if draft.publisher.is_some()
        || draft.staged.is_some()
        || new.expires.is_some()
        || !new.caused_by.is_empty()
    {
        return None;
    }
    let examined = draft.examine(node, Facet::Whole).ok()??;
    if draft.warning(node, &examined).is_some() {
        return None;
    }
    let (media, derived) = examined;
    let item = &mut entry.item;
    item.time = draft.time()?;
    item.content_type = Some(media);
    item.size = draft.size()?;
    item.content.clone_from(&new.content);
    item.charset.clone_from(&new.charset);
    item.location.clone_from(&new.location);
    item.extension_xml.clone_from(&new.extension_xml);
    describe(entry, draft.attributes(), draft.description_bytes() as u64, derived);
    Some(())
}

impl GivenIds {
    /// `None` if a draft has no id, or the id of another.
    fn of(drafts: &[&Draft]) -> Option<Self> {
        let all: Vec<_> = drafts.iter().map(|draft| draft.item.id.clone()).collect::<Option<_>>()?;
        let are_rising = all.is_sorted_by(|a, b| a < b);
        let range = if are_rising {
            all.first()?.clone()..=all.last()?.clone()
        } else if HashSet::from_iter(&all).len() == all.len() {
            all.iter().min()?.clone()..=all.iter().max()?.clone()
        } else {
            return None;
        };
        let stamps = all.iter().map(|id| Time::recognize(id.as_str()).map_or(i64::MIN, Time::micros));
        let (earliest, latest) = stamps
            .fold((i64::MAX, i64::MIN), |(earliest, latest), stamp| (earliest.min(stamp), latest.max(stamp)));
        Some(Self { all, are_rising, range, stamps: earliest..=latest })
    }

    fn keys(&self, node: NodeId) -> Vec<(NodeId, ItemId)> {
        self.all.iter().map(|id| (node, id.clone())).collect()
    }
}

/// A run whose items are being given their places.
pub(super) struct Sealing<'a> {
    run: &'a Run,
    /// The position and the place among the request's receipts of each item so far.
    arrived: Vec<(Pos, usize)>,
}

impl Sealing<'_> {
    pub fn has_more(&self) -> bool {
        self.arrived.len() < self.run.body.times().len()
    }

    /// Publishes the next item, and adds its receipt.
    pub fn publish_next(
        &mut self,
        tx: &mut Tx<'_>,
        counters: &mut NodeCounters,
        receipts: &mut Vec<Receipt>,
    ) -> Result<()> {
        let Run { node, body, ids, .. } = self.run;
        let index = self.arrived.len();
        let (time, accounted_bytes) = (Time::from_micros(body.times()[index]), body.accounted_bytes()[index]);
        tx.take_room((accounted_bytes - ITEM_OVERHEAD) as usize)?;
        take_next_place(tx, counters);
        let id = match ids {
            Some(ids) => {
                counters.given_stamp = counters.given_stamp.max(*ids.stamps.end());
                ids.all[index].clone()
            }
            None => next_stamp(tx, counters),
        };
        counters.add_lasting_item(counters.last_pos, time, tx.now, accounted_bytes);
        self.arrived.push((counters.last_pos, receipts.len()));
        receipts.push(receipt_for_new(tx, node, id, counters.last_seq, time));
        Ok(())
    }

    /// Call it once the node's last item has been published too.
    pub fn finish(
        self,
        tx: &Tx<'_>,
        counters: &NodeCounters,
        receipts: &[Receipt],
    ) -> Result<(NewSegment, Arc<SegmentItems>)> {
        let Run { node, body, ids, .. } = self.run;
        let arrival = |&(pos, place): &(Pos, usize)| {
            let Receipt { id, seq, .. } = &receipts[place];
            Arrival { pos, first_pos: None, seq: *seq, published: tx.now, id: id.as_str() }
        };
        let segment =
            NewSegment::completing(node.id, body, &Vec::from_iter(self.arrived.iter().map(arrival)))?;
        let id_at = |index: usize| receipts[self.arrived[index].1].id.clone();
        let (first, last) = (id_at(0), id_at(self.arrived.len() - 1));
        let items = SegmentItems {
            node: node.id,
            name: node.name.clone(),
            count: self.arrived.len(),
            ids: ids.as_ref().filter(|ids| !ids.are_rising).map_or(first..=last, |ids| ids.range.clone()),
            followed_by: counters.last_pos,
            data: segment.encoded.clone(),
            unpacked: OnceLock::new(),
        };
        Ok((segment, Arc::new(items)))
    }
}
