//! Which events a subscription is about.

use ctxstore_schema::processor::Processor;
use ctxstore_schema::{Facet, NodeName, SubscriptionOptions, SubscriptionType};

use super::{Access, Action, Actor, ErrorKind, Result};
use crate::model::{Catalog, Entry, EventKind, Node, NodeId, ProcessorRecord};

/// A subscription's node and options.
#[derive(Clone, Debug)]
pub(crate) struct SubscriptionScope {
    pub top: NodeId,
    pub facet: Facet,
    pub options: SubscriptionOptions,
}

impl SubscriptionScope {
    pub fn new(top: NodeId, facet: Facet, options: &SubscriptionOptions) -> Self {
        Self { top, facet, options: options.clone() }
    }

    /// The items that a processor reads.
    pub fn of_processor(access: Access<'_>, processor: &ProcessorRecord) -> Result<Self> {
        let source = processor
            .definition
            .source()
            .ok_or_else(|| ErrorKind::Invalid.because("the processor reads no node of this store"))?;
        let mut options = SubscriptionOptions::default();
        match &processor.definition {
            Processor::Route(route) => options.filter = route.filter.clone(),
            Processor::Mqtt(mqtt) => options.filter = mqtt.filter.clone(),
            Processor::Webhook(webhook) => options.filter = webhook.filter.clone(),
            // A group or an alert must also see the items that do not match, and nodes that go.
            _ => options.subscription_type = SubscriptionType::All,
        }
        Ok(Self::new(access.find(&Actor::of_processor(processor), source)?.0.id, Facet::Whole, &options))
    }

    /// The leaves whose items it covers and the actor may read.
    pub fn leaves(&self, access: Access<'_>, actor: &Actor) -> Vec<NodeId> {
        let catalog = access.catalog;
        let mut nodes = match self.options.nodes.as_slice() {
            [] => catalog.subtree(self.top),
            names => {
                let find = |name: &NodeName| {
                    catalog.named(name.as_str()).or_else(|| catalog.forwarded(name.as_str()))
                };
                names.iter().filter_map(find).collect()
            }
        };
        nodes.retain(|node| self.includes(access, actor, node));
        nodes.into_iter().map(|node| node.id).collect()
    }

    /// Whether the node is one of [`SubscriptionScope::leaves`].
    pub fn includes(&self, access: Access<'_>, actor: &Actor, node: &Node) -> bool {
        let covered =
            self.depth_of(access.catalog, node).is_some_and(|depth| covers(&self.options, node, depth, true));
        covered && !node.is_collection() && access.allows(actor, node, Action::Read)
    }

    /// Whether an event on a node, which `catalog` holds, is of interest.
    pub fn wants(&self, catalog: &Catalog, node: &Node, kind: &EventKind) -> bool {
        self.depth_of(catalog, node)
            .is_some_and(|depth| subscriber_wants(&self.options, self.facet, node, depth, kind))
    }

    pub fn wants_item(&self, entry: &Entry) -> bool {
        wants_item(&self.options, self.facet, entry)
    }

    fn depth_of(&self, catalog: &Catalog, node: &Node) -> Option<usize> {
        catalog.path(node).position(|id| id == self.top)
    }
}

/// Whether a subscriber `depth` levels above the node wants to hear of this.
pub(crate) fn subscriber_wants(
    options: &SubscriptionOptions,
    facet: Facet,
    node: &Node,
    depth: usize,
    kind: &EventKind,
) -> bool {
    use EventKind::{
        Associated, Configured, Created, Deleted, Dissociated, Pinged, Published, Purged, Retracted, Stale,
    };
    match kind {
        Published { entry, facet: written } => {
            let concerns_facet = facet == *written || facet == Facet::Whole || *written == Facet::Whole;
            concerns_facet && covers(options, node, depth, true) && wants_item(options, facet, entry)
        }
        Pinged | Retracted { .. } | Purged | Stale { .. } => covers(options, node, depth, true),
        Created | Configured | Deleted { .. } | Associated { .. } | Dissociated { .. } => {
            covers(options, node, depth, false)
        }
        EventKind::Directory { .. } => options.directory && reaches(options, node, depth),
        _ => false,
    }
}

fn wants_item(options: &SubscriptionOptions, facet: Facet, entry: &Entry) -> bool {
    (facet != Facet::Content || entry.item.content_type.is_some())
        && options.filter.as_ref().is_none_or(|filter| filter.matches(&entry.item))
}

/// `about_items` tells events about a node's items from those about the node itself.
pub(super) fn covers(options: &SubscriptionOptions, node: &Node, depth: usize, about_items: bool) -> bool {
    let unwanted = if about_items { SubscriptionType::Nodes } else { SubscriptionType::Items };
    (depth == 0 || options.subscription_type != unwanted) && reaches(options, node, depth)
}

fn reaches(options: &SubscriptionOptions, node: &Node, depth: usize) -> bool {
    let named = options.nodes.is_empty() || options.nodes.iter().any(|name| node.answers_to(name));
    depth == 0 || (named && options.depth.is_none_or(|most| depth <= most as usize))
}
