//! A processor's target between the declaration and its first item.
//!
//! It exists so that it can be subscribed to. Otherwise it ends up as if it had been missing: the first item decides
//! its kind, its type and whether it is closed, and its creator can still create a node of that name.

use std::sync::Arc;

use ctxstore_schema::{AccessModel, NodeKind, NodeName, NodeSpec};

use super::tx::Tx;
use super::{Action, Actor, Ancestors, Result, approvals, configure, create, moves};
use crate::model::{EventKind, Node, Placeholder, Record};

/// Creates the target unless it is there. `is_closed` is the guess whether its first item will come from a closed node.
pub(crate) fn create(
    tx: &mut Tx<'_>,
    owner: &Actor,
    name: &NodeName,
    spec: &NodeSpec,
    is_closed: bool,
) -> Result<()> {
    let catalog = &tx.state.catalog;
    if catalog.resolve_for_publishing(name).is_some() || catalog.redirects.contains_key(name) {
        return Ok(());
    }
    let name = catalog.current_name(name).unwrap_or_else(|| name.clone());
    let node = create::create(tx, owner, &name, spec, Ancestors::Create)?;
    let placeholder = Some(Placeholder { access_model: node.config.access_model });
    let node = Arc::new(Node { placeholder, source_rule: Some(Arc::default()), ..Node::clone(&node) });
    tx.put(Record::Node(node.clone()));
    set_closed(tx, &node, is_closed);
    Ok(())
}

/// Gives it the access model that a processor gives a new target, unless an owner has chosen one.
pub(crate) fn set_closed(tx: &mut Tx<'_>, node: &Node, is_closed: bool) {
    let Some(placeholder) = node.placeholder.filter(|_| node.source_rule.is_some()) else { return };
    let mut config = (*node.config).clone();
    config.access_model = if is_closed { AccessModel::Whitelist } else { placeholder.access_model };
    if config != *node.config {
        tx.put(Record::Node(Arc::new(Node { config: Arc::new(config), ..node.clone() })));
        tx.announce(node.id, EventKind::Configured);
        approvals::review(tx, node.id, None);
    }
}

/// The kind and type of a leaf.
pub(crate) fn spec_like(node: &Node) -> NodeSpec {
    node.content_type.clone().map_or_else(NodeSpec::plain, NodeSpec::typed)
}

/// Fixes its kind and type, for its first item.
pub(super) fn settle(tx: &mut Tx<'_>, node: &Node, spec: &NodeSpec) -> Result<Arc<Node>> {
    let mut settled = Node { placeholder: None, ..node.clone() };
    let kind = create::kind_of(spec)?;
    if kind != NodeKind::Collection && check_names(tx, &node.name, kind).is_ok() {
        (settled.kind, settled.content_type) = (kind, spec.content_type.clone());
    }
    let has_changed = settled.content_type != node.content_type;
    let settled = Arc::new(settled);
    tx.put(Record::Node(settled.clone()));
    if has_changed {
        tx.announce(node.id, EventKind::Configured);
    }
    Ok(settled)
}

/// Whether the actor may create a node in its place.
pub(super) fn gives_way(tx: &Tx<'_>, actor: &Actor, node: &Node) -> bool {
    node.placeholder.is_some() && tx.access().allows(actor, node, Action::Grant)
}

/// Makes it the node that `spec` describes, with rules of its own. Its subscribers stay if they may.
pub(super) fn replace(tx: &mut Tx<'_>, actor: &Actor, old: &Node, spec: &NodeSpec) -> Result<Arc<Node>> {
    let kind = create::kind_of(spec)?;
    check_names(tx, &old.name, kind)?;
    let parent = tx.state.catalog.node(old.parent).map(Arc::as_ref);
    let config = configure::patched(&create::starting_config(tx, kind, parent, false), spec)?;
    configure::check_private_is_possible(&config, kind == NodeKind::Collection)?;
    tx.put(Record::Node(Arc::new(Node {
        kind,
        content_type: spec.content_type.clone(),
        config: Arc::new(config),
        source_rule: None,
        placeholder: None,
        ..old.clone()
    })));
    tx.announce(old.id, EventKind::Configured);
    if let Some(parent) = &spec.parent {
        let parent = moves::collection_named(tx, actor, parent.as_ref())?;
        moves::move_node(tx, actor, old.id, parent.as_deref())?;
    }
    let node = tx.node(old.id)?;
    if let Some(children) = &spec.children {
        moves::set_children(tx, actor, &node, children)?;
    }
    create::close_if_private(tx, actor, &node)?;
    approvals::review(tx, node.id, None);
    Ok(node)
}

fn check_names(tx: &Tx<'_>, name: &NodeName, kind: NodeKind) -> Result<()> {
    if kind == NodeKind::Typed { create::check_facet_names_are_free(&tx.state.catalog, name) } else { Ok(()) }
}
