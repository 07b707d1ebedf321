//! Deleting nodes and items.

use std::sync::Arc;
use std::time::Duration;

use ctxstore_schema::{Affiliation, ItemId, NodeName};

use super::access::combine;
use super::queue::{COMMAND_COST, Command};
use super::tx::Tx;
use super::{
    Action, Actor, ErrorKind, MAX_ITEMS_PER_PUBLISH, Pending, Result, Service, configure, retention,
    subscriptions,
};
use crate::model::{Catalog, Happening, Key, Node, NodeId, Pos, Record, Redirect, Tally};

const REDIRECT_LIFE: Duration = Duration::from_secs(30 * 24 * 3600);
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
            tx.announce(node.id, Happening::Purged);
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
        if ids.len() > MAX_ITEMS_PER_PUBLISH {
            let message = format!("one request may retract at most {MAX_ITEMS_PER_PUBLISH} items");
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
    if how.recursive {
        catalog.subtree(node.id).into_iter().skip(1).rev().for_each(|below| remove(tx, below.id, None));
    } else {
        catalog.children(node.id).for_each(|child| hand_up(tx, &catalog, &node, child));
    }
    remove(tx, node.id, how.redirect.clone());
    if let Some(uri) = how.redirect.clone() {
        tx.put(Record::Redirect(Redirect {
            name: node.name.clone(),
            uri,
            until: tx.now.plus(REDIRECT_LIFE),
        }));
    }
    Ok(())
}

/// Moves a child out of a collection that is going. It keeps the affiliations it inherited, so no ban is lifted.
fn hand_up(tx: &mut Tx<'_>, catalog: &Catalog, collection: &Node, child: &Node) {
    for (account, above) in catalog.affiliations_on(collection.id) {
        let combined = combine(above, catalog.affiliation(child.id, account));
        if combined != Affiliation::None {
            tx.put(Record::Affiliation(child.id, account.clone(), combined));
        }
    }
    configure::reparent(tx, child, collection.parent);
}

fn remove(tx: &mut Tx<'_>, node: NodeId, redirect: Option<String>) {
    tx.announce(node, Happening::Deleted { redirect });
    let catalog = tx.state.catalog.clone();
    catalog.subscribers_on(node).for_each(|subscriber| subscriptions::forget(tx, subscriber));
    catalog.affiliations_on(node).for_each(|(account, _)| tx.remove(Key::Affiliation(node, account.clone())));
    tx.remove(Key::Node(node));
    if *tx.state.tally(node) != Tally::default() {
        tx.put(Record::Tally(node, Arc::new(Tally { floor: Pos::MAX, unswept: true, ..Tally::default() })));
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
        let mut tally = tx.tally(node.id);
        let mut named = std::collections::HashSet::new();
        let ids: Vec<_> = self.ids.iter().filter(|&id| named.insert(id)).cloned().collect();
        for id in &ids {
            let entry = tx.row(node.id, id).await?.filter(|entry| tx.state.serves(entry, tx.now));
            let entry = entry.ok_or_else(|| super::retrieve::no_item(&node, id))?;
            if entry.item.publisher != *self.actor.jid() {
                tx.access().check(&self.actor, &node, Action::Amend)?;
            }
            tally.count_out(&entry);
            tx.delete_row(entry);
        }
        tx.put_tally(node.id, tally);
        tx.announce(
            node.id,
            Happening::Retracted { ids, notify: self.notify.unwrap_or(node.config.notify_retract) },
        );
        Ok(())
    }
}
