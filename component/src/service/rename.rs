//! Renaming a node, and the descendants whose names begin with its name.
//!
//! Items, rights and subscriptions refer to a node by its id, and need no change. What refers to it by name is
//! rewritten here in the same commit, except for items' causes, which `model/former_names.rs` translates as they are read.

use std::collections::BTreeSet;
use std::sync::Arc;

use ctxstore_schema::processor::Processor;
use ctxstore_schema::{Facet, NodeName};
use foldhash::HashMap;

use super::tx::Tx;
use super::{Action, Actor, Audited, ErrorKind, Result, create, moves, private, words};
use crate::model::{
    Account, AlertNode, Catalog, EventKind, FormerName, Key, Node, ProcessorRecord, Record, SavedState,
    SavedStateKey, Subscriber, Token,
};

const MAX_RENAMED_NODES: usize = 20_000;

struct Renaming<'a> {
    /// The catalog before it.
    catalog: &'a Catalog,
    top: &'a Node,
    new: &'a NodeName,
    /// The nodes that get new names, each parent before its children.
    nodes: Vec<(&'a Arc<Node>, NodeName)>,
    /// Their new names by their old ones.
    names: HashMap<&'a NodeName, NodeName>,
}

/// The caller has checked the right to manage the node. With `moves`, it goes to the collection that its new name implies.
pub(super) fn rename(tx: &mut Tx<'_>, actor: &Actor, node: &Node, new: &NodeName, moves: bool) -> Result<()> {
    if node.name == *new {
        return Ok(());
    }
    let catalog = tx.state.catalog.clone();
    let renaming = Renaming::plan(tx, actor, &catalog, node, new)?;
    renaming.rename_nodes(tx, actor)?;
    renaming.update_tokens(tx);
    if moves && node.name.prefixes().next_back() != new.prefixes().next_back() {
        let parent = create::make_ancestors(tx, actor, new, None, create::Ancestors::Create)?;
        moves::move_node(tx, actor, node.id, parent.as_deref())?;
    }
    renaming.check_privacy(tx, actor)?;
    renaming.update_subscriptions(tx);
    renaming.update_processors(tx);
    renaming.warn_of_lost_rights(tx);
    tx.audit(
        actor,
        Some(&*tx.node(node.id)?),
        Audited::new("rename").with("from", &node.name).with("to", new),
    );
    Ok(())
}

impl<'a> Renaming<'a> {
    fn plan(
        tx: &Tx<'_>,
        actor: &Actor,
        catalog: &'a Catalog,
        top: &'a Node,
        new: &'a NodeName,
    ) -> Result<Self> {
        let access = tx.access();
        access.check_not_shut_out(actor, new)?;
        access.check_may_create_with_ancestors(actor, new)?;
        if top.is_collection() && new.prefixes().any(|prefix| prefix == top.name) {
            return Err(ErrorKind::InvalidTree.because(format!("{} would be inside itself", top.name)));
        }
        let mut renaming = Self { catalog, top, new, nodes: Vec::new(), names: HashMap::default() };
        for node in catalog.subtree(top.id) {
            let Some(name) = renaming.by_prefix(&node.name).transpose()? else { continue };
            if catalog.resolve(name.as_str()).is_some() {
                access.check_not_shut_out(actor, &name)?;
            }
            create::check_name_is_free(catalog, &name, node.kind)?;
            renaming.names.insert(&node.name, name.clone());
            renaming.nodes.push((node, name));
            if renaming.names.len() > MAX_RENAMED_NODES {
                let message = format!(
                    "one request may rename at most {MAX_RENAMED_NODES} nodes; rename the collections below first"
                );
                return Err(ErrorKind::PayloadTooBig.because(message));
            }
        }
        Ok(renaming)
    }

    /// The name with the new beginning in place of the old one.
    fn by_prefix(&self, name: &NodeName) -> Option<Result<NodeName>> {
        let rest = name.as_str().strip_prefix(self.top.name.as_str())?;
        let is_below = self.top.is_collection() && rest.starts_with('/');
        (rest.is_empty() || is_below).then(|| Ok(format!("{}{rest}", self.new).parse()?))
    }

    /// What becomes of a name that a record holds. It need not be a node's yet.
    fn new_name(&self, name: &NodeName) -> Option<NodeName> {
        match self.catalog.resolve(name.as_str()) {
            Some((node, Facet::Whole)) => self.names.get(&node.name).cloned(),
            Some((node, facet)) => format!("{}{}", self.names.get(&node.name)?, facet.suffix()).parse().ok(),
            None => self.by_prefix(name)?.ok(),
        }
    }

    fn update(&self, name: &mut NodeName) {
        if let Some(new) = self.new_name(name) {
            *name = new;
        }
    }

    fn rename_nodes(&self, tx: &mut Tx<'_>, actor: &Actor) -> Result<()> {
        for (before, name) in &self.nodes {
            take_name(tx, actor, name, Some(before))?;
            let mut node = Node::clone(&*tx.node(before.id)?);
            let old = std::mem::replace(&mut node.name, name.clone());
            node.former_names.push(FormerName { name: old, until: tx.state.head.pos, forwards: true });
            tx.put(Record::Node(Arc::new(node)));
        }
        self.nodes.iter().for_each(|(node, _)| tx.announce(node.id, EventKind::Configured));
        Ok(())
    }

    fn check_privacy(&self, tx: &Tx<'_>, actor: &Actor) -> Result<()> {
        let catalog = &tx.state.catalog;
        if !catalog.has_private_collections() {
            return Ok(());
        }
        for node in self.nodes.iter().filter_map(|(node, _)| catalog.node(node.id)) {
            private::check_place(catalog, &node.name, catalog.node(node.parent).map(Arc::as_ref))?;
            if node.config.private {
                private::check_no_name_lies_outside(tx.access(), actor, node)?;
            }
        }
        Ok(())
    }

    fn update_tokens(&self, tx: &mut Tx<'_>) {
        for token in self.catalog.tokens.values() {
            if let Some(subtree) = token.info.subtree.as_ref().and_then(|name| self.new_name(name)) {
                let mut info = token.info.clone();
                info.subtree = Some(subtree);
                tx.put(Record::Token(Arc::new(Token {
                    added_by: token.added_by.clone(),
                    hash: token.hash.clone(),
                    purpose: token.purpose,
                    info,
                })));
            }
        }
    }

    fn update_subscriptions(&self, tx: &mut Tx<'_>) {
        let catalog = tx.state.catalog.clone();
        for before in
            catalog.all_subscribers().filter(|held| !held.options.nodes.is_empty() || held.maker.is_some())
        {
            let mut subscriber = Subscriber::clone(before);
            let limit = subscriber.maker.iter_mut().flat_map(|maker| &mut maker.subtree);
            subscriber.options.nodes.iter_mut().chain(limit).for_each(|name| self.update(name));
            if subscriber != **before {
                tx.put(Record::Subscriber(Arc::new(subscriber)));
            }
        }
    }

    fn update_processors(&self, tx: &mut Tx<'_>) {
        let mut naming_in_filter = Vec::new();
        for before in self.catalog.processors.values() {
            let mut processor = ProcessorRecord::clone(before);
            let (names, filter) = match &mut processor.definition {
                Processor::Route(route) => (vec![&mut route.from, &mut route.to], route.filter.as_ref()),
                Processor::Group(group) => (vec![&mut group.from, &mut group.to], Some(&group.filter)),
                Processor::Bridge(bridge) => (vec![&mut bridge.to], None),
                Processor::Mqtt(mqtt) => {
                    (mqtt.from.iter_mut().chain(&mut mqtt.to).collect(), mqtt.filter.as_ref())
                }
                Processor::Alert(alert) => {
                    ([&mut alert.from].into_iter().chain(&mut alert.to).collect(), alert.filter.as_ref())
                }
                Processor::Webhook(webhook) => (vec![&mut webhook.from], webhook.filter.as_ref()),
                _ => continue,
            };
            if filter.is_some_and(|filter| filter.as_str().contains(&format!("'{}", self.top.name))) {
                naming_in_filter.push(before);
            }
            // An owner who has lost the node is not told where it is.
            let owner = Actor::of_processor(before);
            let is_hidden = |name: &NodeName| {
                tx.state
                    .catalog
                    .resolve(name.as_str())
                    .is_some_and(|(node, _)| tx.access().is_hidden(&owner, node))
            };
            for name in names {
                if let Some(new) = self.new_name(name).filter(|new| !is_hidden(new)) {
                    *name = new;
                }
            }
            self.update_saved_states(tx, before);
            if processor != **before {
                tx.put(Record::Processor(Arc::new(processor)));
            }
        }
        if !naming_in_filter.is_empty() {
            let processors = words::count(naming_in_filter.len(), "processor");
            tx.warn(format!(
                "The filters of {processors} spell the old name {}, and are not changed.",
                self.top.name
            ));
        }
    }

    fn update_saved_states(&self, tx: &mut Tx<'_>, processor: &ProcessorRecord) {
        let state = tx.state.clone();
        for (key, saved) in state.saved_states(&processor.id) {
            let id = processor.id.clone();
            match (key, saved) {
                (SavedStateKey::Name(target), _) if let Some(new) = self.new_name(target) => {
                    tx.remove(Key::SavedState(id.clone(), key.clone()));
                    tx.put(Record::SavedState(id, SavedStateKey::Name(new), Arc::new(saved.clone())));
                }
                (_, SavedState::Member(member)) if let Some(new) = self.new_name(&member.node) => {
                    let mut member = member.clone();
                    member.node = new;
                    tx.put(Record::SavedState(id, key.clone(), Arc::new(SavedState::Member(member))));
                }
                (SavedStateKey::Node(node), SavedState::Alert(saved))
                    if let Some(new) = self.new_name(&saved.node)
                        && tx.node(*node).is_ok_and(|node| {
                            !tx.access().is_hidden(&Actor::of_processor(processor), &node)
                        }) =>
                {
                    let renamed = AlertNode { node: new, ..saved.clone() };
                    tx.put(Record::SavedState(id, key.clone(), Arc::new(SavedState::Alert(renamed))));
                }
                _ => {}
            }
        }
    }

    /// Rights that came from a collection, and tokens that are limited to it, stay behind when the node leaves it.
    fn warn_of_lost_rights(&self, tx: &mut Tx<'_>) {
        let Ok(after) = tx.node(self.top.id) else { return };
        let (then, now) = (tx.access_under(self.catalog), tx.access());
        let has_lost = |account: &&Account| {
            let lost = |action| {
                then.account_may((*account).into(), self.top, action)
                    && !now.account_may((*account).into(), &after, action)
            };
            lost(Action::Read) || lost(Action::Publish)
        };
        let accounts: BTreeSet<_> = self
            .catalog
            .accounts_named_above(self.top)
            .filter(has_lost)
            .map(|account| account.as_str())
            .collect();
        let left: Vec<_> = self
            .catalog
            .ancestry(self.top)
            .filter(|above| !now.catalog.is_within(&after, above.id))
            .collect();
        let is_left =
            |token: &&Arc<Token>| left.iter().any(|above| token.info.subtree.as_ref() == Some(&above.name));
        let tokens = self.catalog.tokens.values().filter(is_left).count();
        if !accounts.is_empty() {
            tx.warn(format!(
                "These accounts had rights on {} from its old collection, and lose them: {}.",
                self.new,
                words::list(accounts)
            ));
        }
        if tokens > 0 {
            tx.warn(format!(
                "{} is now out of reach for {} limited to its old collection.",
                self.new,
                words::count(tokens, "token")
            ));
        }
    }
}

/// Ends whatever a name led to before a node takes it. `taker` is the node, or for a new one its parent.
pub(super) fn take_name(tx: &mut Tx<'_>, actor: &Actor, name: &NodeName, taker: Option<&Node>) -> Result<()> {
    if tx.state.catalog.redirects.contains_key(name) {
        tx.remove(Key::Redirect(name.clone()));
    }
    let catalog = &tx.state.catalog;
    let Some(renamed) = &catalog.forwarded(name.as_str()).cloned() else { return Ok(()) };
    // A stranger who took the name would get what a closed node's devices still send to it.
    let stays_private = catalog
        .private_collection(renamed)
        .zip(taker)
        .is_some_and(|(top, taker)| catalog.is_within(taker, top.id));
    let access = tx.access();
    if !stays_private && !access.is_open(renamed) && !access.allows(actor, renamed, Action::Manage) {
        return Err(ErrorKind::Reserved.because(format!(
            "{name} is the former name of a closed node, and only its owners may use it again"
        )));
    }
    if taker.is_none_or(|taker| taker.id != renamed.id) && tx.access().may_see(actor, renamed) {
        tx.warn(format!(
            "What is published to {name} no longer reaches {}, which had that name.",
            renamed.name
        ));
    }
    let mut node = Node::clone(renamed);
    node.former_names.iter_mut().for_each(|former| former.forwards &= former.name != *name);
    tx.put(Record::Node(Arc::new(node)));
    Ok(())
}
