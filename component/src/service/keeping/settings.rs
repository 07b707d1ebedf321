//! What a change of settings, or of a node's place, means for how long items are kept.

use std::sync::Arc;

use ctxstore_schema::{NodeConfig, NodeSpec, Time};

use super::summarize::SummaryRemoval;
use crate::model::{Catalog, Keeping, Node, NodeId, Record};
use crate::service::{Result, Tx, words};
use crate::store::{ItemStore, Order, Selection};

/// Counting the items of a leaf takes queries, for which all other writes wait.
const MAX_COUNTED_LEAVES: usize = 500;

/// Warns of the items at and below a node that will go now, and would have stayed under the earlier catalog. Returns
/// how many they are, or in a large tree how many they can be.
pub(in crate::service) async fn count_affected(
    tx: &mut Tx<'_>,
    earlier: &Catalog,
    top: NodeId,
) -> Result<u64> {
    let catalog = tx.state.catalog.clone();
    if !catalog.has_keep_settings() {
        return Ok(0);
    }
    let own = catalog.node(top).map(|top| Keeping::of(&catalog, top));
    let has_changed = own != earlier.node(top).map(|top| Keeping::of(earlier, top));
    if has_changed
        && own.and_then(|own| own.keep.zip(own.keep_raw)).is_some_and(|(keep, keep_raw)| keep <= keep_raw)
    {
        tx.warn(
            "keep is no longer than keep_raw, so items are removed before any summary is made.".to_owned(),
        );
    }
    let now = tx.now;
    let (mut removed, mut summarized, mut losing_summaries) = (0, 0, 0);
    let (mut leaves, mut uncounted) = (0, 0);
    for leaf in catalog.subtree(top).into_iter().filter(|node| !node.is_collection()) {
        let Some(before) = earlier.node(leaf.id).map(|before| Keeping::of(earlier, before)) else { continue };
        let after = Keeping::of(&catalog, leaf);
        if after == before || after.keeps_all() {
            continue;
        }
        let counters = tx.state.counters(leaf.id);
        leaves += usize::from(counters.items > 0 || counters.summarized_until.is_some());
        if leaves > MAX_COUNTED_LEAVES {
            let keeps_less = after.removes_before(now) > before.removes_before(now)
                || after.summarizes_before(now) > before.summarizes_before(now);
            uncounted +=
                if keeps_less { counters.items.max(counters.summarized_until.is_some().into()) } else { 0 };
            continue;
        }
        let gone = count_between(tx, leaf.id, before.removes_before(now), after.removes_before(now)).await?;
        let raw_from = before.summarizes_before(now).max(after.removes_before(now));
        removed += gone;
        summarized += count_between(tx, leaf.id, raw_from, after.summarizes_before(now)).await?;
        let has_summaries = tx.state.counters(leaf.id).summarized_until.is_some();
        if let Some(until) = after
            .removes_before(now)
            .filter(|&until| has_summaries && Some(until) > before.removes_before(now))
        {
            let older = i64::MIN..until.micros();
            losing_summaries += SummaryRemoval::of(tx.database().await?, leaf.id, &older).await?.readings;
        }
    }
    if removed > 0 {
        tx.warn(format!("By keep, this removes {}.", words::count(removed as usize, "item")));
    }
    if losing_summaries > 0 {
        tx.warn(format!(
            "By keep, this removes the summaries of {}.",
            words::count(losing_summaries as usize, "reading")
        ));
    }
    if summarized > 0 {
        let items = words::count(summarized as usize, "item");
        tx.warn(format!("By keep_raw, this replaces up to {items} by summaries. Of those, only the numbers are kept; an item without any stays whole."));
    }
    if uncounted > 0 {
        tx.warn(format!(
            "Only {MAX_COUNTED_LEAVES} of its {leaves} leaves were counted. Of the others, this may remove old summaries and up to {}.",
            words::count(uncounted as usize, "item")
        ));
    }
    Ok(removed + summarized + losing_summaries + uncounted)
}

/// How many items were observed from `since`, or ever, until a time.
async fn count_between(
    tx: &mut Tx<'_>,
    leaf: NodeId,
    since: Option<Time>,
    until: Option<Time>,
) -> Result<u64> {
    if until <= since || tx.state.counters(leaf).items == 0 {
        return Ok(0);
    }
    let all = Selection::counted(leaf, tx.state.counters(leaf));
    let mut counts = [0; 2];
    for (count, time) in counts.iter_mut().zip([since, until]).filter(|(_, time)| time.is_some()) {
        *count = tx.database().await?.count_items(&all, Order::Observation, time.map(Time::micros)).await?;
    }
    Ok(counts[1].saturating_sub(counts[0]))
}

/// The warning for settings that do nothing on a collection.
pub(in crate::service) fn about_collection(node: &Node, spec: &NodeSpec) -> Option<String> {
    let is_set = |name: &&str| spec.config.get(*name).is_some_and(|value| !value.is_null());
    let idle: Vec<_> = ["max_items", "item_expire"].into_iter().filter(is_set).collect();
    (node.is_collection() && !idle.is_empty()).then(|| {
        format!(
            "On a collection, {} removes nothing. To limit the history of everything below {}, set keep or keep_raw.",
            idle.join(" or "),
            node.name
        )
    })
}

/// Gives a child the settings that it had from a collection that is going, so that it keeps as much as it did.
pub(in crate::service) fn hand_down(tx: &mut Tx<'_>, collection: &NodeConfig, child: NodeId) {
    let Ok(child) = tx.node(child) else { return };
    let mut config = NodeConfig::clone(&child.config);
    config.keep = config.keep.or(collection.keep);
    config.keep_raw = config.keep_raw.or(collection.keep_raw);
    config.summary_step = config.summary_step.or(collection.summary_step);
    config.time_field = config.time_field.or_else(|| collection.time_field.clone());
    config.timezone = config.timezone.or_else(|| collection.timezone.clone());
    if config != *child.config {
        tx.put(Record::Node(Arc::new(Node { config: Arc::new(config), ..Node::clone(&child) })));
    }
}
