//! The names that nodes had before they were renamed.
//!
//! A former name *forwards* publishes until somebody creates it again. It stays known after that, because stored
//! items name their causes by it.

use std::sync::Arc;

use ctxstore_schema::{Facet, ItemId, ItemRef, NodeKind, NodeName};
use serde::{Deserialize, Serialize};

use super::{Catalog, Entry, Node, Pos};

/// A name can lead through several renamed collections.
const MAX_FORWARDS: usize = 8;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct FormerName {
    pub name: NodeName,
    /// The store's last position while the node had it.
    pub until: Pos,
    pub forwards: bool,
}

impl Node {
    /// Whether this is its name, or one that forwards to it.
    pub fn answers_to(&self, name: &NodeName) -> bool {
        self.name == *name || self.former_names.iter().any(|former| former.forwards && former.name == *name)
    }

    /// Every way in which an item may name one of this node's as its cause.
    pub fn references_to(&self, id: &ItemId) -> Vec<ItemRef> {
        let facets: &[Facet] = if self.kind == NodeKind::Typed {
            &[Facet::Whole, Facet::Attributes, Facet::Content]
        } else {
            &[Facet::Whole]
        };
        let names = self.former_names.iter().map(|former| &former.name).chain([&self.name]);
        let spelled = names.flat_map(|name| {
            facets.iter().filter_map(move |facet| format!("{name}{}", facet.suffix()).parse().ok())
        });
        spelled.map(|node| ItemRef { node, id: id.clone() }).collect()
    }

    /// The name in this facet.
    fn name_in(&self, facet: Facet) -> Option<NodeName> {
        format!("{}{}", self.name, facet.suffix()).parse().ok()
    }
}

impl Catalog {
    /// The node to which exactly this name forwards.
    pub fn forwarded(&self, name: &str) -> Option<&Arc<Node>> {
        self.former_holders(name).find(|(_, former)| former.forwards).map(|(node, _)| node)
    }

    /// What a name that is no node's has become by renaming. Below a renamed collection, the node need not exist yet.
    pub fn current_name(&self, name: &NodeName) -> Option<NodeName> {
        if !self.has_former_names() {
            return None;
        }
        std::iter::successors(self.forward(name), |name| self.forward(name)).take(MAX_FORWARDS).last()
    }

    /// Like [`Catalog::resolve`], but a former name will do.
    pub fn resolve_for_publishing(&self, name: &NodeName) -> Option<(&Arc<Node>, Facet)> {
        self.resolve(name.as_str()).or_else(|| self.resolve(self.current_name(name)?.as_str()))
    }

    fn forward(&self, name: &NodeName) -> Option<NodeName> {
        if self.resolve(name.as_str()).is_some() {
            return None;
        }
        if let Some(node) = self.forwarded(name.as_str()) {
            return Some(node.name.clone());
        }
        if let Some((base, facet)) = Facet::split(name.as_str())
            && let Some(node) = self.forwarded(base).filter(|node| node.kind == NodeKind::Typed)
        {
            return node.name_in(facet);
        }
        let mut unused = name.prefixes().rev().take_while(|prefix| self.named(prefix.as_str()).is_none());
        unused.find_map(|prefix| {
            let collection = self.forwarded(prefix.as_str()).filter(|node| node.is_collection())?;
            format!("{}{}", collection.name, &name.as_str()[prefix.as_str().len()..]).parse().ok()
        })
    }

    /// A cause of this entry, under the name that its node has now.
    pub fn current_cause(&self, entry: &Entry, cause: &ItemRef) -> ItemRef {
        // The first to give the name up after the entry was stored is the one that had it then.
        let holder = |name: &str| {
            let later = self.former_holders(name).filter(|(_, former)| former.until >= entry.pos);
            later.min_by_key(|(_, former)| former.until).map(|(node, _)| node)
        };
        let name = cause.node.as_str();
        let whole = holder(name).map(|node| node.name.clone());
        let renamed = whole.or_else(|| {
            let (base, facet) = Facet::split(name)?;
            holder(base).filter(|node| node.kind == NodeKind::Typed)?.name_in(facet)
        });
        ItemRef { node: renamed.unwrap_or_else(|| cause.node.clone()), id: cause.id.clone() }
    }
}
