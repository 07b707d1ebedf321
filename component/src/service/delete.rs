//! Deleting nodes and items.
//!
//! Deleting a node or purging it only raises its floor, so it takes the same time however many items there are.
//! Maintenance deletes the rows afterwards.

use std::sync::Arc;
use std::time::Duration;

use ctxstore_schema::batch::MAX_BATCH_ITEMS;
use ctxstore_schema::{ItemId, NodeName};

use super::access::combine;
use super::queue::{COMMAND_COST, Command};
use super::tx::Tx;
use super::{
    Action, Actor, Audited, Erasing, ErrorKind, Pending, Result, Service, approvals, delete_tree, erasure,
    flows, keeping, moves, private, retention, subscriptions,
};
use crate::model::{
    ALL_BRIDGES, Catalog, EventKind, Key, Node, NodeCounters, NodeId, Pos, Record, Redirect, SavedStateKey,
};

const REDIRECT_LIFE: Duration = Duration::from_secs(30 * 24 * 3600);
const MAX_HANDED_DOWN: usize = 100_000;
const MAX_REDIRECT_BYTES: usize = 2048;

#[derive(Clone, Debug, Default)]
pub(crate) struct Deletion {
    /// A URI that subscribers and later callers are pointed to.
    pub redirect: Option<String>,
    /// Whether a collection takes its subtree with it. Otherwise its children move up to its parent.
    pub recursive: bool,
    pub erase: bool,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Retraction {
    /// Overrides the node's `notify_retract`.
    pub notify: Option<bool>,
    pub erase: bool,
}

/// With `erase`, each of these gives what [`Service::finish_erasing`] needs.
impl Service {
    pub fn delete(&self, actor: &Actor, name: NodeName, how: Deletion) -> Pending<Option<Erasing>> {
        let who = actor.clone();
        let state = self.state();
        if state
            .catalog
            .named(name.as_str())
            .is_some_and(|top| delete_tree::is_large(&state.catalog, top, how.recursive))
        {
            return self.in_steps(delete_tree::run(self.clone(), who, name, how));
        }
        self.edit(&actor.account, move |tx| {
            let (node, erasing) = begin_deletion(tx, &who, &name, &how)?;
            finish_deletion(tx, &node, &how).map(|()| erasing)
        })
    }

    /// Removes all items of a leaf.
    pub fn purge(&self, actor: &Actor, name: NodeName, erase: bool) -> Pending<Option<Erasing>> {
        let who = actor.clone();
        self.edit(&actor.account, move |tx| {
            let node = tx.access().open(&who, &name, Action::Manage)?.0.clone();
            // A node that has become transient may still have old items in the files.
            if !erase || node.is_collection() {
                check_holds_items(&node)?;
            }
            let erasing = erase.then(|| erasure::begin(tx, &who, &node, false, &[]));
            let items = tx.state.counters(node.id).items;
            tx.audit(&who, Some(&node), Audited::new("purge").with("items", items).with("erase", erase));
            retention::drop_all(tx, node.id);
            tx.announce(node.id, EventKind::Purged);
            Ok(erasing)
        })
    }

    /// Removes all these items or none.
    pub fn retract(
        &self,
        actor: &Actor,
        name: NodeName,
        ids: Vec<ItemId>,
        how: Retraction,
    ) -> Pending<Option<Erasing>> {
        if ids.len() > MAX_BATCH_ITEMS {
            let message = format!("one request may retract at most {MAX_BATCH_ITEMS} items");
            return Pending::failed(ErrorKind::Invalid.because(message));
        }
        self.submit(&actor.account, Retract { actor: actor.clone(), name, ids, how })
    }
}

pub(super) fn check_holds_items(node: &Node) -> Result<()> {
    if node.is_collection() {
        Err(ErrorKind::NotALeaf
            .because(format!("{} is a collection, which holds no items itself", node.name)))
    } else if !node.config.persist_items {
        Err(ErrorKind::NotPersistent.because(format!("{} is transient, so it stores no items", node.name)))
    } else {
        Ok(())
    }
}

/// Checks the request, and audits it.
pub(super) fn begin_deletion(
    tx: &mut Tx<'_>,
    actor: &Actor,
    name: &NodeName,
    how: &Deletion,
) -> Result<(Arc<Node>, Option<Erasing>)> {
    let node = tx.access().open(actor, name, Action::Manage)?.0.clone();
    if how
        .redirect
        .as_ref()
        .is_some_and(|uri| uri.len() > MAX_REDIRECT_BYTES || uri.chars().any(char::is_control))
    {
        return Err(
            ErrorKind::Invalid.because(format!("a redirect is a URI of at most {MAX_REDIRECT_BYTES} bytes"))
        );
    }
    let catalog = tx.state.catalog.clone();
    if !how.recursive {
        check_may_hand_down(&catalog, &node)?;
    }
    let going = if how.recursive { catalog.subtree(node.id) } else { vec![&node] };
    let erasing = how.erase.then(|| erasure::begin(tx, actor, &node, how.recursive, &[]));
    let items: u64 = going.iter().map(|gone| tx.state.counters(gone.id).items).sum();
    let audited = Audited::new("delete").with("nodes", going.len()).with("items", items);
    tx.audit(actor, Some(&node), audited.with("erase", how.erase));
    Ok((node, erasing))
}

pub(super) fn finish_deletion(tx: &mut Tx<'_>, node: &Arc<Node>, how: &Deletion) -> Result<()> {
    let catalog = tx.state.catalog.clone();
    let going = if how.recursive { catalog.subtree(node.id) } else { vec![node] };
    flows::forget(tx, &going);
    if !how.recursive {
        move_children_up(tx, node)?;
    }
    remove_all(tx, &going, how.redirect.as_ref());
    if let Some(uri) = how.redirect.clone() {
        tx.put(Record::Redirect(Redirect {
            name: node.name.clone(),
            uri,
            until: tx.now.plus(REDIRECT_LIFE),
            private_parent: catalog.is_below_private(node).then_some(node.parent),
        }));
    }
    Ok(())
}

/// Parents come before their children, and the redirect is that of the first node.
pub(super) fn remove_all(tx: &mut Tx<'_>, going: &[&Arc<Node>], redirect: Option<&String>) {
    for (place, gone) in going.iter().enumerate().rev() {
        tx.announce(gone.id, EventKind::Deleted { redirect: redirect.filter(|_| place == 0).cloned() });
    }
    // One copy for all: each that is held makes the next change copy its part of every index.
    let catalog = tx.state.catalog.clone();
    going.iter().for_each(|gone| remove(tx, &catalog, gone.id));
}

/// Moves the children out of a collection that is going. They keep the affiliations they inherited, so no ban is lifted.
pub(super) fn move_children_up(tx: &mut Tx<'_>, collection: &Node) -> Result<()> {
    check_may_hand_down(&tx.state.catalog, collection)?;
    move_some_children_up(tx, collection, usize::MAX)
}

fn check_may_hand_down(catalog: &Catalog, collection: &Node) -> Result<()> {
    if catalog.child_count(collection.id) as usize * catalog.affiliations_on(collection.id).count()
        > MAX_HANDED_DOWN
    {
        return Err(ErrorKind::QuotaExceeded.because(format!(
            "its children would inherit more than {MAX_HANDED_DOWN} affiliations; move some out first, or delete recursively"
        )));
    }
    Ok(())
}

pub(super) fn move_some_children_up(tx: &mut Tx<'_>, collection: &Node, most: usize) -> Result<()> {
    let catalog = tx.state.catalog.clone();
    let children: Vec<_> = catalog.children(collection.id).take(most).cloned().collect();
    for child in &children {
        keeping::hand_down(tx, &collection.config, child.id);
        for (account, above) in catalog.affiliations_on(collection.id) {
            let own = catalog.affiliation(child.id, account);
            if combine(above, own) != own {
                tx.put(Record::Affiliation(child.id, account.clone(), combine(above, own)));
            }
        }
    }
    if collection.config.private && !catalog.is_below_private(collection) {
        children.iter().for_each(|child| _ = private::keep_closed(tx, child.id));
    }
    let children = children.iter().map(|child| tx.node(child.id)).collect::<Result<Vec<_>>>()?;
    moves::reparent(tx, &children, collection.parent);
    children.iter().for_each(|child| approvals::review(tx, child.id, None));
    Ok(())
}

fn remove(tx: &mut Tx<'_>, catalog: &Catalog, node: NodeId) {
    catalog.subscribers_on(node).for_each(|subscriber| subscriptions::forget(tx, subscriber));
    catalog.affiliations_on(node).for_each(|(account, _)| tx.remove(Key::Affiliation(node, account.clone())));
    tx.remove(Key::Node(node));
    keeping::forget_summaries(tx, node);
    if tx.state.saved_state(&ALL_BRIDGES.into(), SavedStateKey::Node(node)).is_some() {
        tx.remove(Key::SavedState(ALL_BRIDGES.into(), SavedStateKey::Node(node)));
    }
    if *tx.state.counters(node) != NodeCounters::default() {
        tx.put(Record::Counters(
            node,
            Arc::new(NodeCounters { floor: Pos::MAX, unswept: true, ..NodeCounters::default() }),
        ));
    }
}

/// Retracts as a part of another command.
pub(crate) async fn retract(tx: &mut Tx<'_>, actor: &Actor, name: NodeName, ids: Vec<ItemId>) -> Result<()> {
    Retract { actor: actor.clone(), name, ids, how: Retraction::default() }.apply(tx).await.map(drop)
}

struct Retract {
    actor: Actor,
    name: NodeName,
    ids: Vec<ItemId>,
    how: Retraction,
}

impl Command for Retract {
    type Output = Option<Erasing>;

    fn cost(&self) -> usize {
        COMMAND_COST * self.ids.len().max(1)
    }

    fn wanted_items(&self, catalog: &Catalog, wanted: &mut Vec<(NodeId, ItemId)>) {
        if let Some((node, _)) = catalog.resolve(self.name.as_str()) {
            wanted.extend(self.ids.iter().map(|id| (node.id, id.clone())));
        }
    }

    async fn apply(&self, tx: &mut Tx<'_>) -> Result<Option<Erasing>> {
        let node = tx.access().open(&self.actor, &self.name, Action::Publish)?.0.clone();
        check_holds_items(&node)?;
        if self.ids.is_empty() {
            return Err(ErrorKind::ItemRequired.because("name the item to retract"));
        }
        let mut counters = tx.counters(node.id);
        let mut named = std::collections::HashSet::new();
        let ids: Vec<_> = self.ids.iter().filter(|&id| named.insert(id)).cloned().collect();
        for id in &ids {
            let entry = tx.row(node.id, id).await?.filter(|entry| tx.state.serves(entry, tx.now));
            let entry = entry.ok_or_else(|| super::retrieve::no_item(&node, id))?;
            if entry.item.publisher != *self.actor.jid() {
                tx.access().check(&self.actor, &node, Action::EditOthers)?;
            }
            counters.remove_item(&entry);
            tx.delete_row(entry);
        }
        tx.put_counters(node.id, counters);
        let Retraction { notify, erase } = self.how;
        let erasing = erase.then(|| erasure::begin(tx, &self.actor, &node, false, &ids));
        tx.audit(
            &self.actor,
            Some(&node),
            Audited::new("retract").with("items", ids.len()).with("erase", erase),
        );
        tx.announce(
            node.id,
            EventKind::Retracted { ids, notify: notify.unwrap_or(node.config.notify_retract) },
        );
        Ok(erasing)
    }
}
