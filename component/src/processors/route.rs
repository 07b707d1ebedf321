//! Routes: one changed copy of each item.

use std::sync::Arc;

use ctxstore_schema::processor::Route;
use ctxstore_schema::{Attributes, Item, NewItem, NodeKind, NodeName, NodeSpec};
use futures::TryStreamExt;

use super::bridge::ORIGIN_PREFIX;
use super::output::{Origin, Output, is_closed};
use super::redact::{self, Changes};
use crate::model::{Catalog, Entry, NodeId, ProcessorRecord};
use crate::service::{Action, Actor, Draft, ErrorKind, MAX_BUFFERED_CONTENT_BYTES, Result, Service, Tx};

/// The largest JSON or XML that a route edits.
const MAX_EDITED_BYTES: usize = 4 << 20;

/// An item made ready outside the writer, since its content may have to be read.
pub(super) struct Routed {
    source: NodeId,
    /// Whether the source was not open when the item was read.
    was_closed: bool,
    target: NodeName,
    /// Or why there is none.
    draft: std::result::Result<Draft, String>,
}

/// Where the items of a source leaf go: to `to`, or if that is a collection, to a like-named leaf in it.
pub(super) fn target_of(catalog: &Catalog, route: &Route, source: &NodeName) -> Result<NodeName> {
    if !catalog.named(route.to.as_str()).is_some_and(|node| node.is_collection()) {
        return Ok(route.to.clone());
    }
    let own_part = match source.as_str().strip_prefix(route.from.as_str()) {
        Some("") => source.as_str().rsplit('/').next(),
        Some(rest) => rest.strip_prefix('/'),
        None => None,
    };
    Ok(format!("{}/{}", route.to, own_part.unwrap_or(source.as_str())).parse()?)
}

/// The route's `set`, evaluated on an incoming item. An expression without a value sets nothing.
pub(super) fn computed(route: &Route, item: &Item) -> Attributes {
    route.set.iter().filter_map(|(key, expression)| Some((key.clone(), expression.evaluate(item)?))).collect()
}

pub(super) async fn prepare(
    service: &Service,
    processor: &ProcessorRecord,
    route: &Route,
    entry: Arc<Entry>,
) -> Result<Routed> {
    let source = entry.node;
    let was_closed = is_closed(service.access(&service.state().catalog), source);
    let target = match target_of(&service.state().catalog, route, &entry.item.node) {
        Ok(target) => target,
        Err(error) => {
            return Ok(Routed { source, was_closed, target: route.to.clone(), draft: Err(error.message) });
        }
    };
    let draft = match copy(service, &Actor::of_processor(processor), route, &target, &entry).await {
        Err(error)
            if matches!(
                error.kind,
                ErrorKind::InvalidPayload | ErrorKind::PayloadTooBig | ErrorKind::ItemNotFound
            ) =>
        {
            Err(error.message)
        }
        other => Ok(other?),
    };
    Ok(Routed { source, was_closed, target, draft })
}

async fn copy(
    service: &Service,
    owner: &Actor,
    route: &Route,
    target: &NodeName,
    entry: &Arc<Entry>,
) -> Result<Draft> {
    let old = &entry.item;
    let mut new = NewItem::default();
    let mut set = computed(route, old);
    // An expression that fails must not leave the old value standing under the new meaning.
    let unset = route.set.keys().filter(|key| !set.contains_key(*key));
    let drop: Vec<&str> = route.drop.iter().chain(unset).map(String::as_str).collect();
    set.retain(|key, _| !redact::is_dropped(&drop, key));
    let changes = Changes { set: &set, drop: &drop };

    new.time = Some(old.time);
    new.expires = old.expires;
    new.caused_by = vec![old.reference()];
    new.attributes = entry.explicit_attributes();
    new.attributes.retain(|key, _| !key.starts_with(ORIGIN_PREFIX) && !redact::is_dropped(&drop, key));
    new.attributes.extend(set.clone());
    new.location =
        entry.given_location().and_then(|location| redact::location(*location, &drop)).map(Box::new);
    new.extension_xml = old.extension_xml.clone().filter(|_| drop.is_empty());
    let Some(media) = old.content_type.as_ref().filter(|_| !drop.contains(&"content")) else {
        return Ok(new.into());
    };
    new.content_type = Some(media.clone());
    new.charset = old.charset.clone();

    let is_edited = changes.touch(media, old);
    if is_edited || old.size <= MAX_BUFFERED_CONTENT_BYTES as u64 {
        let too_big = || {
            ErrorKind::PayloadTooBig
                .because(format!("a route edits content of up to {MAX_EDITED_BYTES} bytes"))
        };
        new.content = Some(service.content(entry, MAX_EDITED_BYTES).await?.ok_or_else(too_big)?);
        if is_edited {
            changes.edit(&mut new).map_err(|flaw| ErrorKind::InvalidPayload.because(flaw.to_string()))?;
        }
        return Ok(new.into());
    }
    let mut upload = service.upload(owner, target, Some(old.size)).await?;
    let mut chunks = std::pin::pin!(service.content_range(entry.clone(), 0..old.size));
    while let Some(chunk) = chunks.try_next().await? {
        upload.write(&chunk).await?;
    }
    upload.finish(new).await
}

pub(super) async fn publish(tx: &mut Tx<'_>, output: &mut Output, routed: &Routed) -> Result<()> {
    let source = tx.state.catalog.node(routed.source).cloned();
    if let Some(source) = &source {
        tx.access().check(&output.owner, source, Action::Read)?;
    }
    match &routed.draft {
        Ok(draft) => {
            let spec = match source {
                Some(source) if source.kind == NodeKind::Plain && draft.item.content.is_some() => {
                    NodeSpec::plain()
                }
                _ => NodeSpec::default(),
            };
            let has_closed =
                tx.state.catalog.node(routed.source).is_some() && is_closed(tx.access(), routed.source);
            let origin = Origin { sources: &[routed.source], is_closed: routed.was_closed || has_closed };
            output.publish(tx, &routed.target, draft.clone(), spec, origin).await
        }
        Err(reason) => {
            output.skip(&routed.target, reason);
            Ok(())
        }
    }
}
