//! Whether a processor may run: its owner's rights, and cycles.

use std::collections::HashSet;

use ctxstore_schema::processor::Processor;
use ctxstore_schema::{MediaType, NodeName};

use crate::model::{Catalog, ProcessorRecord};
use crate::service::{Access, Action, Actor, ErrorKind, Result, nearest_collection};

/// Fails unless its owner may, now, read its source and publish to its target, and it feeds no cycle.
pub(super) fn check(access: Access<'_>, processor: &ProcessorRecord) -> Result<()> {
    let owner = Actor::of_processor(processor);
    if matches!(processor.definition, Processor::Mqtt(_)) {
        access.check_admin(&owner, "run an mqtt processor")?;
    }
    match processor.definition.source() {
        Some(source) => drop(access.open(&owner, source, Action::Read)?),
        None if access.is_admin(owner.principal()) => {}
        None => return Err(ErrorKind::Forbidden.because("only an admin may run a bridge")),
    }
    let Some(target) = processor.definition.destination() else { return Ok(()) };
    access.check_may_publish_to(&owner, target)?;
    let is_collection = access.catalog.named(target.as_str()).is_some_and(|node| node.is_collection());
    if is_collection && matches!(processor.definition, Processor::Group(_)) {
        return Err(
            ErrorKind::NotALeaf.because(format!("{target} is a collection; a group publishes to a leaf"))
        );
    }
    if matches!(processor.definition, Processor::Alert(_)) {
        if is_collection {
            return Err(ErrorKind::NotALeaf
                .because(format!("{target} is a collection; an alert publishes to a leaf")));
        }
        let existing = access.catalog.named(target.as_str()).filter(|node| node.placeholder.is_none());
        if let Some(other) =
            existing.and_then(|node| node.content_type.as_ref()).filter(|own| **own != MediaType::json())
        {
            return Err(
                ErrorKind::TypeMismatch.because(format!("{target} holds {other}; an alert publishes JSON"))
            );
        }
        if access.catalog.named(target.as_str()).is_some_and(|node| !node.config.persist_items) {
            return Err(ErrorKind::NotPersistent
                .because(format!("{target} keeps no items, and an alert sends from those that it keeps")));
        }
    }
    if feeds_itself(access.catalog, processor) {
        let message = format!(
            "what it publishes to {target} would come back to it, directly or through other processors: a cycle"
        );
        return Err(ErrorKind::Conflict.because(message));
    }
    Ok(())
}

fn feeds_itself(catalog: &Catalog, processor: &ProcessorRecord) -> bool {
    let mut reached = HashSet::new();
    let mut targets = Vec::from_iter(processor.definition.destination());
    while let Some(target) = targets.pop() {
        let reads_it = |source| is_within(catalog, target, source) || is_within(catalog, source, target);
        for next in catalog.processors.values().filter(|next| next.definition.source().is_some_and(reads_it))
        {
            if next.id == processor.id {
                return true;
            }
            if reached.insert(&next.id) {
                targets.extend(next.definition.destination());
            }
        }
    }
    false
}

/// Whether the node is `top` or below it, or would be once it is created.
fn is_within(catalog: &Catalog, name: &NodeName, top: &NodeName) -> bool {
    let top = catalog.resolve(top.as_str()).map_or(top, |(node, _)| &node.name);
    let existing = catalog.resolve(name.as_str()).map(|(node, _)| node.clone());
    let by_name = existing.is_none()
        && catalog.named(top.as_str()).is_none()
        && name.prefixes().any(|prefix| prefix == *top);
    let nearest = existing.or_else(|| nearest_collection(catalog, name));
    name == top
        || by_name
        || nearest.is_some_and(|node| catalog.ancestry(&node).any(|above| above.name == *top))
}
