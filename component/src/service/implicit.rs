//! Collections that nobody asked for, and how a publish makes one a leaf.
//!
//! A device publishes `x` and `x/availability` in any order. If `x` comes first, both are leaves, side by side. If it
//! comes second, it is a collection by then, and is changed so that the tree is the same. A node is never both, as
//! XEP-0248 requires.

use std::sync::Arc;

use ctxstore_schema::{AccessModel, MediaType, NodeConfig, NodeKind};

use super::tx::Tx;
use super::{Action, Actor, Audited, ErrorKind, Result, create, delete, words};
use crate::model::{Account, Catalog, EventKind, Node, NodeId, Record};

/// More nodes than this are not the topics of one device.
const MAX_NODES_BELOW: usize = 64;

pub(super) fn mark(tx: &mut Tx<'_>, collection: &Node, implicit: bool) {
    tx.put(Record::Node(Arc::new(Node { implicit, ..collection.clone() })));
}

/// Makes an implicit collection a leaf of this type, and its children its neighbours. It returns a warning if it had any.
pub(super) fn make_leaf(
    tx: &mut Tx<'_>,
    actor: &Actor,
    collection: &Node,
    media: MediaType,
) -> Result<(Arc<Node>, Option<String>)> {
    let catalog = tx.state.catalog.clone();
    let name = &collection.name;
    let below = &catalog.subtree(collection.id)[1..];
    let is_own = |node: &Arc<Node>| node.creator == *actor.jid();
    let may_move = below.iter().copied().all(is_own) || tx.access().allows(actor, collection, Action::Manage);
    if !below.is_empty() && (!may_move || is_relied_on(&catalog, collection, below)) {
        return Err(
            ErrorKind::NotALeaf.because(format!("{name} is a collection; publish to a node inside it"))
        );
    }
    create::check_facet_names_are_free(&catalog, name)?;
    delete::move_children_up(tx, collection)?;

    let mut config = NodeConfig::clone(&collection.config);
    if std::mem::take(&mut config.private) {
        config.access_model = AccessModel::Whitelist;
    }
    let leaf = Arc::new(Node {
        kind: NodeKind::Typed,
        content_type: Some(media),
        config: Arc::new(config),
        implicit: false,
        ..collection.clone()
    });
    tx.put(Record::Node(leaf.clone()));
    tx.announce(leaf.id, EventKind::Configured);
    tx.audit(
        actor,
        Some(&leaf),
        Audited::new("configure").with("settings", serde_json::json!({"kind": "typed"})),
    );
    let warning = (!below.is_empty()).then(|| {
        let moved = words::count(below.len(), "node");
        format!("{name} was a collection, and now holds items. The {moved} below it stay under their names, but now lie beside it.")
    });
    Ok((leaf, warning))
}

/// Whether somebody uses it as a collection, so that a publish to it is more likely a slip.
fn is_relied_on(catalog: &Catalog, collection: &Node, below: &[&Arc<Node>]) -> bool {
    let name = Some(&collection.name);
    let creator = Account::of(&collection.creator);
    let is_a_site = collection.parent == NodeId::ROOT && below.iter().any(|node| node.is_collection());
    is_a_site
        || below.len() > MAX_NODES_BELOW
        || catalog.affiliations_on(collection.id).any(|(account, _)| *account != creator)
        || catalog.subscribers_on(collection.id).next().is_some()
        || catalog.tokens.values().any(|token| token.info.subtree.as_ref() == name)
        || catalog.processors.values().any(|processor| {
            processor.definition.source() == name || processor.definition.destination() == name
        })
}
