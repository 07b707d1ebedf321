//! Moving nodes in the tree.
//!
//! A node that moves inherits from its new ancestors in place of the old ones. It always keeps an owner, and if it
//! leaves a private collection, it stays closed and keeps its outcasts.

use std::collections::BTreeSet;
use std::sync::Arc;

use ctxstore_schema::{Affiliation, NodeName};

use super::create::check_room;
use super::tx::Tx;
use super::{Access, Action, Actor, Audited, ErrorKind, Result, approvals, private, words};
use crate::model::{Catalog, EventKind, Node, NodeId, Record};

const MAX_MOVES: usize = 1000;

/// The collection of this name; `None` is the root.
pub(super) fn collection_named(
    tx: &Tx<'_>,
    actor: &Actor,
    name: Option<&NodeName>,
) -> Result<Option<Arc<Node>>> {
    let Some(name) = name else { return Ok(None) };
    match tx.access().find(actor, name)?.0 {
        node if node.is_collection() => Ok(Some(node.clone())),
        _ => Err(ErrorKind::InvalidTree.because(format!("{name} is a leaf, so it cannot hold nodes"))),
    }
}

pub(super) fn set_children(
    tx: &mut Tx<'_>,
    actor: &Actor,
    collection: &Node,
    names: &[NodeName],
) -> Result<()> {
    if !collection.is_collection() && !names.is_empty() {
        return Err(
            ErrorKind::InvalidTree.because(format!("{} is a leaf, so it cannot hold nodes", collection.name))
        );
    }
    let wanted: BTreeSet<NodeId> = names
        .iter()
        .map(|name| tx.access().find(actor, name).map(|(node, _)| node.id))
        .collect::<Result<_>>()?;
    let present: BTreeSet<NodeId> = tx.state.catalog.children(collection.id).map(|child| child.id).collect();
    if present.symmetric_difference(&wanted).count() > MAX_MOVES {
        return Err(
            ErrorKind::InvalidConfig.because(format!("one request may move at most {MAX_MOVES} children"))
        );
    }
    present.difference(&wanted).try_for_each(|&id| move_node(tx, actor, id, None))?;
    wanted.difference(&present).try_for_each(|&id| move_node(tx, actor, id, Some(collection)))
}

/// `None` is the root.
pub(super) fn move_node(tx: &mut Tx<'_>, actor: &Actor, id: NodeId, parent: Option<&Node>) -> Result<()> {
    let catalog = tx.state.catalog.clone();
    let target = parent.map_or(NodeId::ROOT, |parent| parent.id);
    let Some(node) = catalog.node(id).filter(|node| node.parent != target) else { return Ok(()) };
    let old_parent = catalog.node(node.parent);
    let leaves = old_parent.and_then(|old| catalog.private_collection(old)).map(|top| top.id);
    let enters = parent.and_then(|parent| catalog.private_collection(parent)).map(|top| top.id);
    check_may_move(tx.access(), actor, node, parent)?;

    let audited = || {
        Audited::new("move")
            .with("from", old_parent.map(|old| &old.name))
            .with("to", parent.map(|parent| &parent.name))
    };
    if leaves.is_some() && leaves != enters {
        // The owners that it leaves must find it in their trail, and need not learn where it went.
        tx.audit(actor, Some(node), Audited::new("move").with("from", old_parent.map(|old| &old.name)));
    }
    if leaves.is_some() && enters.is_none() && private::keep_closed(tx, id) {
        let setting =
            if node.is_collection() { "becomes private" } else { "gets the access model whitelist" };
        tx.warn(format!("{} leaves a private collection. So that it stays closed, it {setting}.", node.name));
    }
    let moving = tx.node(id)?;
    reparent(tx, &[moving], target);
    let moved = tx.node(id)?;
    if enters.is_some() && enters != leaves {
        private::drop_creators_ownerships(tx, &[id]);
    }
    keep_inherited(tx, &catalog, node, &moved, leaves.is_some());
    approvals::review(tx, id, None);
    for below in tx.state.catalog.subtree(id) {
        private::check_place(
            &tx.state.catalog,
            &below.name,
            tx.state.catalog.node(below.parent).map(Arc::as_ref),
        )?;
    }
    if leaves.is_some() {
        warn_of_new_readers(tx, &catalog, node, &moved);
    }
    tx.audit(actor, Some(&moved), audited());
    Ok(())
}

fn check_may_move(access: Access<'_>, actor: &Actor, node: &Node, parent: Option<&Node>) -> Result<()> {
    let catalog = access.catalog;
    access.check(actor, node, Action::Manage)?;
    if catalog.is_below_private(node) {
        access.check(actor, node, Action::Grant)?;
    }
    access.check_may_create(actor, parent, &node.name, &[])?;
    let Some(parent) = parent else { return Ok(()) };
    // The node brings its access list with it.
    if catalog.private_collection(parent).is_some() {
        access.check(actor, parent, Action::Grant)?;
    }
    if catalog.is_within(parent, node.id) {
        return Err(ErrorKind::InvalidTree.because(format!("{} would be inside itself", node.name)));
    }
    check_room(catalog, parent, height(catalog, node))
}

/// Writes on the moved node the inherited affiliations that it must not lose: its owners if it would have none,
/// and its outcasts if it was in a private collection.
fn keep_inherited(tx: &mut Tx<'_>, before: &Catalog, node: &Node, moved: &Node, was_private: bool) {
    let has_owner = !tx.access().owners(moved).is_empty();
    for (account, _) in before.ancestry(node).skip(1).flat_map(|above| before.affiliations_on(above.id)) {
        let held = tx.access_under(before).affiliation(account, node);
        let is_kept = match held {
            Affiliation::Owner => !has_owner,
            Affiliation::Outcast => was_private,
            _ => false,
        };
        if is_kept && tx.access().affiliation(account, moved) != held {
            tx.put(Record::Affiliation(node.id, account.clone(), held));
        }
    }
}

fn warn_of_new_readers(tx: &mut Tx<'_>, before: &Catalog, node: &Node, moved: &Node) {
    let now = tx.access();
    let then = tx.access_under(before);
    let mut gaining: BTreeSet<_> = now.catalog.accounts_named_above(moved).collect();
    gaining.retain(|&account| {
        now.account_may(account.into(), moved, Action::Read)
            && !then.account_may(account.into(), node, Action::Read)
    });
    if !gaining.is_empty() {
        let accounts = words::list(gaining.iter().map(|account| account.as_str()));
        tx.warn(format!("In its new place, these accounts can read {} too: {accounts}.", node.name));
    }
}

/// The caller reviews the nodes' subscriptions, once their rights are final.
pub(super) fn reparent(tx: &mut Tx<'_>, nodes: &[Arc<Node>], parent: NodeId) {
    nodes.iter().for_each(|node| tx.announce(node.id, EventKind::Dissociated { collection: node.parent }));
    nodes.iter().for_each(|node| tx.put(Record::Node(Arc::new(Node { parent, ..Node::clone(node) }))));

    nodes.iter().for_each(|node| tx.announce(node.id, EventKind::Associated { collection: parent }));
}

fn height(catalog: &Catalog, node: &Node) -> usize {
    1 + catalog.children(node.id).map(|child| height(catalog, child)).max().unwrap_or(0)
}
