//! How much of a large tree one command takes on, so that other writes take turns with the work.

use crate::model::{Catalog, Node};

/// The most nodes, affiliations and subscriptions that one step changes, unless a single node has more.
pub(super) const RECORDS_AT_ONCE: usize = 1000;

/// Whether more nodes lie below it than one step takes. It looks at no more than that.
pub(super) fn is_large(catalog: &Catalog, top: &Node) -> bool {
    let mut collections = vec![top.id];
    let mut nodes = 0;
    while let Some(next) = collections.pop() {
        nodes += catalog.child_count(next);
        if nodes > RECORDS_AT_ONCE as u64 {
            return true;
        }
        collections
            .extend(catalog.children(next).filter(|child| child.is_collection()).map(|child| child.id));
    }
    false
}
