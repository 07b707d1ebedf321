//! Creating nodes.
//!
//! The nodes form a tree of bounded depth. No two answer to one name, counting the `-attr` and `-cont` names of
//! typed nodes, and every node has an owner, on itself or above. The one exception is a top-level collection
//! that a token made on the way to its subtree.

use std::sync::Arc;

use ctxstore_schema::{
    AccessModel, Affiliation, Facet, NodeChange, NodeConfig, NodeKind, NodeName, NodeSpec, PublishModel,
};

use super::access::token_allows;
use super::queue::Command;
use super::tx::Tx;
use super::{
    Action, Actor, Audited, ErrorKind, Pending, Result, Service, configure, implicit, keeping, moves,
    placeholder, private, random_name, rename,
};
use crate::model::{Catalog, EventKind, Keeping, Node, NodeId, Record};

/// The most levels in the tree of nodes.
pub(super) const MAX_TREE_DEPTH: usize = 32;

/// What to do about `/`-prefixes of a new node's name that are no nodes yet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ancestors {
    /// Nothing: names are opaque, as in XEP-0060.
    Leave,
    /// Make them collections.
    Create,
    /// Make them collections that a later publish can turn into leaves.
    Implicit,
}

impl Service {
    /// Creates a node. Without a name it is an instant node, and gets a random one.
    pub fn create(
        &self,
        actor: &Actor,
        name: Option<NodeName>,
        spec: NodeSpec,
        ancestors: Ancestors,
    ) -> Pending<NodeChange> {
        let who = actor.clone();
        self.edit(&actor.account, move |tx| {
            let name = name.clone().map_or_else(|| random_name(20).parse(), Ok)?;
            let node = create(tx, &who, &name, &spec, ancestors)?;
            Ok(tx.report(&who, &node))
        })
    }

    /// Creates a node and its ancestors, or configures it if it exists. True if it was created.
    pub fn put_node(&self, actor: &Actor, name: NodeName, spec: NodeSpec) -> Pending<(NodeChange, bool)> {
        self.submit(&actor.account, PutNode { actor: actor.clone(), name, spec })
    }
}

struct PutNode {
    actor: Actor,
    name: NodeName,
    spec: NodeSpec,
}

impl Command for PutNode {
    type Output = (NodeChange, bool);

    async fn apply(&self, tx: &mut Tx<'_>) -> Result<Self::Output> {
        let Self { actor, name, spec } = self;
        tx.access().check_not_shut_out(actor, name)?;
        match tx.state.catalog.named(name.as_str()).cloned() {
            None => {
                let node = create(tx, actor, name, spec, Ancestors::Create)?;
                Ok((tx.report(actor, &node), true))
            }
            Some(node)
                if placeholder::gives_way(tx, actor, &node)
                    && (spec.kind.is_some() || spec.content_type.is_some()) =>
            {
                let node = placeholder::replace(tx, actor, &node, spec)?;
                Ok((tx.report(actor, &node), true))
            }
            // A producer may make sure of its node without owning it.
            Some(node)
                if tx.access().may_see(actor, &node) && configure::mismatch(tx, &node, spec)?.is_none() =>
            {
                if node.implicit
                    && spec.kind == Some(NodeKind::Collection)
                    && tx.access().allows(actor, &node, Action::Manage)
                {
                    implicit::mark(tx, &node, false);
                }
                Ok((tx.report(actor, &node), false))
            }
            Some(_) => Ok((configure::configure(tx, actor, name, spec, None).await?, false)),
        }
    }
}

/// Creates the collection with its ancestors, or makes sure that it stays one.
pub(crate) fn ensure_collection(tx: &mut Tx<'_>, actor: &Actor, name: &NodeName) -> Result<()> {
    match tx.state.catalog.resolve(name.as_str()).map(|(node, _)| node.clone()) {
        None => drop(create(tx, actor, name, &NodeSpec::collection(), Ancestors::Create)?),
        Some(node) if node.implicit => implicit::mark(tx, &node, false),
        Some(node) if node.is_collection() => {}
        Some(_) => {
            return Err(ErrorKind::InvalidTree.because(format!("{name} is a leaf, so it cannot hold nodes")));
        }
    }
    Ok(())
}

pub(super) fn create(
    tx: &mut Tx<'_>,
    actor: &Actor,
    name: &NodeName,
    spec: &NodeSpec,
    ancestors: Ancestors,
) -> Result<Arc<Node>> {
    tx.access().check_not_shut_out(actor, name)?;
    if let Some(node) = tx.state.catalog.named(name.as_str()).cloned()
        && placeholder::gives_way(tx, actor, &node)
    {
        return placeholder::replace(tx, actor, &node, spec);
    }
    let kind = kind_of(spec)?;
    let given =
        spec.parent.as_ref().map(|parent| moves::collection_named(tx, actor, parent.as_ref())).transpose()?;
    check_name_is_free(&tx.state.catalog, name, kind)?;
    let parent = make_ancestors(tx, actor, name, given, ancestors)?;
    let node = insert(tx, actor, name, kind, spec, parent.as_deref(), false)?;
    if let Some(children) = &spec.children {
        moves::set_children(tx, actor, &node, children)?;
        if !children.is_empty() && !Keeping::of(&tx.state.catalog, &node).keeps_all() {
            tx.warn(format!("The keep settings of {name} now also remove older items of the nodes that were moved into it."));
        }
    }
    close_if_private(tx, actor, &node).map(|()| node)
}

/// The collection for a node of this name: the one `given`, else the nearest by name. It fails unless the actor may
/// create the node there.
pub(super) fn make_ancestors(
    tx: &mut Tx<'_>,
    actor: &Actor,
    name: &NodeName,
    given: Option<Option<Arc<Node>>>,
    ancestors: Ancestors,
) -> Result<Option<Arc<Node>>> {
    let creates = ancestors != Ancestors::Leave && given.is_none();
    let parent = given.unwrap_or_else(|| nearest_collection(&tx.state.catalog, name));
    let missing =
        if creates { missing_ancestors(&tx.state.catalog, name, parent.as_deref()) } else { Vec::new() };
    tx.access().check_may_create(actor, parent.as_deref(), name, &missing)?;
    private::check_place(&tx.state.catalog, name, parent.as_deref())?;
    missing.iter().try_fold(parent, |parent, prefix| {
        let collection = insert(
            tx,
            actor,
            prefix,
            NodeKind::Collection,
            &NodeSpec::collection(),
            parent.as_deref(),
            ancestors == Ancestors::Implicit,
        )?;

        close_if_private(tx, actor, &collection).map(|()| Some(collection))
    })
}

pub(super) fn close_if_private(tx: &mut Tx<'_>, actor: &Actor, node: &Node) -> Result<()> {
    if node.config.private { private::close(tx, actor, node) } else { Ok(()) }
}

pub(super) fn kind_of(spec: &NodeSpec) -> Result<NodeKind> {
    match (spec.kind, &spec.content_type) {
        (None | Some(NodeKind::Typed), Some(_)) => Ok(NodeKind::Typed),
        (Some(NodeKind::Typed), None) => {
            Err(ErrorKind::InvalidConfig.because("a typed node needs a content type"))
        }
        (Some(_), Some(_)) => Err(ErrorKind::InvalidConfig.because("only a typed node has a content type")),
        (kind, None) => Ok(kind.unwrap_or(NodeKind::Plain)),
    }
}

/// The longest `/`-prefix of the name that is a collection.
pub(crate) fn nearest_collection(catalog: &Catalog, name: &NodeName) -> Option<Arc<Node>> {
    name.prefixes()
        .rev()
        .find_map(|prefix| catalog.named(prefix.as_str()).filter(|node| node.is_collection()).cloned())
}

/// The prefixes of the name below `parent` that are no nodes. One that is a leaf, or leads to one, cannot be a parent
/// and is passed over.
fn missing_ancestors(catalog: &Catalog, name: &NodeName, parent: Option<&Node>) -> Vec<NodeName> {
    let known = parent.map_or(0, |parent| parent.name.as_str().len());
    name.prefixes()
        .filter(|prefix| prefix.as_str().len() > known && catalog.resolve(prefix.as_str()).is_none())
        .filter(|prefix| catalog.forwarded(prefix.as_str()).is_none_or(|renamed| renamed.is_collection()))
        .collect()
}

pub(super) fn check_name_is_free(catalog: &Catalog, name: &NodeName, kind: NodeKind) -> Result<()> {
    let taken = match catalog.resolve(name.as_str()) {
        Some((_, Facet::Whole)) => format!("the node {name} exists already"),
        Some((typed, _)) => format!("{name} is one of the names of the typed node {}", typed.name),
        None if kind == NodeKind::Typed => return check_facet_names_are_free(catalog, name),
        None => return Ok(()),
    };
    Err(ErrorKind::Conflict.because(taken))
}

pub(super) fn check_facet_names_are_free(catalog: &Catalog, name: &NodeName) -> Result<()> {
    let aliases = [Facet::Attributes, Facet::Content].map(|facet| format!("{name}{}", facet.suffix()));
    aliases.iter().find(|alias| catalog.named(alias).is_some()).map_or(Ok(()), |alias| {
        Err(ErrorKind::Conflict
            .because(format!("a typed node {name} also answers to {alias}, which is another node")))
    })
}

impl super::Access<'_> {
    /// Fails unless the actor may publish to the node of this name, or create it with its ancestors.
    pub fn check_may_publish_to(&self, actor: &Actor, name: &NodeName) -> Result<()> {
        if let Some(current) = self.catalog.current_name(name) {
            // The refusal must not give the new name away.
            return self.check_may_publish_to_current(actor, &current).map_err(|error| match error.kind {
                ErrorKind::Unauthenticated => error,
                _ => ErrorKind::Forbidden.because(format!(
                    "{} may not publish to {name}, which has been renamed",
                    actor.account.as_str()
                )),
            });
        }
        self.check_may_publish_to_current(actor, name)
    }

    fn check_may_publish_to_current(&self, actor: &Actor, name: &NodeName) -> Result<()> {
        self.check_not_shut_out(actor, name)?;
        match self.catalog.resolve(name.as_str()) {
            Some((node, _)) => self.check(actor, node, Action::Publish),
            None => self.check_may_create_with_ancestors(actor, name),
        }
    }

    pub(super) fn check_may_create_with_ancestors(&self, actor: &Actor, name: &NodeName) -> Result<()> {
        let parent = nearest_collection(self.catalog, name);
        self.check_may_create(
            actor,
            parent.as_deref(),
            name,
            &missing_ancestors(self.catalog, name, parent.as_deref()),
        )
    }

    /// `missing` are the collections to be made between `parent` and the node.
    pub(super) fn check_may_create(
        &self,
        actor: &Actor,
        parent: Option<&Node>,
        name: &NodeName,
        missing: &[NodeName],
    ) -> Result<()> {
        self.check_token(actor)?;
        // A token limited to a subtree may make that subtree's top.
        let makes_own_top = actor.token.as_ref().is_some_and(|token| {
            let is_new = |top: &NodeName| top == name || missing.contains(top);
            token_allows(token.info.access, Action::Publish)
                && token.info.subtree.as_ref().is_some_and(is_new)
        });
        if !makes_own_top {
            self.check_scope(actor, parent, Action::Publish)?;
        }
        let who = actor.account.as_str();
        match parent {
            Some(parent) if !self.account_may(actor.principal(), parent, Action::Publish) => {
                Err(ErrorKind::Forbidden.because(format!(
                    "{who} may not create {name}: that takes the right to publish to the collection {}",
                    parent.name
                )))
            }
            None if !self.is_local(actor.principal()) => Err(ErrorKind::Forbidden.because(format!(
                "{who} may not create {name}: {} is not an allowed domain",
                actor.account.domain()
            ))),
            _ if self.is_no_creator(actor.principal(), parent) => Err(ErrorKind::Forbidden.because(format!(
                "{who} may not create {name}: only admins and the configured creators start a new tree"
            ))),
            _ => Ok(()),
        }
    }
}

/// Fails unless a subtree of this height fits into the collection.
pub(super) fn check_room(catalog: &Catalog, parent: &Node, height: usize) -> Result<()> {
    if catalog.ancestry(parent).count() + height > MAX_TREE_DEPTH {
        return Err(ErrorKind::InvalidTree
            .because(format!("nodes cannot be nested deeper than {MAX_TREE_DEPTH} levels")));
    }
    match parent.config.children_max {
        Some(most) if catalog.child_count(parent.id) >= most => Err(ErrorKind::TooManyChildren
            .because(format!("the collection {} is full: children_max is {most}", parent.name))),
        _ => Ok(()),
    }
}

fn insert(
    tx: &mut Tx<'_>,
    actor: &Actor,
    name: &NodeName,
    kind: NodeKind,
    spec: &NodeSpec,
    parent: Option<&Node>,
    implicit: bool,
) -> Result<Arc<Node>> {
    let quota = tx.settings.limits.nodes_per_account;
    if tx.state.catalog.nodes_created_by(&actor.account) >= quota && !tx.access().is_admin(actor.principal())
    {
        return Err(
            ErrorKind::TooManyNodes.because(format!("an account may have created at most {quota} nodes"))
        );
    }
    if let Some(parent) = parent {
        check_room(&tx.state.catalog, parent, 1)?;
    }
    let in_private = parent.filter(|parent| tx.state.catalog.private_collection(parent).is_some());
    let is_above_token = is_above_subtree(tx, actor, name, parent);
    let starting = starting_config(tx, kind, parent, is_above_token);
    let config = Arc::new(configure::patched(&starting, spec)?);
    super::rosters::check_privileges(&tx.state.catalog, &starting, &config)?;
    configure::check_private_is_possible(&config, kind == NodeKind::Collection)?;
    if let Some(parent) = in_private
        && ![parent.config.publish_model, PublishModel::Publishers].contains(&config.publish_model)
    {
        tx.access().check(actor, parent, Action::Grant)?;
    }
    tx.take_room(name.as_str().len())?;
    tx.state.head.node += 1;
    let node = Arc::new(Node {
        id: NodeId(tx.state.head.node),
        name: name.clone(),
        kind,
        content_type: spec.content_type.clone(),
        parent: parent.map_or(NodeId::ROOT, |parent| parent.id),
        created: tx.now,
        creator: actor.jid().clone(),
        config,
        creator_confirmed: false,
        source_rule: None,
        former_names: Vec::new(),
        implicit,
        placeholder: None,
    });
    rename::take_name(tx, actor, name, parent)?;
    keeping::about_collection(&node, spec).into_iter().for_each(|warning| tx.warn(warning));
    tx.put(Record::Node(node.clone()));
    if in_private.is_none() && !is_above_token {
        tx.put(Record::Affiliation(node.id, actor.account.clone(), Affiliation::Owner));
    }
    if in_private.is_some() || node.config.private {
        let created = Audited::new("create");
        tx.audit(
            actor,
            Some(&node),
            if node.config.private { created.with("private", true) } else { created },
        );
    }
    tx.announce(node.id, EventKind::Created);
    Ok(node)
}

/// Whether a new node lies outside the subtree of the actor's token, as an ancestor made on the way there does.
fn is_above_subtree(tx: &Tx<'_>, actor: &Actor, name: &NodeName, parent: Option<&Node>) -> bool {
    let top = actor.token.as_ref().and_then(|token| token.info.subtree.as_ref());
    let lies_in = |top: &NodeName| {
        parent.is_some_and(|parent| tx.state.catalog.ancestry(parent).any(|above| above.name == *top))
    };
    top.is_some_and(|top| top != name && !lies_in(top))
}

pub(super) fn starting_config(
    tx: &Tx<'_>,
    kind: NodeKind,
    parent: Option<&Node>,
    is_unowned: bool,
) -> NodeConfig {
    let mut config = tx.settings.defaults.clone();
    let private_by_default = std::mem::take(&mut config.private);
    // Rights are checked on the leaf, so a node made in a closed collection must start closed.
    if let Some(parent) = parent.filter(|parent| parent.config.access_model != AccessModel::Open) {
        config.access_model = parent.config.access_model;
        config.roster_groups_allowed = parent.config.roster_groups_allowed.clone();
    }
    match parent {
        // Whoever could create it can then publish to it, without owning it.
        Some(parent) if tx.state.catalog.private_collection(parent).is_some() => {
            config.publish_model = parent.config.publish_model
        }
        // Nobody could grant the right to create in a collection without any owner, so it is like the root.
        _ if is_unowned && parent.is_none_or(|parent| tx.access().owners(parent).is_empty()) => {
            config.publish_model = PublishModel::Open
        }
        _ if private_by_default && kind == NodeKind::Collection && !is_unowned => config.private = true,
        _ if private_by_default && !is_unowned => config.access_model = AccessModel::Whitelist,
        _ => {}
    }
    config
}
