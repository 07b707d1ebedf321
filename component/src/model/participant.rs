//! Who is present: entries of the directory, and open streams.

use std::sync::Arc;

use ctxstore_schema::directory::Registration;
use ctxstore_schema::{NodeName, SubscriptionOptions, Time};
use imbl::OrdMap;
use jid::{BareJid, Jid};
use serde::{Deserialize, Serialize};

use super::{Account, Node, NodeId, Principal, SubId};

/// An entry in the directory.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Listing {
    pub id: SubId,
    pub jid: BareJid,
    /// Unique in the account.
    pub name: String,
    pub entry: Registration,
    /// The entry's nodes, as they were when it was put.
    pub nodes: Vec<NodeId>,
    /// The XMPP resource that is sent its calls. Without one, it fetches them over HTTP.
    pub address: Option<Jid>,
    pub since: Time,
    /// The hash of the admin token that it was made with. It has an admin's rights while that token lasts.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub admin_token: Option<Arc<str>>,
}

impl Listing {
    /// The name by which the entity knows the node, which may since have been renamed.
    pub fn name_for<'a>(&self, node: &'a Node) -> &'a NodeName {
        let mut former = node.former_names.iter().map(|former| &former.name);
        former
            .find(|name| self.entry.nodes.contains(name) && !self.entry.nodes.contains(&node.name))
            .unwrap_or(&node.name)
    }
}

/// An open stream, known to all instances so that on-demand producers hear of it.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Watcher {
    pub id: u64,
    pub instance: u64,
    pub account: Account,
    pub node: NodeId,
    pub options: SubscriptionOptions,
    /// The hash of the admin token that it was made with. It has an admin's rights while that token lasts.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub admin_token: Option<Arc<str>>,
}

impl Watcher {
    pub fn principal(&self) -> Principal<'_> {
        Principal { account: &self.account, admin_token: self.admin_token.as_deref() }
    }
}

#[derive(Clone, Default)]
pub(crate) struct Directory {
    listings: OrdMap<SubId, Arc<Listing>>,
    on_demand: OrdMap<SubId, Arc<Listing>>,
    by_name: OrdMap<(Account, String), Arc<Listing>>,
    by_node: OrdMap<(NodeId, SubId), Arc<Listing>>,
    watchers: OrdMap<u64, Arc<Watcher>>,
    watchers_by_node: OrdMap<(NodeId, u64), Arc<Watcher>>,
}

impl Directory {
    pub fn listing(&self, id: &str) -> Option<&Arc<Listing>> {
        self.listings.get(id)
    }

    pub fn named(&self, account: &Account, name: &str) -> Option<&Arc<Listing>> {
        self.by_name.get(&(account.clone(), name.to_owned()))
    }

    pub fn listings_of<'a>(&'a self, account: &'a Account) -> impl Iterator<Item = &'a Arc<Listing>> {
        let all = self.by_name.range((account.clone(), String::new())..);
        all.take_while(move |((of, _), _)| of == account).map(|(_, listing)| listing)
    }

    pub fn listings_on(&self, node: NodeId) -> impl Iterator<Item = &Arc<Listing>> {
        self.by_node
            .range((node, SubId::default())..)
            .take_while(move |((on, _), _)| *on == node)
            .map(|(_, listing)| listing)
    }

    pub fn on_demand(&self) -> impl Iterator<Item = &Arc<Listing>> {
        self.on_demand.values()
    }

    pub fn all_watchers(&self) -> impl Iterator<Item = &Arc<Watcher>> {
        self.watchers.values()
    }

    pub fn has_watcher(&self, id: u64) -> bool {
        self.watchers.contains_key(&id)
    }

    pub fn watchers_on(&self, node: NodeId) -> impl Iterator<Item = &Arc<Watcher>> {
        self.watchers_by_node.range((node, 0)..=(node, u64::MAX)).map(|(_, watcher)| watcher)
    }

    pub(super) fn put_listing(&mut self, listing: Arc<Listing>) {
        self.by_node.extend(listing.nodes.iter().map(|&node| ((node, listing.id.clone()), listing.clone())));
        self.by_name.insert((Account::of(&listing.jid), listing.name.clone()), listing.clone());
        self.on_demand.extend(listing.entry.on_demand.then(|| (listing.id.clone(), listing.clone())));
        self.listings.insert(listing.id.clone(), listing);
    }

    pub(super) fn remove_listing(&mut self, id: &SubId) {
        let Some(listing) = self.listings.remove(id) else { return };
        self.on_demand.remove(id);
        self.by_name.remove(&(Account::of(&listing.jid), listing.name.clone()));
        for &node in &listing.nodes {
            self.by_node.remove(&(node, id.clone()));
        }
    }

    pub(super) fn put_watcher(&mut self, watcher: Arc<Watcher>) {
        self.watchers_by_node.insert((watcher.node, watcher.id), watcher.clone());
        self.watchers.insert(watcher.id, watcher);
    }

    pub(super) fn remove_watcher(&mut self, id: u64) {
        if let Some(watcher) = self.watchers.remove(&id) {
            self.watchers_by_node.remove(&(watcher.node, id));
        }
    }
}
