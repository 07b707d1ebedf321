//! Changing a node's configuration and its place in the tree.

use std::collections::BTreeSet;
use std::sync::Arc;

use ctxstore_schema::{NodeConfig, NodeInfo, NodeName, NodeSpec};

use super::create::check_room;
use super::queue::Command;
use super::tx::Tx;
use super::{Action, Actor, ErrorKind, Pending, Result, Service, approvals, retention};
use crate::model::{Catalog, EventKind, Node, NodeId, Record};

const MAX_MOVES: usize = 1000;

impl Service {
    /// Changes what `spec` names, and nothing else.
    pub fn configure(&self, actor: &Actor, name: NodeName, spec: NodeSpec) -> Pending<NodeInfo> {
        self.submit(&actor.account, Configure { actor: actor.clone(), name, spec })
    }
}

struct Configure {
    actor: Actor,
    name: NodeName,
    spec: NodeSpec,
}

impl Command for Configure {
    type Output = NodeInfo;

    async fn apply(&self, tx: &mut Tx<'_>) -> Result<NodeInfo> {
        let node = configure(tx, &self.actor, &self.name, &self.spec).await?;
        Ok(tx.access().describe(&self.actor, &node, &tx.state))
    }
}

pub(super) async fn configure(
    tx: &mut Tx<'_>,
    actor: &Actor,
    name: &NodeName,
    spec: &NodeSpec,
) -> Result<Arc<Node>> {
    let before = tx.access().open(actor, name, Action::Manage)?.0.clone();
    if let Some(field) = fixed_mismatch(&before, spec) {
        return Err(
            ErrorKind::Conflict.because(format!("the {field} of {name} was fixed when it was created"))
        );
    }
    let config = patched(&before.config, spec)?;
    if config != *before.config {
        let node = Arc::new(Node { config: Arc::new(config), ..Node::clone(&before) });
        retention::follow_config(tx, &before, &node.config).await?;
        tx.put(Record::Node(node.clone()));
        if node.config.access_model != before.config.access_model {
            approvals::review(tx, node.id, None);
        }
        tx.announce(node.id, EventKind::Configured);
    }
    if let Some(parent) = &spec.parent {
        let parent = collection_named(tx, parent.as_ref())?;
        move_node(tx, actor, before.id, parent.as_deref())?;
    }
    let node = tx.access().find(name)?.0.clone();
    if let Some(children) = &spec.children {
        set_children(tx, actor, &node, children)?;
    }
    Ok(node)
}

pub(super) fn patched(config: &NodeConfig, spec: &NodeSpec) -> Result<NodeConfig> {
    config.patched(&spec.config).map_err(|error| ErrorKind::InvalidConfig.because(error.to_string()))
}

fn fixed_mismatch(node: &Node, spec: &NodeSpec) -> Option<&'static str> {
    if spec.kind.is_some_and(|kind| kind != node.kind) {
        return Some("kind");
    }
    (spec.content_type.is_some() && spec.content_type != node.content_type).then_some("content_type")
}

/// The first field in which the node differs from what `spec` names.
pub(super) fn mismatch(tx: &Tx<'_>, node: &Node, spec: &NodeSpec) -> Result<Option<String>> {
    let catalog = &tx.state.catalog;
    let parent = || catalog.node(node.parent).map(|parent| &parent.name);
    let are_children = |names: &Vec<NodeName>| {
        names.len() as u64 == catalog.child_count(node.id)
            && catalog.children(node.id).all(|c| names.contains(&c.name))
    };
    let place = fixed_mismatch(node, spec)
        .or_else(|| spec.parent.as_ref().filter(|wanted| wanted.as_ref() != parent()).map(|_| "parent"))
        .or_else(|| spec.children.as_ref().filter(|names| !are_children(names)).map(|_| "children"));
    if place.is_some() || spec.config.is_empty() {
        return Ok(place.map(str::to_owned));
    }
    let have = node.config.fields();
    let want = patched(&node.config, spec)?.fields();
    Ok(want.into_iter().find(|(field, value)| have.get(field) != Some(value)).map(|(field, _)| field))
}

/// The collection of this name; `None` is the root.
pub(super) fn collection_named(tx: &Tx<'_>, name: Option<&NodeName>) -> Result<Option<Arc<Node>>> {
    let Some(name) = name else { return Ok(None) };
    match tx.access().find(name)?.0 {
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
    let wanted: BTreeSet<NodeId> =
        names.iter().map(|name| tx.access().find(name).map(|(node, _)| node.id)).collect::<Result<_>>()?;
    let present: BTreeSet<NodeId> = tx.state.catalog.children(collection.id).map(|child| child.id).collect();
    if present.symmetric_difference(&wanted).count() > MAX_MOVES {
        return Err(
            ErrorKind::InvalidConfig.because(format!("one request may move at most {MAX_MOVES} children"))
        );
    }
    present.difference(&wanted).try_for_each(|&id| move_node(tx, actor, id, None))?;
    wanted.difference(&present).try_for_each(|&id| move_node(tx, actor, id, Some(collection)))
}

fn move_node(tx: &mut Tx<'_>, actor: &Actor, id: NodeId, parent: Option<&Node>) -> Result<()> {
    let access = tx.access();
    let target = parent.map_or(NodeId::ROOT, |parent| parent.id);
    let Some(node) = access.catalog.node(id).filter(|node| node.parent != target).cloned() else {
        return Ok(());
    };
    access.check(actor, &node, Action::Manage)?;
    access.check_may_create(actor, parent, &node.name, &[])?;
    if let Some(parent) = parent {
        if access.catalog.ancestry(parent).any(|above| above.id == id) {
            return Err(ErrorKind::InvalidTree.because(format!("{} would be inside itself", node.name)));
        }
        check_room(access.catalog, parent, height(access.catalog, &node))?;
    }
    reparent(tx, &[node], target);
    Ok(())
}

pub(super) fn reparent(tx: &mut Tx<'_>, nodes: &[Arc<Node>], parent: NodeId) {
    nodes.iter().for_each(|node| tx.announce(node.id, EventKind::Dissociated { collection: node.parent }));
    nodes.iter().for_each(|node| tx.put(Record::Node(Arc::new(Node { parent, ..Node::clone(node) }))));
    nodes.iter().for_each(|node| approvals::review(tx, node.id, None));
    nodes.iter().for_each(|node| tx.announce(node.id, EventKind::Associated { collection: parent }));
}

fn height(catalog: &Catalog, node: &Node) -> usize {
    1 + catalog.children(node.id).map(|child| height(catalog, child)).max().unwrap_or(0)
}
