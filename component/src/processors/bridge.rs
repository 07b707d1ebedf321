//! What a bridge does with the items it is sent. The XMPP frontend fetches them.
//!
//! An item is stamped with its origin when it crosses its first bridge. A store takes no item that
//! began in it, and no version of an item twice, so bridges may run both ways and side by side.

use std::sync::Arc;

use ctxstore_schema::processor::{Bridge, Processor};
use ctxstore_schema::{
    AccessModel, Attributes, EffectiveAccess, Item, ItemId, NewItem, NodeInfo, NodeKind, NodeName, NodeSpec,
    Value,
};
use jid::BareJid;

use super::output::{Origin, Output, set_processor_error};
use super::{plan, taken};
use crate::model::{
    ALL_BRIDGES, Account, NodeId, ProcessorRecord, Record, SavedState, SavedStateKey, SubId, Version,
};
use crate::service::{
    COMMAND_COST, Command, Draft, ErrorKind, Pending, Result, Service, Tx, close_copy, retract,
};

pub(super) const ORIGIN_PREFIX: &str = "origin.";
const SERVICE: &str = "origin.service";
const NODE: &str = "origin.node";
const PUBLISHER: &str = "origin.publisher";
const PUBLISHED: &str = "origin.published";
const SEQ: &str = "origin.seq";

/// Something that a bridge was sent.
#[derive(Debug)]
pub(crate) enum Arrival {
    /// From a ctxstore: the item and its node as described there, and a draft that holds only its content.
    Item { item: Box<Item>, node: Arc<NodeInfo>, content: Draft },
    /// From another XEP-0060 service: an XML payload, with its id if it has one.
    /// It `is_news` if it has just been published, and was not found by catching up.
    Foreign { draft: Draft, publisher: Option<String>, is_news: bool },
    /// The other service has retracted this item of its node.
    Retraction { node: NodeName, id: ItemId },
    /// The other store removed items before the bridge got them.
    Gap,
    /// An item that cannot be mirrored, and why.
    Unusable(String),
}

/// Fails if the bridge may not run now.
pub(crate) fn check_bridge(service: &Service, processor: &ProcessorRecord) -> Result<()> {
    plan::check(service.access(&service.state().catalog), processor)
}

/// Shows the bridges as failing. Call it in a store without XMPP, where nothing runs them.
pub(crate) fn mark_bridges_failing(service: &Service) {
    for processor in service.state().catalog.processors.values() {
        if matches!(processor.definition, Processor::Bridge(_)) {
            drop(set_processor_error(service, processor, Some("the store has no XMPP link".to_owned())));
        }
    }
}

/// Whether another store's item is a mirror of one that began at this domain.
pub(crate) fn began_at(item: &Item, domain: &BareJid) -> bool {
    version_in(&item.attributes).is_some()
        && item.attributes.get(SERVICE).and_then(Value::as_text) == Some(domain.as_str())
}

/// The name here of the node `remote` of the bridge's service.
pub(crate) fn mirror_name(bridge: &Bridge, remote: &NodeName) -> Result<NodeName> {
    let name = match remote.as_str().strip_prefix(bridge.from.as_str()) {
        Some(rest) if rest.is_empty() || rest.starts_with('/') => format!("{}{rest}", bridge.to),
        _ => format!("{}/{remote}", bridge.to),
    };
    Ok(name.parse()?)
}

/// Publishes what is new among the arrivals, all or nothing. `own_domain` is this store's address.
pub(crate) fn mirror(
    service: &Service,
    processor: &Arc<ProcessorRecord>,
    own_domain: &BareJid,
    arrivals: Vec<Arrival>,
) -> Pending<()> {
    service.submit(
        &Account::of(&processor.owner),
        Mirror { processor: processor.clone(), own_domain: own_domain.clone(), arrivals },
    )
}

struct Mirror {
    processor: Arc<ProcessorRecord>,
    own_domain: BareJid,
    arrivals: Vec<Arrival>,
}

impl Command for Mirror {
    type Output = ();

    fn cost(&self) -> usize {
        COMMAND_COST * (1 + self.arrivals.len())
    }

    async fn apply(&self, tx: &mut Tx<'_>) -> Result<()> {
        let mut output = Output::begin(tx, &self.processor)?;
        let Processor::Bridge(bridge) = &self.processor.definition else {
            return Err(ErrorKind::Invalid.because("the processor is not a bridge"));
        };
        for arrival in &self.arrivals {
            output.stats.read += u64::from(!matches!(arrival, Arrival::Gap | Arrival::Retraction { .. }));
            match arrival {
                Arrival::Item { item, node, content } => {
                    self.take(tx, &mut output, bridge, item, node, content).await?
                }
                Arrival::Foreign { draft, publisher, is_news } => {
                    if !taken::note(tx, &output, &draft.item) || *is_news {
                        take_foreign(tx, &mut output, bridge, draft, publisher.as_deref()).await?
                    }
                }
                Arrival::Retraction { node, id } => retract_copy(tx, &output, bridge, node, id).await?,
                Arrival::Unusable(reason) => output.skip(&bridge.to, reason),
                Arrival::Gap => output.note_gap(&format!("{} at {}", bridge.from, bridge.service)),
            }
        }
        output.finish(tx);
        Ok(())
    }
}

impl Mirror {
    async fn take(
        &self,
        tx: &mut Tx<'_>,
        output: &mut Output,
        bridge: &Bridge,
        item: &Item,
        remote: &NodeInfo,
        content: &Draft,
    ) -> Result<()> {
        let mut attributes = item.attributes.clone();
        if version_in(&attributes).is_none() {
            let own = [
                (SERVICE, bridge.service.as_str()),
                (NODE, item.node.as_str()),
                (PUBLISHER, item.publisher.as_str()),
            ];
            attributes.extend(own.map(|(key, text)| (key.to_owned(), Value::Text(text.to_owned()))));
            attributes.extend([
                (PUBLISHED.to_owned(), item.published.into()),
                (SEQ.to_owned(), (item.seq as f64).into()),
            ]);
        }
        let field = |key| attributes.get(key).map(Value::to_string).unwrap_or_default();
        let origin = format!("{} {}", field(SERVICE), field(NODE));
        let version = version_in(&attributes);
        let (Some(version), false) = (version, field(SERVICE) == self.own_domain.as_str()) else {
            return Ok(());
        };
        let name = match mirror_name(bridge, &item.node) {
            Ok(name) => name,
            Err(error) => {
                output.skip(&bridge.to, &error.message);
                return Ok(());
            }
        };
        if let Some(node) = tx.state.catalog.named(name.as_str()).cloned() {
            let is_known = match tx.row(node.id, &item.id).await? {
                Some(here) => {
                    version
                        <= version_in(&here.item.attributes)
                            .unwrap_or(Version { published: here.item.published, seq: here.item.seq })
                }
                // It may have been here and gone.
                None => {
                    (tx.state.counters(node.id).lost_pos > 0 || !node.config.persist_items)
                        && versions(tx, node.id).get(&origin).is_some_and(|newest| version <= *newest)
                }
            };
            if is_known {
                return Ok(());
            }
        }

        let mut new = NewItem::default();
        new.id = Some(item.id.clone());
        new.time = Some(item.time);
        new.expires = item.expires;
        new.content_type = item.content_type.clone();
        new.charset = item.charset.clone();
        new.content = content.item.content.clone();
        new.location = item.location.clone();
        new.extension_xml = item.extension_xml.clone();
        new.caused_by = item.caused_by.clone();
        for cause in new
            .caused_by
            .iter_mut()
            .filter(|cause| cause.node == bridge.from || cause.node.prefixes().any(|p| p == bridge.from))
        {
            cause.node = mirror_name(bridge, &cause.node)?;
        }
        // What the content adds, it will add here too. Given again, those could exceed the limit on attributes.
        let derived = new.content_type.as_ref().zip(new.content.as_ref());
        let derived = derived.map(|(media, bytes)| {
            ctxstore_schema::content::DerivedAttributes::of(media, new.charset.as_deref(), bytes)
        });
        attributes.retain(|key, value| {
            derived.as_ref().is_none_or(|derived| derived.attributes.get(key) != Some(value))
        });
        new.attributes = attributes;
        let spec = if remote.kind == NodeKind::Plain { NodeSpec::plain() } else { NodeSpec::default() };
        // A store of the first release does not tell the effective access.
        let is_closed = remote.config.access_model != AccessModel::Open
            || remote.effective_access != EffectiveAccess::Open;
        if is_closed {
            close_copy(tx, &name);
        }
        output
            .publish(
                tx,
                &name,
                Draft { item: new, ..content.clone() },
                spec,
                Origin { sources: &[], is_closed },
            )
            .await?;

        if let Some(node) = tx.state.catalog.named(name.as_str()).map(|node| node.id) {
            let mut versions = versions(tx, node);
            versions.entry(origin).and_modify(|newest| *newest = version.max(*newest)).or_insert(version);
            tx.put(Record::SavedState(
                ALL_BRIDGES.into(),
                SavedStateKey::Node(node),
                Arc::new(SavedState::Versions(versions)),
            ));
        }
        Ok(())
    }
}

/// An item that began here stays, whatever became of its copy there.
async fn retract_copy(
    tx: &mut Tx<'_>,
    output: &Output,
    bridge: &Bridge,
    remote: &NodeName,
    id: &ItemId,
) -> Result<()> {
    let name = mirror_name(bridge, remote).ok();
    let Some(node) = name.and_then(|name| tx.state.catalog.named(name.as_str()).cloned()) else {
        return Ok(());
    };
    let here = tx.row(node.id, id).await?;
    if here.is_some_and(|here| tx.state.serves(&here, tx.now) && here.item.attributes.contains_key(SERVICE)) {
        retract(tx, &output.owner, node.name.clone(), vec![id.clone()]).await?;
    }
    Ok(())
}

fn versions(tx: &Tx<'_>, node: NodeId) -> std::collections::BTreeMap<String, Version> {
    match tx.state.saved_state(&SubId::from(ALL_BRIDGES), SavedStateKey::Node(node)) {
        Some(SavedState::Versions(versions)) => versions.clone(),
        _ => Default::default(),
    }
}

fn version_in(attributes: &Attributes) -> Option<Version> {
    match (attributes.get(PUBLISHED)?, attributes.get(SEQ)?) {
        (Value::Time(published), Value::Number(seq)) => {
            Some(Version { published: *published, seq: *seq as u64 })
        }
        _ => None,
    }
}

/// Other services give no versions, so an item is new unless the same payload is here under its id.
async fn take_foreign(
    tx: &mut Tx<'_>,
    output: &mut Output,
    bridge: &Bridge,
    draft: &Draft,
    publisher: Option<&str>,
) -> Result<()> {
    if let Some((node, id)) =
        tx.state.catalog.named(bridge.to.as_str()).map(|node| node.id).zip(draft.item.id.as_ref())
        && let Some(here) = tx.row(node, id).await?
        && tx.content_of(&here).await? == draft.item.content
    {
        return Ok(());
    }
    let mut draft = draft.clone();
    let origin = [
        (SERVICE, Some(bridge.service.as_str())),
        (NODE, Some(bridge.from.as_str())),
        (PUBLISHER, publisher),
    ];
    draft.item.attributes.extend(
        origin.into_iter().filter_map(|(key, text)| Some((key.to_owned(), Value::Text(text?.to_owned())))),
    );
    output.publish(tx, &bridge.to, draft, NodeSpec::plain(), Origin { sources: &[], is_closed: false }).await
}
