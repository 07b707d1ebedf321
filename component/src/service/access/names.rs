//! Finding nodes by name, without giving away the names in private collections.
//!
//! A node below a private collection is *hidden* from an actor who has no right on it or on anything below it.
//! Whatever that actor asks, a hidden node must answer exactly as a missing one does.

use std::sync::Arc;

use ctxstore_schema::{Facet, ItemRef, NodeName};

use super::{Access, Action};
use crate::model::{Entry, Node, Redirect};
use crate::service::{Actor, ErrorKind, Result, durable, nearest_collection};

impl<'a> Access<'a> {
    /// The node that answers to a name, unless it is hidden from the actor.
    pub fn find(&self, actor: &Actor, name: &NodeName) -> Result<(&'a Arc<Node>, Facet)> {
        self.find_to(actor, name, Action::Read)
    }

    /// `attempt` is what the audit trail says that the actor was refused.
    pub(super) fn find_to(
        &self,
        actor: &Actor,
        name: &NodeName,
        attempt: Action,
    ) -> Result<(&'a Arc<Node>, Facet)> {
        match self.catalog.resolve(name.as_str()) {
            Some((node, _)) if self.is_hidden(actor, node) => self.note_refusal(actor, node, attempt),
            Some(found) => return Ok(found),
            None => {
                if let Some(current) = self.visible_current_name(actor, name) {
                    return Err(ErrorKind::NodeNotFound
                        .because(format!("there is no node {name}; it has been renamed to {current}")));
                }
                if let Some(moved) =
                    self.catalog.redirects.get(name).filter(|moved| self.may_follow(actor, moved))
                {
                    let message = format!("the node {name} has moved to {}", moved.uri);
                    return Err(ErrorKind::Gone(moved.uri.clone()).because(message));
                }
            }
        }
        Err(ErrorKind::NodeNotFound.because(format!("there is no node {name}")))
    }

    /// The name that a renamed node has now, if the actor may know of the node.
    pub fn visible_current_name(&self, actor: &Actor, former: &NodeName) -> Option<NodeName> {
        let is_visible = |name: &NodeName| {
            self.catalog.resolve(name.as_str()).is_some_and(|(node, _)| self.may_see(actor, node))
        };
        self.catalog.current_name(former).filter(is_visible)
    }

    /// The current name of the node that a durable consumer means by a former one. Its subscription stays with the
    /// renamed node, even if another has taken the name since.
    pub fn name_for_durable(&self, actor: &Actor, name: &NodeName, durable: &str) -> Option<NodeName> {
        let held =
            durable::named(self.catalog, &actor.account, durable).filter(|held| held.facet == Facet::Whole);
        let node =
            held.and_then(|held| self.catalog.node(held.node)).filter(|node| self.may_see(actor, node));
        let renamed = node.filter(|node| node.former_names.iter().any(|former| former.name == *name));
        renamed.map(|node| node.name.clone()).or_else(|| self.visible_current_name(actor, name))
    }

    pub fn is_hidden(&self, actor: &Actor, node: &Node) -> bool {
        self.catalog.is_below_private(node)
            && !self.may_see(actor, node)
            && !self.catalog.subtree(node.id).iter().any(|below| self.may_see(actor, below))
    }

    /// Refuses, in the same words, an attempt to publish to or create a hidden node, and a missing one in its place.
    /// Call it before any check whose answer could tell the two apart.
    pub fn check_not_shut_out(&self, actor: &Actor, name: &NodeName) -> Result<()> {
        let closed = match self.catalog.resolve(name.as_str()) {
            Some((node, _)) => self.is_hidden(actor, node).then(|| node.clone()),
            None if self.catalog.reserving(name).next().is_none() => None,
            None if self.check_may_create_with_ancestors(actor, name).is_ok() => None,
            None => nearest_collection(self.catalog, name),
        };
        let Some(closed) = closed else { return Ok(()) };
        self.check_token(actor)?;
        self.note_refusal(actor, &closed, Action::Publish);
        Err(ErrorKind::Forbidden.because(format!(
            "{} may not publish to or create {name}: that takes a right in the private collection it belongs to",
            actor.account.as_str()
        )))
    }

    /// Whether a name that is no node lies in a private collection in which the actor would not have seen it.
    fn would_be_hidden(&self, actor: &Actor, name: &NodeName) -> bool {
        self.catalog.reserving(name).next().is_some()
            && nearest_collection(self.catalog, name).is_some_and(|parent| !self.may_see(actor, &parent))
    }

    fn may_follow(&self, actor: &Actor, redirect: &Redirect) -> bool {
        match redirect.private_parent.map(|parent| self.catalog.node(parent)) {
            None => !self.would_be_hidden(actor, &redirect.name),
            Some(Some(parent)) => self.may_see(actor, parent),
            Some(None) => self.is_admin(actor.principal()),
        }
    }

    /// The entry with its causes under their nodes' current names, and without those that are hidden from the actor.
    /// `None` if that changes nothing.
    pub fn with_shown_causes(&self, actor: &Actor, entry: &Entry) -> Option<Arc<Entry>> {
        let is_shown = |cause: &ItemRef| match self.catalog.resolve(cause.node.as_str()) {
            Some((node, _)) => !self.is_hidden(actor, node),
            None if self.catalog.reserving(&cause.node).next().is_some() => {
                !self.would_be_hidden(actor, &cause.node)
            }
            // Deleting a private collection must not bring its names out.
            None => !entry.has_private_cause || self.is_admin(actor.principal()),
        };
        let mut causes: Vec<_> =
            entry.item.caused_by.iter().map(|cause| self.catalog.current_cause(entry, cause)).collect();
        causes.retain(is_shown);
        (causes != entry.item.caused_by).then(|| Arc::new(entry.with_causes(causes)))
    }

    /// Whether a name is, or would be, that of a node below a private collection.
    pub fn is_private_name(&self, name: &NodeName) -> bool {
        self.catalog.reserving(name).next().is_some()
            || self
                .catalog
                .resolve(name.as_str())
                .is_some_and(|(node, _)| self.catalog.is_below_private(node))
    }
}
