//! Publishing items.
//!
//! A request is one command, so all its items are stored or none. Its nodes' counters change in the same commit.

use std::sync::Arc;

use ctxstore_schema::batch::MAX_BATCH_ITEMS;
use ctxstore_schema::{Facet, ItemId, MediaType, NodeName, NodeSpec, Receipt};
use foldhash::HashMap;

use super::keeping::Repeats;
use super::merge::{Merged, Merger};
use super::presealing::{Presealed, Sealing};
use super::publish_item::publish_item;
use super::queue::{COMMAND_COST, Command};
use super::time_field::TimeField;
use super::tx::Tx;
use super::{
    Action, Actor, Ancestors, Draft, ErrorKind, Pending, Result, Service, configure, create, implicit,
    placeholder,
};
use crate::model::{Catalog, EventKind, Node, NodeCounters, NodeId};
use crate::store::{ItemStore, Range, Selection};

/// The most nodes that one request may create, ancestors included.
const MAX_NEW_NODES: i64 = 20_000;

/// The node that a publish makes if there is none, unless its options name a kind or a type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum AutoCreate {
    /// A plain node, as in XEP-0060.
    Plain,
    /// A typed node of the first item's type, and its ancestors.
    Typed,
}

#[derive(Debug)]
pub(crate) struct Publish {
    /// Publishing to `N-attr` or `N-cont` writes that part of an item and keeps the other.
    pub node: NodeName,
    pub items: Vec<Draft>,
    /// Preconditions on a node that exists, and the configuration of one that does not.
    pub options: NodeSpec,
    pub auto_create: AutoCreate,
}

impl Publish {
    /// The node that it makes if there is none.
    fn spec_of_new_node(&self) -> NodeSpec {
        let mut spec = self.options.clone();
        if self.auto_create == AutoCreate::Typed && spec.kind.is_none() && spec.content_type.is_none() {
            spec.content_type = Some(type_for_new_node(self));
        }
        spec
    }
}

impl Service {
    /// Publishes all the items or none.
    pub fn publish(&self, actor: &Actor, publish: Publish) -> Pending<Vec<Receipt>> {
        self.publish_all(actor, vec![publish])
    }

    /// Publishes to several nodes, all or nothing. An error's `index` counts items across all of them.
    pub fn publish_all(&self, actor: &Actor, publishes: Vec<Publish>) -> Pending<Vec<Receipt>> {
        self.publish_prepared(PreparedPublish::new(actor, publishes))
    }

    /// Does ahead what it can of the writer's work for [`Service::publish_all`]. That may take many milliseconds.
    pub fn prepare_publish(&self, actor: &Actor, publishes: Vec<Publish>) -> PreparedPublish {
        let mut prepared = PreparedPublish::new(actor, publishes);
        if prepared.cost.is_ok() {
            prepared.presealed = Presealed::of(&self.state().catalog, actor, &prepared.publishes);
        }
        if prepared.cost.is_ok() && !prepared.presealed.covers_all() {
            let others =
                prepared.publishes.iter_mut().filter(|publish| !prepared.presealed.covers(&publish.node));
            others.flat_map(|publish| &mut publish.items).for_each(Draft::parse_ahead);
        }
        prepared
    }

    /// A caller that keeps its reference until the reply also spares the writer freeing the items.
    pub fn publish_prepared(&self, prepared: impl Into<Arc<PreparedPublish>>) -> Pending<Vec<Receipt>> {
        let prepared = prepared.into();
        match &prepared.cost {
            Ok(_) => self.submit(&prepared.actor.account, prepared.clone()),
            Err(refusal) => Pending::failed(refusal.clone()),
        }
    }
}

pub(crate) struct PreparedPublish {
    actor: Actor,
    publishes: Vec<Publish>,
    /// [`Command::cost`], or why no node would take the items.
    cost: Result<usize>,
    presealed: Presealed,
}

impl PreparedPublish {
    fn new(actor: &Actor, publishes: Vec<Publish>) -> Self {
        Self {
            actor: actor.clone(),
            cost: checked_cost(&publishes),
            publishes,
            presealed: Presealed::default(),
        }
    }

    /// Counts a request's body towards the queue's limits, for items whose contents are slices of it.
    pub fn keeping_alive(self, body_bytes: usize) -> Self {
        Self { cost: self.cost.map(|cost| cost.max(body_bytes)), ..self }
    }

    pub fn publishes(&self) -> &[Publish] {
        &self.publishes
    }
}

fn checked_cost(publishes: &[Publish]) -> Result<usize> {
    if publishes.iter().map(|publish| publish.items.len()).sum::<usize>() > MAX_BATCH_ITEMS {
        let message = format!("one request may publish at most {MAX_BATCH_ITEMS} items");
        return Err(ErrorKind::PayloadTooBig.because(message));
    }
    let mut cost = 0;
    for (index, draft) in publishes.iter().flat_map(|publish| &publish.items).enumerate() {
        draft.item.check().map_err(|flaw| ErrorKind::InvalidPayload.because(flaw.to_string()).at(index))?;
        cost += COMMAND_COST + draft.bytes();
    }
    Ok(cost.max(COMMAND_COST))
}

impl Command for Arc<PreparedPublish> {
    type Output = Vec<Receipt>;
    const APPENDS: bool = true;

    fn cost(&self) -> usize {
        self.cost.clone().unwrap_or(COMMAND_COST)
    }

    fn wanted_items(&self, catalog: &Catalog, wanted: &mut Vec<(NodeId, ItemId)>) {
        if self.presealed.covers_all() {
            return;
        }
        for publish in self.publishes.iter().filter(|publish| !self.presealed.covers(&publish.node)) {
            let has_ids = publish.items.iter().any(|draft| draft.item.id.is_some());
            if has_ids && let Some((node, _)) = catalog.resolve_for_publishing(&publish.node) {
                wanted
                    .extend(publish.items.iter().filter_map(|draft| Some((node.id, draft.item.id.clone()?))));
            }
        }
    }

    async fn apply(&self, tx: &mut Tx<'_>) -> Result<Vec<Receipt>> {
        let mut publishing = Publishing::by(&self.actor);
        publishing.presealed = self.presealed.usable(tx).await?;
        publishing.receipts.reserve(self.publishes.iter().map(|publish| publish.items.len()).sum());
        let last_node = tx.state.head.node;
        for request in &self.publishes {
            let outcome = publishing.add(tx, request).await;
            outcome.map_err(|error| error.at(publishing.receipts.len()))?;
            if tx.state.head.node - last_node > MAX_NEW_NODES {
                let message = format!("one request may create at most {MAX_NEW_NODES} nodes");
                return Err(ErrorKind::PayloadTooBig.because(message));
            }
        }
        publishing.finish(tx)
    }
}

/// Publishes as a part of another command.
pub(crate) async fn publish(tx: &mut Tx<'_>, actor: &Actor, request: &Publish) -> Result<Vec<Receipt>> {
    let mut publishing = Publishing::by(actor);
    publishing.add(tx, request).await?;
    publishing.finish(tx)
}

/// One request's publishes. A batch may name another node on each line, so a node is looked up and checked once,
/// and its counters are saved at the end.
struct Publishing<'a> {
    actor: &'a Actor,
    leaves: Vec<Leaf<'a>>,
    /// Places in `leaves`.
    by_name: HashMap<&'a NodeName, (usize, Facet)>,
    by_id: HashMap<NodeId, usize>,
    repeats: Repeats,
    merger: Merger,
    /// Of nodes that are not among the `leaves` yet.
    presealed: HashMap<NodeId, Sealing<'a>>,
    receipts: Vec<Receipt>,
}

struct Leaf<'a> {
    node: Arc<Node>,
    counters: NodeCounters,
    time_field: Option<TimeField>,
    sealing: Option<Sealing<'a>>,
    /// For the next receipt.
    warning: Option<String>,
}

impl<'a> Publishing<'a> {
    fn by(actor: &'a Actor) -> Self {
        Self {
            actor,
            leaves: Vec::new(),
            by_name: HashMap::default(),
            by_id: HashMap::default(),
            repeats: Repeats::default(),
            merger: Merger::default(),
            presealed: HashMap::default(),
            receipts: Vec::new(),
        }
    }

    async fn add(&mut self, tx: &mut Tx<'_>, request: &'a Publish) -> Result<()> {
        let last_node = NodeId(tx.state.head.node);
        let (place, facet) = self.open(tx, request)?;
        let Leaf { node, counters, time_field, sealing, warning } = &mut self.leaves[place];
        check_request(node, request)?;
        if node.id > last_node {
            tx.fetch_rows(
                request.items.iter().filter_map(|draft| Some((node.id, draft.item.id.clone()?))).collect(),
            )
            .await?;
        } else if let Some(field) = configure::mismatch(tx, node, &request.options).map_err(unmet)? {
            return Err(unmet(format!("the {field} of {} differs from the publish options", node.name)));
        }
        if request.items.is_empty() {
            tx.announce(node.id, EventKind::Pinged);
        }
        let bytes_before = counters.bytes;
        for draft in &request.items {
            if let Some(sealing) = sealing.as_mut().filter(|sealing| sealing.has_more()) {
                sealing.publish_next(tx, counters, &mut self.receipts)?;
                continue;
            }
            let own = draft.with_own_attributes();
            let draft = own.as_ref().unwrap_or(draft);
            let mended = draft.with_repaired_json(node);
            let draft = mended.as_ref().unwrap_or(draft);
            let mut receipt = match self.repeats.receipt_for(tx, node, counters, draft).await? {
                Some(repeat) => repeat,
                None => {
                    let (leaf, time_field) = ((&*node, facet), time_field.as_ref());
                    match self.merger.merge(tx, self.actor, node, draft).await? {
                        Merged::Known(receipt) => receipt,
                        Merged::Same => {
                            publish_item(tx, self.actor, leaf, time_field, draft, counters).await?
                        }
                        Merged::Other(new) => {
                            publish_item(tx, self.actor, leaf, time_field, &new, counters).await?
                        }
                    }
                }
            };
            receipt.warnings.extend(warning.take());
            if mended.is_some() {
                receipt.warnings.push(
                    "JSON has no nan or inf, so the content is stored with null in their place.".to_owned(),
                );
            }
            self.receipts.push(receipt);
        }
        if counters.bytes > bytes_before && counters.bytes > tx.settings.limits.bytes_per_node {
            check_trimming_makes_room(tx, node, counters).await?;
        }
        Ok(())
    }

    /// Finds or creates the node, if the actor may publish to it.
    fn open(&mut self, tx: &mut Tx<'_>, request: &'a Publish) -> Result<(usize, Facet)> {
        if let Some(&known) = self.by_name.get(&request.node) {
            return Ok(known);
        }
        let (mut node, facet) = match tx.state.catalog.resolve_for_publishing(&request.node) {
            Some((node, facet)) => (node.clone(), facet),
            None => (auto_create(tx, self.actor, request)?, Facet::Whole),
        };
        if !tx.access().allows(self.actor, &node, Action::Publish) {
            // This one has the words for a refusal.
            tx.access().check_may_publish_to(self.actor, &request.node)?;
        }
        if node.placeholder.is_some() {
            let spec = if facet == Facet::Whole {
                request.spec_of_new_node()
            } else {
                placeholder::spec_like(&node)
            };
            node = placeholder::settle(tx, &node, &spec)?;
        }
        let mut warning = None;
        if node.implicit && request.auto_create == AutoCreate::Typed && !request.items.is_empty() {
            (node, warning) = implicit::make_leaf(tx, self.actor, &node, type_for_new_node(request))?;
        }
        let place = *self.by_id.entry(node.id).or_insert_with(|| {
            let time_field = TimeField::of(&tx.state.catalog, &node);
            let sealing = self.presealed.remove(&node.id);
            self.leaves.push(Leaf { counters: tx.counters(node.id), node, time_field, sealing, warning });
            self.leaves.len() - 1
        });
        self.by_name.insert(&request.node, (place, facet));
        Ok((place, facet))
    }

    fn finish(self, tx: &mut Tx<'_>) -> Result<Vec<Receipt>> {
        let mut segments = Vec::new();
        for Leaf { node, counters, sealing, .. } in self.leaves {
            segments
                .extend(sealing.map(|sealing| sealing.finish(tx, &counters, &self.receipts)).transpose()?);
            if node.config.max_items.is_some_and(|most| counters.items > most) {
                tx.overfull.insert(node.id);
            }
            if counters != *tx.state.counters(node.id) {
                tx.put_counters(node.id, counters);
            }
        }
        tx.insert_segments(segments);
        Ok(self.receipts)
    }
}

fn unmet(reason: impl ToString) -> super::Error {
    ErrorKind::PreconditionNotMet.because(reason.to_string())
}

fn auto_create(tx: &mut Tx<'_>, actor: &Actor, request: &Publish) -> Result<Arc<Node>> {
    // A producer that has not heard of a move must not bring the old node back.
    if tx.state.catalog.redirects.contains_key(&request.node)
        && let Err(moved @ super::Error { kind: ErrorKind::Gone(_), .. }) =
            tx.access().find(actor, &request.node)
    {
        return Err(moved);
    }
    let spec = request.spec_of_new_node();
    let ancestors = match request.auto_create {
        AutoCreate::Plain => Ancestors::Leave,
        AutoCreate::Typed => Ancestors::Implicit,
    };
    let renamed = tx.state.catalog.current_name(&request.node);
    if renamed.is_some() {
        tx.access().check_may_publish_to(actor, &request.node)?;
    }
    create::create(tx, actor, renamed.as_ref().unwrap_or(&request.node), &spec, ancestors)
}

fn type_for_new_node(request: &Publish) -> MediaType {
    let apparent = || request.items.iter().find_map(Draft::apparent_type);
    request.options.content_type.clone().or_else(apparent).unwrap_or_else(MediaType::text)
}

fn check_request(node: &Node, request: &Publish) -> Result<()> {
    let config = &node.config;
    let name = &node.name;
    let count = request.items.len() as u64;
    let (kind, message) = match (config.persist_items, config.deliver_payloads) {
        _ if node.is_collection() => {
            (ErrorKind::NotALeaf, format!("{name} is a collection; publish to a node inside it"))
        }
        (true, _) if count == 0 => (ErrorKind::ItemRequired, format!("a publish to {name} needs an item")),
        (false, true) if count == 0 => {
            (ErrorKind::PayloadRequired, format!("a publish to {name} needs a payload"))
        }
        (false, false) if count > 0 => (
            ErrorKind::ItemForbidden,
            format!("{name} is transient and sends no payloads, so it takes no item"),
        ),
        (true, _)
            if config.max_items.is_some_and(|most| count > most)
                && request.auto_create == AutoCreate::Plain =>
        {
            (ErrorKind::MaxItemsExceeded, format!("{count} items are more than the max_items of {name}"))
        }
        _ => return Ok(()),
    };
    Err(kind.because(message))
}

/// A node over its quota still takes an item if the old ones that make way free enough.
async fn check_trimming_makes_room(tx: &mut Tx<'_>, node: &Node, counters: &NodeCounters) -> Result<()> {
    let quota = tx.settings.limits.bytes_per_node;
    let excess = node.config.max_items.map_or(0, |most| counters.items.saturating_sub(most));
    let catalog = tx.state.catalog.clone();
    let all = Selection::counted(node.id, counters);
    let leaving = tx.database().await?.items_in_order(&catalog, &all, Range::oldest(excess)).await?;
    if counters.bytes.saturating_sub(leaving.iter().map(|entry| entry.accounted_bytes).sum()) <= quota {
        return Ok(());
    }
    let message = format!(
        "{} would exceed its quota of {quota} bytes; remove items, or set max_items or item_expire",
        node.name
    );
    Err(ErrorKind::QuotaExceeded.because(message))
}
