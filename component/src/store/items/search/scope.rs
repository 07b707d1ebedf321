//! Which leaves a search may look at.

use ctxstore_schema::Time;

use crate::model::{Node, NodeId, Pos, State};
use crate::store::items::Selection;

/// The leaves that a search may look at: those at or below `top` that `admits` accepts.
#[derive(Clone, Copy)]
pub(crate) struct SearchScope<'a> {
    pub state: &'a State,
    pub now: Time,
    pub top: NodeId,
    pub admits: &'a (dyn Fn(&Node) -> bool + Sync),
}

impl<'a> SearchScope<'a> {
    /// Whether a row of this node and position is in scope and not dead.
    pub(super) fn holds(&self, node: NodeId, pos: Pos) -> bool {
        let catalog = &self.state.catalog;
        let within = |leaf: &Node| catalog.path(leaf).any(|id| id == self.top) && (self.admits)(leaf);
        catalog.node(node).is_some_and(|leaf| within(leaf)) && pos > self.state.counters(node).floor
    }

    /// The items of a node that may be served.
    pub(super) fn served_in(&self, node: NodeId) -> Selection {
        let limit = self.state.catalog.node(node).and_then(|node| node.age_limit(self.now));
        let published_from = limit.map(|limit| Time::from_micros(limit.micros() + 1));
        Selection { published_from, ..Selection::counted(node, self.state.counters(node)) }
    }

    /// The leaves that hold items.
    pub fn leaves(&self) -> Vec<&'a Node> {
        let all = self.state.catalog.subtree(self.top).into_iter().map(AsRef::as_ref);
        all.filter(|node| self.state.counters(node.id).items > 0 && (self.admits)(node)).collect()
    }

    /// Whether the subtree has at most this many nodes. It looks at no more than that.
    pub fn has_at_most(&self, most: u64) -> bool {
        let catalog = &self.state.catalog;
        let mut count = 0;
        let mut open = vec![self.top];
        while let Some(parent) = open.pop() {
            count += catalog.child_count(parent);
            if count > most {
                return false;
            }
            open.extend(catalog.children(parent).filter(|node| node.is_collection()).map(|node| node.id));
        }
        true
    }
}
