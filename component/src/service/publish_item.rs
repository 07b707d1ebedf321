//! Turns one draft into an item of its node.
//!
//! The item takes the store's next position and its node's next `seq`. Replacing an item removes the old row.

use std::borrow::Cow;
use std::sync::Arc;

use bytes::Bytes;
use ctxstore_schema::content::{DerivedAttributes, SMALL_CONTENT_BYTES};
use ctxstore_schema::{
    Attributes, Facet, Item, ItemId, Location, MediaType, Receipt, Time, TimeWarning, WhenFull,
};

use super::time_field::TimeField;
use super::tx::{BLOB_GRACE, Tx};
use super::{Action, Actor, Draft, ErrorKind, Result, content};
use crate::model::{Entry, EventKind, Node, NodeCounters, NodeId};
use crate::store::Write;

/// What an item counts towards its node's bytes besides content and attributes.
pub(super) const ITEM_OVERHEAD: u64 = 64;

pub(super) async fn publish_item(
    tx: &mut Tx<'_>,
    actor: &Actor,
    (node, facet): (&Arc<Node>, Facet),
    time_field: Option<&TimeField>,
    draft: &Draft,
    counters: &mut NodeCounters,
) -> Result<Receipt> {
    if draft.publisher.is_some() {
        tx.access().check_admin(actor, "name an item's publisher")?;
    }
    let publisher = draft.publisher.as_ref().unwrap_or(actor.jid()).clone();
    let examined = draft.examine(node, facet)?;
    let mut warnings = Vec::from_iter(examined.as_ref().and_then(|examined| draft.warning(node, examined)));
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
        if old.is_damaged && facet != Facet::Whole {
            return Err(ErrorKind::Conflict.because("the item is damaged, so it can only be replaced whole"));
        }
    }
    tx.take_room(draft.bytes())?;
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

    take_next_place(tx, counters);
    let mut entry = Entry::new(
        node.id,
        counters.last_pos,
        Item::new(node.name.clone(), id, counters.last_seq, tx.now, publisher),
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

    if let Some(field) = time_field.filter(|_| draft.item.time.is_none() && entry.item.time == tx.now) {
        match field.time_of(&entry.item) {
            Ok(time) => entry.item.time = time.unwrap_or(tx.now),
            Err(warning) => warnings.push(warning),
        }
    }
    for cause in &mut entry.item.caused_by {
        cause.node = tx.state.catalog.current_name(&cause.node).unwrap_or_else(|| cause.node.clone());
    }
    let causes = &entry.item.caused_by;
    entry.has_private_cause = causes.iter().any(|cause| tx.access().is_private_name(&cause.node))
        || replaced.as_ref().is_some_and(|old| old.has_private_cause && old.item.caused_by == *causes);
    let entry = Arc::new(entry);
    let mut receipt = receipt_for_new(tx, node, entry.item.id.clone(), entry.item.seq, entry.item.time);
    receipt.warnings = warnings;
    if node.config.persist_items {
        counters.add_item(&entry);
        tx.insert_row(entry.clone());
    } else if let Some(blob) = entry.blob {
        tx.write(Write::ReleaseBlob(blob, tx.now.plus(BLOB_GRACE)));
    }
    tx.announce_on(node, EventKind::Published { entry, facet });
    Ok(receipt)
}

/// Moves `last_pos` and `last_seq` on to those of a new item.
pub(super) fn take_next_place(tx: &mut Tx<'_>, counters: &mut NodeCounters) {
    tx.state.head.pos += 1;
    counters.last_pos = tx.state.head.pos;
    counters.last_published = tx.now.micros();
    counters.stale = false;
    counters.last_seq += 1;
}

pub(super) fn receipt_for_new(tx: &Tx<'_>, node: &Node, id: ItemId, seq: u64, time: Time) -> Receipt {
    let mut receipt = Receipt::new(node.name.clone(), id, seq, time);
    receipt.time_warning = TimeWarning::of(time, tx.now);
    receipt
}

/// A timestamp that is later than the node's last one, even if the clock has stepped back.
pub(super) fn next_stamp(tx: &Tx<'_>, counters: &mut NodeCounters) -> ItemId {
    counters.last_stamp = tx.now.micros().max(counters.last_stamp + 1);
    Time::from_micros(counters.last_stamp).into()
}

async fn generate_id(tx: &mut Tx<'_>, node: NodeId, counters: &mut NodeCounters) -> Result<ItemId> {
    loop {
        let id = next_stamp(tx, counters);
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
    let mut explicit = Cow::Borrowed(&new.attributes);
    if let Some((old, Facet::Content)) = replaced {
        explicit = Cow::Owned(old.explicit_attributes());
        item.location = old.given_location();
        item.caused_by =
            old.item.caused_by.iter().map(|cause| tx.state.catalog.current_cause(old, cause)).collect();
        item.extension_xml = old.item.extension_xml.clone();
        described = old.accounted_bytes.saturating_sub(old.item.size + ITEM_OVERHEAD);
    } else {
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
            let derive = |(media, bytes): (&MediaType, &Bytes)| {
                DerivedAttributes::of(media, item.charset.as_deref(), bytes)
            };
            content.map_or_else(|| derived_earlier(old), derive)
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
                (None, bytes) => item.content = bytes.as_deref().map(Bytes::copy_from_slice),
            }
            derived
        }
        (_, None) => DerivedAttributes::default(),
    };

    describe(entry, &explicit, described, derived);
    Ok(())
}

/// Gives the entry its attributes, its location if it has none, and its accounted bytes.
/// `described` is the bytes of all that was given beside the content.
pub(super) fn describe(entry: &mut Entry, explicit: &Attributes, described: u64, derived: DerivedAttributes) {
    let item = &mut entry.item;
    if !entry.explicit_keys.iter().eq(explicit.keys()) {
        entry.explicit_keys = explicit.keys().cloned().collect();
    }
    entry.explicit_location = item.location.is_some();
    item.attributes = derived.attributes;
    item.attributes.extend(explicit.iter().map(|(key, value)| (key.clone(), value.clone())));
    if item.location.is_none() {
        item.location =
            derived.location.or_else(|| Location::from_attributes(&item.attributes).map(Box::new));
    }
    entry.accounted_bytes = ITEM_OVERHEAD + described + item.size;
}

/// What content that is not at hand gave its item.
fn derived_earlier(entry: &Entry) -> DerivedAttributes {
    let mut derived = DerivedAttributes::default();
    derived.attributes = entry.item.attributes.clone();
    derived.attributes.retain(|key, _| !entry.explicit_keys.contains(key));
    derived
}
