//! Choosing and creating a processor's target when it is declared.

use ctxstore_schema::processor::Processor;
use ctxstore_schema::{MediaType, NodeName, NodeSpec};

use crate::model::ProcessorRecord;
use crate::service::{Access, Action, Actor, ErrorKind, Result, Tx, placeholder, random_name};

/// Gives an alert without `to` the one that it had, or else a name that is its owner's to use.
pub(super) fn choose(
    access: Access<'_>,
    owner: &Actor,
    name: &str,
    definition: &mut Processor,
    earlier: Option<&Processor>,
) -> Result<()> {
    let Processor::Alert(alert) = definition else { return Ok(()) };
    if let (None, Some(Processor::Alert(earlier))) = (&alert.to, earlier) {
        alert.to = earlier.to.clone();
    }
    if alert.to.is_some() {
        return Ok(());
    }
    // A node that somebody else made could be theirs to read.
    let is_usable = |to: &NodeName| {
        let existing = access.catalog.resolve_for_publishing(to);
        existing.is_none_or(|(node, _)| {
            node.creator == *owner.jid() && node.content_type.as_ref().is_some_and(MediaType::is_json)
        }) && access.check_may_publish_to(owner, to).is_ok()
    };
    let user = owner.jid().node().map_or("", |user| user.as_str());
    let folders = ["alerts".to_owned(), format!("alerts-{user}"), format!("alerts-{}", random_name(8))];
    alert.to = folders.iter().filter_map(|folder| format!("{folder}/{name}").parse().ok()).find(is_usable);
    let nowhere = || {
        let message =
            format!("{} may not create alerts/{name}; name a node for the alert's items in to", owner.jid());
        ErrorKind::Forbidden.because(message)
    };
    alert.to.as_ref().map(drop).ok_or_else(nowhere)
}

/// Creates the target of a route, a group or an alert, so that it can be subscribed to at once.
pub(super) fn create(tx: &mut Tx<'_>, processor: &ProcessorRecord) -> Result<()> {
    let definition = &processor.definition;
    let (Some(from), Some(to)) = (definition.source(), definition.destination()) else { return Ok(()) };
    let owner = Actor::of_processor(processor);
    let access = tx.access();
    let source = access.find(&owner, from)?.0;
    let spec = match definition {
        Processor::Route(route) if route.window.is_none() => {
            let mut leaves = access.catalog.subtree(source.id).into_iter();
            let sample =
                leaves.find(|node| !node.is_collection() && access.allows(&owner, node, Action::Read));
            sample.map_or_else(|| NodeSpec::typed(MediaType::text()), |leaf| placeholder::spec_like(leaf))
        }
        _ => NodeSpec::typed(MediaType::json()),
    };
    let is_closed = !access.is_open(source);
    placeholder::create(tx, &owner, to, &spec, is_closed)
}
