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
use super::{Action, Actor, ErrorKind, Pending, Result, Service, configure, retention, subscriptions};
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
}

impl Service {
    pub fn delete(&self, actor: &Actor, name: NodeName, how: Deletion) -> Pending<()> {
        let who = actor.clone();
        self.edit(&actor.account, move |tx| delete(tx, &who, &name, &how))
    }

    /// Removes all items of a leaf.
    pub fn purge(&self, actor: &Actor, name: NodeName) -> Pending<()> {
        let who = actor.clone();
        self.edit(&actor.account, move |tx| {
            let node = tx.access().open(&who, &name, Action::Manage)?.0.clone();
            check_holds_items(&node)?;
            retention::drop_all(tx, node.id);
            tx.announce(node.id, EventKind::Purged);
            Ok(())
        })
    }

    /// Removes all these items or none. `notify` overrides the node's `notify_retract`.
    pub fn retract(
        &self,
        actor: &Actor,
        name: NodeName,
        ids: Vec<ItemId>,
        notify: Option<bool>,
    ) -> Pending<()> {
        if ids.len() > MAX_BATCH_ITEMS {
            let message = format!("one request may retract at most {MAX_BATCH_ITEMS} items");
            return Pending::failed(ErrorKind::Invalid.because(message));
        }
        self.submit(&actor.account, Retract { actor: actor.clone(), name, ids, notify })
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

fn delete(tx: &mut Tx<'_>, actor: &Actor, name: &NodeName, how: &Deletion) -> Result<()> {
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
    let going = if how.recursive { catalog.subtree(node.id) } else { vec![&node] };
    if !how.recursive {
        move_children_up(tx, &catalog, &node)?;
    }
    for gone in going.iter().rev() {
        let redirect = how.redirect.clone().filter(|_| gone.id == node.id);
        tx.announce(gone.id, EventKind::Deleted { redirect });
    }
    going.iter().for_each(|gone| remove(tx, gone.id));
    if let Some(uri) = how.redirect.clone() {
        tx.put(Record::Redirect(Redirect {
            name: node.name.clone(),
            uri,
            until: tx.now.plus(REDIRECT_LIFE),
        }));
    }
    Ok(())
}

/// Moves the children out of a collection that is going. They keep the affiliations they inherited, so no ban is lifted.
fn move_children_up(tx: &mut Tx<'_>, catalog: &Catalog, collection: &Node) -> Result<()> {
    let children: Vec<_> = catalog.children(collection.id).cloned().collect();
    if children.len() * catalog.affiliations_on(collection.id).count() > MAX_HANDED_DOWN {
        return Err(ErrorKind::QuotaExceeded.because(format!(
            "its children would inherit more than {MAX_HANDED_DOWN} affiliations; move some out first, or delete recursively"
        )));
    }
    for child in &children {
        for (account, above) in catalog.affiliations_on(collection.id) {
            let own = catalog.affiliation(child.id, account);
            if combine(above, own) != own {
                tx.put(Record::Affiliation(child.id, account.clone(), combine(above, own)));
            }
        }
    }
    configure::reparent(tx, &children, collection.parent);
    Ok(())
}

fn remove(tx: &mut Tx<'_>, node: NodeId) {
    let catalog = tx.state.catalog.clone();
    catalog.subscribers_on(node).for_each(|subscriber| subscriptions::forget(tx, subscriber));
    catalog.affiliations_on(node).for_each(|(account, _)| tx.remove(Key::Affiliation(node, account.clone())));
    tx.remove(Key::Node(node));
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

struct Retract {
    actor: Actor,
    name: NodeName,
    ids: Vec<ItemId>,
    notify: Option<bool>,
}

impl Command for Retract {
    type Output = ();

    fn cost(&self) -> usize {
        COMMAND_COST * self.ids.len().max(1)
    }

    fn wanted_items(&self, catalog: &Catalog, wanted: &mut Vec<(NodeId, ItemId)>) {
        if let Some((node, _)) = catalog.resolve(self.name.as_str()) {
            wanted.extend(self.ids.iter().map(|id| (node.id, id.clone())));
        }
    }

    async fn apply(&self, tx: &mut Tx<'_>) -> Result<()> {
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
        tx.announce(
            node.id,
            EventKind::Retracted { ids, notify: self.notify.unwrap_or(node.config.notify_retract) },
        );
        Ok(())
    }
}
