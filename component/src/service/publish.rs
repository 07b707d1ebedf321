//! Publishing items.
//!
//! A request is one command, so all its items are stored or none. Each item takes the store's next position and
//! its node's next `seq`; replacing an item removes the old row. The node's counters change in the same commit.

use std::sync::Arc;

use ctxstore_schema::batch::MAX_BATCH_ITEMS;
use ctxstore_schema::content::{DerivedAttributes, SMALL_CONTENT_BYTES};
use ctxstore_schema::{
    Facet, Item, ItemId, Location, MediaType, NodeName, NodeSpec, Receipt, Time, WhenFull,
};

use super::queue::{COMMAND_COST, Command};
use super::tx::{BLOB_GRACE, Tx};
use super::{
    Action, Actor, Ancestors, Draft, ErrorKind, Pending, Result, Service, configure, content, create,
};
use crate::model::{Catalog, Entry, EventKind, Node, NodeCounters, NodeId};
use crate::store::{ItemStore, Range, Selection, Write};

/// The most nodes that one request may create, ancestors included.
const MAX_NEW_NODES: i64 = 20_000;

/// What an item counts towards its node's bytes besides content and attributes.
const ITEM_OVERHEAD: u64 = 64;

/// The node that a publish makes if there is none, unless its options name a kind or a type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum AutoCreate {
    /// A plain node, as in XEP-0060.
    Plain,
    /// A typed node of the first item's type, and its ancestors.
    Typed,
}

#[derive(Clone, Debug)]
pub(crate) struct Publish {
    /// Publishing to `N-attr` or `N-cont` writes that part of an item and keeps the other.
    pub node: NodeName,
    pub items: Vec<Draft>,
    /// Preconditions on a node that exists, and the configuration of one that does not.
    pub options: NodeSpec,
    pub auto_create: AutoCreate,
}

impl Service {
    /// Publishes all the items or none.
    pub fn publish(&self, actor: &Actor, publish: Publish) -> Pending<Vec<Receipt>> {
        self.publish_all(actor, vec![publish])
    }

    /// Publishes to several nodes, all or nothing. An error's `index` counts items across all of them.
    pub fn publish_all(&self, actor: &Actor, publishes: Vec<Publish>) -> Pending<Vec<Receipt>> {
        let drafts = || publishes.iter().flat_map(|publish| &publish.items);
        if drafts().count() > MAX_BATCH_ITEMS {
            let message = format!("one request may publish at most {MAX_BATCH_ITEMS} items");
            return Pending::failed(ErrorKind::PayloadTooBig.because(message));
        }
        let flaw = drafts()
            .enumerate()
            .find_map(|(index, draft)| draft.item.check().err().map(|flaw| (index, flaw)));
        if let Some((index, flaw)) = flaw {
            return Pending::failed(ErrorKind::InvalidPayload.because(flaw.to_string()).at(index));
        }
        self.submit(&actor.account, PublishAll { actor: actor.clone(), publishes })
    }
}

struct PublishAll {
    actor: Actor,
    publishes: Vec<Publish>,
}

impl Command for PublishAll {
    type Output = Vec<Receipt>;
    const APPENDS: bool = true;

    fn cost(&self) -> usize {
        let cost = |draft: &Draft| {
            COMMAND_COST + draft.item.content.as_ref().map_or(0, |c| c.len()) + draft.item.description_bytes()
        };
        self.publishes.iter().flat_map(|publish| &publish.items).map(cost).sum::<usize>().max(COMMAND_COST)
    }

    fn wanted_items(&self, catalog: &Catalog, wanted: &mut Vec<(NodeId, ItemId)>) {
        for publish in &self.publishes {
            if let Some((node, _)) = catalog.resolve(publish.node.as_str()) {
                wanted
                    .extend(publish.items.iter().filter_map(|draft| Some((node.id, draft.item.id.clone()?))));
            }
        }
    }

    async fn apply(&self, tx: &mut Tx<'_>) -> Result<Vec<Receipt>> {
        let mut receipts = Vec::new();
        let last_node = tx.state.head.node;
        for request in &self.publishes {
            let outcome = publish(tx, &self.actor, request, &mut receipts).await;
            outcome.map_err(|error| error.at(receipts.len()))?;
            if tx.state.head.node - last_node > MAX_NEW_NODES {
                let message = format!("one request may create at most {MAX_NEW_NODES} nodes");
                return Err(ErrorKind::PayloadTooBig.because(message));
            }
        }
        Ok(receipts)
    }
}

/// Adds a receipt for each item as it goes in.
pub(crate) async fn publish(
    tx: &mut Tx<'_>,
    actor: &Actor,
    request: &Publish,
    receipts: &mut Vec<Receipt>,
) -> Result<()> {
    let (node, facet, is_new) = match tx.state.catalog.resolve(request.node.as_str()) {
        Some((node, facet)) => (node.clone(), facet, false),
        None => (auto_create(tx, actor, request)?, Facet::Whole, true),
    };
    if !tx.access().allows(actor, &node, Action::Publish) {
        // This one has the words for a refusal.
        tx.access().check_may_publish_to(actor, &request.node)?;
    }
    check_request(&node, request)?;
    if is_new {
        tx.fetch_rows(
            request.items.iter().filter_map(|draft| Some((node.id, draft.item.id.clone()?))).collect(),
        )
        .await?;
    } else if let Some(field) = configure::mismatch(tx, &node, &request.options).map_err(unmet)? {
        return Err(unmet(format!("the {field} of {} differs from the publish options", node.name)));
    }
    if request.items.is_empty() {
        tx.announce(node.id, EventKind::Pinged);
    }
    let mut counters = tx.counters(node.id);
    let bytes_before = counters.bytes;
    for draft in &request.items {
        receipts.push(publish_item(tx, actor, &node, facet, draft, &mut counters).await?);
    }
    if counters.bytes > bytes_before && counters.bytes > tx.settings.limits.bytes_per_node {
        check_trimming_makes_room(tx, &node, &counters).await?;
    }
    if node.config.max_items.is_some_and(|most| counters.items > most) {
        tx.overfull.insert(node.id);
    }
    if counters != *tx.state.counters(node.id) {
        tx.put_counters(node.id, counters);
    }
    Ok(())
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
    let mut spec = request.options.clone();
    let ancestors = match request.auto_create {
        AutoCreate::Plain => Ancestors::Leave,
        AutoCreate::Typed => Ancestors::Create,
    };
    if request.auto_create == AutoCreate::Typed && spec.kind.is_none() && spec.content_type.is_none() {
        spec.content_type =
            Some(request.items.iter().find_map(Draft::apparent_type).unwrap_or_else(MediaType::text));
    }
    create::create(tx, actor, &request.node, &spec, ancestors)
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

async fn publish_item(
    tx: &mut Tx<'_>,
    actor: &Actor,
    node: &Node,
    facet: Facet,
    draft: &Draft,
    counters: &mut NodeCounters,
) -> Result<Receipt> {
    let examined = draft.examine(node, facet)?;
    let (id, row) = match &draft.item.id {
        Some(id) => (id.clone(), tx.row(node.id, id).await?),
        None => (generate_id(tx, node.id, counters).await?, None),
    };
    let replaced = row.clone().filter(|row| tx.state.serves(row, tx.now));
    if let Some(old) = &replaced {
        if draft.item.if_absent {
            let mut receipt = Receipt::new(node.name.clone(), id, old.item.seq, old.item.time);
            receipt.duplicate = true;
            return Ok(receipt);
        }
        if old.item.publisher != *actor.jid() {
            tx.access().check(actor, node, Action::EditOthers)?;
        }
    }
    if let Some(row) = row {
        if row.pos > counters.floor {
            counters.remove_item(&row);
        }
        tx.delete_row(row);
    }
    let is_full = node.config.max_items.is_some_and(|most| counters.items >= most);
    if is_full && node.config.publish_node_full == WhenFull::Reject {
        return Err(
            ErrorKind::NodeFull.because(format!("{} is full; retract an item or raise max_items", node.name))
        );
    }

    tx.state.head.pos += 1;
    counters.last_pos = tx.state.head.pos;
    counters.last_published = tx.now.micros();
    counters.stale = false;
    counters.last_seq += 1;
    let mut entry = Entry::new(
        node.id,
        counters.last_pos,
        Item::new(node.name.clone(), id, counters.last_seq, tx.now, actor.jid().clone()),
    );
    if let Some(stamp) = draft.item.id.as_ref().and_then(|id| Time::recognize(id.as_str())) {
        entry.item.time = stamp;
        counters.given_stamp = counters.given_stamp.max(stamp.micros());
    }
    if let Some(old) = &replaced {
        entry.first_pos = Some(old.first_pos.unwrap_or(old.pos));
        counters.reordered = true;
    }
    fill(tx, &mut entry, draft, examined, replaced.as_deref().map(|old| (old, facet))).await?;

    let causes = &entry.item.caused_by;
    entry.has_private_cause = causes.iter().any(|cause| tx.access().is_private_name(&cause.node))
        || replaced.as_ref().is_some_and(|old| old.has_private_cause && old.item.caused_by == *causes);
    let entry = Arc::new(entry);
    let receipt = Receipt::new(node.name.clone(), entry.item.id.clone(), entry.item.seq, entry.item.time);
    if node.config.persist_items {
        counters.add_item(&entry);
        tx.insert_row(entry.clone());
    } else if let Some(blob) = entry.blob {
        tx.write(Write::ReleaseBlob(blob, tx.now.plus(BLOB_GRACE)));
    }
    tx.announce(node.id, EventKind::Published { entry, facet });
    Ok(receipt)
}

/// A timestamp that is later than the node's last one, even if the clock has stepped back.
async fn generate_id(tx: &mut Tx<'_>, node: NodeId, counters: &mut NodeCounters) -> Result<ItemId> {
    loop {
        counters.last_stamp = tx.now.micros().max(counters.last_stamp + 1);
        let id = ItemId::from(Time::from_micros(counters.last_stamp));
        // Only an id that a publisher chose can be in the way.
        if counters.last_stamp > counters.given_stamp || tx.row(node, &id).await?.is_none() {
            return Ok(id);
        }
    }
}

/// Gives the entry its description and content. A publish to one facet keeps the other from the item it replaces.
async fn fill(
    tx: &mut Tx<'_>,
    entry: &mut Entry,
    draft: &Draft,
    examined: Option<(MediaType, DerivedAttributes)>,
    replaced: Option<(&Entry, Facet)>,
) -> Result<()> {
    let new = &draft.item;
    let item = &mut entry.item;
    let mut described = new.description_bytes() as u64;
    if let Some((old, Facet::Content)) = replaced {
        item.attributes = old.explicit_attributes();
        item.location = old.given_location();
        item.caused_by = old.item.caused_by.clone();
        item.extension_xml = old.item.extension_xml.clone();
        described = old.accounted_bytes.saturating_sub(old.item.size + ITEM_OVERHEAD);
    } else {
        item.attributes = new.attributes.clone();
        item.location = new.location.clone();
        item.caused_by = new.caused_by.clone();
        item.extension_xml = new.extension_xml.clone();
    }
    let other_half = replaced.filter(|(_, facet)| *facet != Facet::Whole).map(|(old, _)| &old.item);
    item.time = new.time.or(other_half.map(|old| old.time)).unwrap_or(item.time);
    item.expires = new.expires.or(other_half.and_then(|old| old.expires));

    let derived = match (replaced, examined) {
        (Some((old, Facet::Attributes)), _) => {
            item.content_type = old.item.content_type.clone();
            item.charset = old.item.charset.clone();
            item.size = old.item.size;
            item.content = old.item.content.clone();
            entry.blob = old.blob;
            if let Some(blob) = old.blob {
                tx.write(Write::RetainBlob(blob));
            }
            let content = item.content_type.as_ref().zip(item.content.as_ref());
            content
                .map(|(media, bytes)| DerivedAttributes::of(media, item.charset.as_deref(), bytes))
                .unwrap_or_default()
        }
        (_, Some((media, derived))) => {
            item.content_type = Some(media);
            item.charset = new.charset.clone();
            item.size = draft.size().unwrap_or(0);
            match (&draft.staged, &new.content) {
                (Some(staged), _) => entry.blob = Some(content::claim(tx, staged).await?),
                (None, Some(bytes)) if bytes.len() > SMALL_CONTENT_BYTES => {
                    entry.blob = Some(content::store(tx, bytes))
                }
                // A copy, because the bytes may be a slice that keeps a whole request alive.
                (None, bytes) => item.content = bytes.as_deref().map(bytes::Bytes::copy_from_slice),
            }
            derived
        }
        (_, None) => DerivedAttributes::default(),
    };

    entry.explicit_keys = item.attributes.keys().cloned().collect();
    entry.explicit_location = item.location.is_some();
    let explicit = std::mem::replace(&mut item.attributes, derived.attributes);
    item.attributes.extend(explicit);
    if item.location.is_none() {
        item.location =
            derived.location.or_else(|| Location::from_attributes(&item.attributes).map(Box::new));
    }
    entry.accounted_bytes = ITEM_OVERHEAD + described + item.size;
    Ok(())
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
