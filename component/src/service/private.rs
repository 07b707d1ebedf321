//! What must happen when a node becomes private, or enters or leaves a private collection.
//!
//! These keep three invariants. Every name under the prefix of a private collection lies in it. Nobody owns a node
//! below it only for having created it. And a node that leaves it is closed by a setting of its own.

use std::collections::BTreeSet;
use std::ops::Bound;
use std::sync::Arc;

use ctxstore_schema::{AccessModel, Affiliation, NodeConfig, NodeName};

use super::tx::Tx;
use super::{Access, Actor, ErrorKind, Result, words};
use crate::model::{Account, Catalog, EventKind, Key, Node, NodeId, Record};

/// Fails if a private collection reserves the name, and is not `parent` or above it.
pub(super) fn check_place(catalog: &Catalog, name: &NodeName, parent: Option<&Node>) -> Result<()> {
    let is_outside = |top: &&Arc<Node>| parent.is_none_or(|parent| !catalog.is_within(parent, top.id));
    match catalog.reserving(name).find(is_outside) {
        Some(top) => Err(ErrorKind::Reserved
            .because(format!("{} is private, so a node named {name} must lie in it", top.name))),
        None => Ok(()),
    }
}

/// Does what follows from making a collection private. It fails if names under its prefix lie outside it.
pub(super) fn close(tx: &mut Tx<'_>, actor: &Actor, collection: &Node) -> Result<()> {
    check_no_name_lies_outside(tx.access(), actor, collection)?;
    let children = tx.state.catalog.children(collection.id).map(|child| child.id).collect::<Vec<_>>();
    drop_creators_ownerships(tx, &children);
    Ok(())
}

pub(super) fn check_no_name_lies_outside(access: Access<'_>, actor: &Actor, collection: &Node) -> Result<()> {
    let prefix = format!("{}/", collection.name);
    let outside: Vec<_> = access
        .catalog
        .nodes_from(Bound::Included(&prefix))
        .take_while(|node| node.name.as_str().starts_with(&prefix))
        .filter(|node| !access.catalog.is_within(node, collection.id))
        .map(|node| if access.is_hidden(actor, node) { "a hidden node" } else { node.name.as_str() })
        .collect();
    if !outside.is_empty() {
        let name = &collection.name;
        return Err(ErrorKind::Reserved.because(format!(
            "{name} cannot be private while names under it lie outside it: {}. An admin can move each in \
             (ctxstore configure NODE --set parent={name}) or delete it",
            words::list(outside)
        )));
    }
    Ok(())
}

/// At and below these nodes, removes the ownerships that came only from creating.
pub(super) fn drop_creators_ownerships(tx: &mut Tx<'_>, tops: &[NodeId]) {
    let catalog = tx.state.catalog.clone();
    let nodes: Vec<_> = tops.iter().flat_map(|&top| catalog.subtree(top)).collect();
    let losers = drop_ownerships(tx, &nodes);
    about_lost_ownerships(&losers).into_iter().for_each(|warning| tx.warn(warning));
}

/// Does so on exactly these nodes, parents first. It returns the accounts that own one of them no longer.
pub(super) fn drop_ownerships(tx: &mut Tx<'_>, nodes: &[&Arc<Node>]) -> BTreeSet<Account> {
    let mut losers = BTreeSet::new();
    for node in nodes {
        let creator = Account::of(&node.creator);
        if tx.state.catalog.affiliation(node.id, &creator) == Affiliation::Owner && !node.creator_confirmed {
            tx.remove(Key::Affiliation(node.id, creator.clone()));
            if tx.access().affiliation(&creator, node) != Affiliation::Owner {
                losers.insert(creator);
            }
        }
    }
    losers
}

pub(super) fn about_lost_ownerships(losers: &BTreeSet<Account>) -> Option<String> {
    (!losers.is_empty()).then(|| {
        format!(
            "This ends the ownerships that these accounts have only as creators: {}. \
             To go on publishing there, they need an affiliation such as publish-only.",
            words::list(losers.iter().map(Account::as_str))
        )
    })
}

/// Closes a node by a setting of its own. True if that changed its settings.
pub(super) fn keep_closed(tx: &mut Tx<'_>, id: NodeId) -> bool {
    let Some(node) = tx.state.catalog.node(id) else { return false };
    let mut config = NodeConfig::clone(&node.config);
    match config.access_model {
        _ if node.is_collection() => config.private = true,
        AccessModel::Open | AccessModel::Presence | AccessModel::Roster => {
            config.access_model = AccessModel::Whitelist
        }
        _ => {}
    }
    if config == *node.config {
        return false;
    }
    tx.put(Record::Node(Arc::new(Node { config: Arc::new(config), ..Node::clone(node) })));
    tx.announce(id, EventKind::Configured);
    true
}
