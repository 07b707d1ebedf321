//! Makes the parts of a salvaged copy agree with each other again.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use ctxstore_schema::{AccessModel, NodeConfig, NodeKind, Time};

use crate::model::{Key, Node, NodeId, Record, State, Step};
use crate::store::{Connection, ItemStore, Range, Result, Selection, StoreError};

pub(super) async fn mend(copy: &mut Connection, losses: &mut Vec<String>) -> Result<()> {
    copy.drop_incomplete_items().await?;
    let scopes = "INSERT OR IGNORE INTO audit_scopes (node, id) \
        SELECT scope.value, audit.id FROM audit, json_each(audit.scopes) AS scope WHERE json_valid(audit.scopes)";
    copy.script(scopes.to_owned()).await?;

    let head = copy.head().await?;
    let mut state = copy.load_state(head).await?;
    let extents: BTreeMap<_, _> = copy.extents_of_nodes().await?.into_iter().collect();
    let mut steps = stand_ins(&state, &extents, losses)?;
    steps.iter().for_each(|step| state.apply(step.clone()));

    let nodes: Vec<_> = state.catalog.nodes_from(std::ops::Bound::Unbounded).cloned().collect();
    let counted = state.all_counters().map(|(id, counters)| (id, counters.last_pos));
    let stored = extents.iter().map(|(&id, [last_pos, ..])| (id, *last_pos));
    let (mut last_node, mut last_pos) = (head.node, head.pos);
    for (id, pos) in counted.chain(stored).chain(nodes.iter().map(|node| (node.id, 0))) {
        (last_node, last_pos) = (last_node.max(id.0), last_pos.max(pos));
    }
    let batch = head.batch + 1;
    let update = format!("UPDATE head SET node = {last_node}, pos = {last_pos}, batch = {batch}");
    copy.script(update).await?;

    for node in nodes.iter().filter(|node| !node.is_collection()) {
        let mut counters = state.counters(node.id).clone();
        let found = copy.item_totals(&Selection::counted(node.id, &counters)).await?;
        if found.items == counters.items {
            continue;
        }
        if found.items < counters.items {
            losses.push(format!(
                "{} lacks {} of its {} items.",
                node.name,
                counters.items - found.items,
                counters.items
            ));
            // Subscribers that are behind are told of a gap.
            counters.note_loss(counters.last_pos, batch);
        } else if let Some(&[last_pos, max_time, min_published]) = extents.get(&node.id) {
            losses
                .push(format!("{} lost its counters. Items that were just removed may be back.", node.name));
            let last = copy
                .items_in_order(&state.catalog, &Selection::counted(node.id, &counters), Range::newest(1))
                .await?;
            counters.last_seq = last.first().map_or(found.items, |last| last.item.seq);
            counters.last_published = last.first().map_or(min_published, |last| last.item.published.micros());
            (counters.last_pos, counters.max_time, counters.min_published) =
                (last_pos, max_time, min_published);
            // These only allow shortcuts, which are safe to forgo.
            (counters.reordered, counters.late_pos) = (true, last_pos);
        }
        (counters.items, counters.bytes, counters.expiring) = (found.items, found.bytes, found.expiring);
        steps.push(Step::Put(Record::Counters(node.id, Arc::new(counters))));
    }
    copy.save_records(&steps).await
}

/// Puts a closed node in the place of each lost one that has items or children. Nothing that was private may open.
fn stand_ins(
    state: &State,
    extents: &BTreeMap<NodeId, [i64; 3]>,
    losses: &mut Vec<String>,
) -> Result<Vec<Step>> {
    let catalog = &state.catalog;
    let parents: BTreeSet<_> =
        catalog.nodes_from(std::ops::Bound::Unbounded).map(|node| node.parent).collect();
    // A deleted node keeps its rows for a while, below its floor.
    let leaves = extents.iter().filter(|(id, [last_pos, ..])| *last_pos > state.counters(**id).floor);
    let needed: BTreeSet<_> = leaves.map(|(id, _)| *id).chain(parents.iter().copied()).collect();
    let mut steps = Vec::new();
    for &id in needed.iter().filter(|&&id| id != NodeId::ROOT && catalog.node(id).is_none()) {
        let is_collection = parents.contains(&id);
        let mut config = NodeConfig::default();
        (config.access_model, config.private) = (AccessModel::Whitelist, is_collection);
        let node = Node {
            id,
            name: format!("salvaged-{}", id.0).parse()?,
            kind: if is_collection { NodeKind::Collection } else { NodeKind::Plain },
            content_type: None,
            parent: NodeId::ROOT,
            created: Time::now(),
            creator: "salvage.invalid".parse().map_err(|error| StoreError::Failed(format!("{error}")))?,
            config: Arc::new(config),
            creator_confirmed: false,
            source_rule: None,
            former_names: Vec::new(),
            implicit: false,
            placeholder: None,
        };
        losses.push(format!(
            "A node lost its name and settings. What it held is in {}, which is closed.",
            node.name
        ));
        steps.push(Step::Put(Record::Node(Arc::new(node))));
    }
    let is_orphan =
        |node: NodeId| node != NodeId::ROOT && catalog.node(node).is_none() && !needed.contains(&node);
    let orphans = catalog.all_subscribers().filter(|subscriber| is_orphan(subscriber.node));
    steps.extend(orphans.map(|subscriber| Step::Remove(Key::Subscriber(subscriber.id.clone()))));
    Ok(steps)
}
