//! The catalog: nodes, access lists, subscriptions, tokens and processors, with the indexes that find them.
//!
//! It changes only through `put` and `remove`, which keep every index in step with the records. It enforces
//! no rule: the service sees to it that a node's parent exists and that names are unique.

use std::collections::HashMap;
use std::ops::Bound;
use std::sync::Arc;

use ctxstore_schema::{Affiliation, Facet, NodeConfig, NodeKind, NodeName};
use imbl::{OrdMap, OrdSet};
use jid::Jid;

use super::flow::{Flows, SourceVerdicts};
use super::participant::Directory;
use super::roster::Rosters;
use super::{
    Account, FormerName, Instance, Key, Node, NodeId, Presence, ProcessorRecord, Record, Redirect, SubId,
    Subscriber, Token,
};

/// Nodes, access lists, subscriptions and tokens. Cloning shares structure and costs nothing.
///
/// Maps with a pair as key are read by ranges of the first part.
#[derive(Clone, Default)]
pub(crate) struct Catalog {
    nodes: OrdMap<NodeId, Arc<Node>>,
    names: OrdMap<NodeName, Arc<Node>>,
    children: OrdSet<(NodeId, NodeId)>,
    child_counts: OrdMap<NodeId, u64>,
    created_counts: OrdMap<Account, u64>,
    /// Nodes with `item_expire` or `expect_every`.
    timed: OrdSet<NodeId>,
    private: OrdSet<NodeId>,
    /// Nodes with `keep` or `keep_raw`.
    keeping: OrdSet<NodeId>,
    /// Nodes with `purge_offline`, or an access model that needs rosters.
    privileged: OrdSet<NodeId>,
    former_names: OrdMap<NodeName, OrdSet<NodeId>>,
    /// Nodes made one after another mostly share a configuration.
    last_config: Arc<NodeConfig>,
    affiliations: OrdMap<(NodeId, Account), Affiliation>,
    affiliated: OrdSet<(Account, NodeId)>,
    subscribers: OrdMap<SubId, Arc<Subscriber>>,
    by_node: OrdMap<(NodeId, Account, SubId), Arc<Subscriber>>,
    by_account: OrdMap<(Account, SubId), Arc<Subscriber>>,
    subscription_counts: OrdMap<Account, u64>,
    leased: OrdSet<SubId>,
    with_feed: OrdSet<SubId>,
    presence: OrdMap<Account, Arc<Vec<Presence>>>,
    pub tokens: OrdMap<Arc<str>, Arc<Token>>,
    pub redirects: OrdMap<NodeName, Redirect>,
    pub instances: OrdMap<u64, Instance>,
    pub processors: OrdMap<SubId, Arc<ProcessorRecord>>,
    pub directory: Directory,
    pub flows: Flows,
    pub rosters: Rosters,
    pub source_verdicts: SourceVerdicts,
}

impl std::fmt::Debug for Catalog {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Catalog({} nodes)", self.nodes.len())
    }
}

impl Catalog {
    pub fn node(&self, id: NodeId) -> Option<&Arc<Node>> {
        self.nodes.get(&id)
    }

    /// The node of exactly this name.
    pub fn named(&self, name: &str) -> Option<&Arc<Node>> {
        self.names.get(name)
    }

    /// The node that answers to this name: its own, or the `-attr` or `-cont` name of a typed node.
    pub fn resolve(&self, name: &str) -> Option<(&Arc<Node>, Facet)> {
        if let Some(node) = self.named(name) {
            return Some((node, Facet::Whole));
        }
        let (base, facet) = Facet::split(name)?;
        self.named(base).filter(|node| node.kind == NodeKind::Typed).map(|node| (node, facet))
    }

    pub fn has_former_names(&self) -> bool {
        !self.former_names.is_empty()
    }

    /// The nodes that once had exactly this name.
    pub(super) fn former_holders<'a>(
        &'a self,
        name: &str,
    ) -> impl Iterator<Item = (&'a Arc<Node>, &'a FormerName)> + use<'a> {
        self.former_names.get_key_value(name).into_iter().flat_map(move |(name, ids)| {
            ids.iter().filter_map(|id| self.node(*id)).flat_map(move |node| {
                node.former_names
                    .iter()
                    .filter(move |former| former.name == *name)
                    .map(move |former| (node, former))
            })
        })
    }

    /// All nodes in order of name, from a bound on.
    pub fn nodes_from<'a>(&'a self, from: Bound<&'a str>) -> impl Iterator<Item = &'a Arc<Node>> {
        self.names.range::<_, str>((from, Bound::Unbounded)).map(|(_, node)| node)
    }

    pub fn node_count(&self) -> usize {
        self.nodes.len()
    }

    /// In order of creation.
    pub fn children(&self, parent: NodeId) -> impl Iterator<Item = &Arc<Node>> {
        self.children
            .range((parent, NodeId::ROOT)..=(parent, NodeId(i64::MAX)))
            .filter_map(|(_, id)| self.node(*id))
    }

    pub fn child_count(&self, parent: NodeId) -> u64 {
        self.child_counts.get(&parent).copied().unwrap_or(0)
    }

    /// The node (unless it is the root) and all below it, each parent before its children.
    pub fn subtree(&self, top: NodeId) -> Vec<&Arc<Node>> {
        let mut found: Vec<_> = match self.node(top) {
            Some(node) => vec![node],
            None => self.children(top).collect(),
        };
        let mut next = 0;
        while let Some(&node) = found.get(next) {
            if node.is_collection() {
                found.extend(self.children(node.id));
            }
            next += 1;
        }
        found
    }

    /// The node and its ancestors, upwards.
    pub fn ancestry<'a>(&'a self, node: &'a Node) -> impl Iterator<Item = &'a Node> {
        std::iter::successors(Some(node), |node| self.node(node.parent).map(Arc::as_ref))
    }

    /// The ids of the node, its ancestors and the root, upwards: the index is the depth below each.
    pub fn path<'a>(&'a self, node: &'a Node) -> impl Iterator<Item = NodeId> + 'a {
        self.ancestry(node).map(|node| node.id).chain([NodeId::ROOT])
    }

    pub fn has_private_collections(&self) -> bool {
        !self.private.is_empty()
    }

    /// The outermost private collection that the node is or lies in.
    pub fn private_collection<'a>(&'a self, node: &'a Node) -> Option<&'a Node> {
        if self.private.is_empty() {
            return None;
        }
        self.ancestry(node).filter(|node| node.config.private).last()
    }

    /// Whether a collection above the node is private.
    pub fn is_below_private(&self, node: &Node) -> bool {
        !self.private.is_empty() && self.ancestry(node).skip(1).any(|above| above.config.private)
    }

    /// The private collections under whose prefix the name lies, outermost first.
    pub fn reserving<'a>(&'a self, name: &'a NodeName) -> impl Iterator<Item = &'a Arc<Node>> {
        let prefixes = self.has_private_collections().then(|| name.prefixes()).into_iter().flatten();
        prefixes.filter_map(|prefix| self.named(prefix.as_str())).filter(|node| node.config.private)
    }

    /// Whether the node is `top` or lies below it.
    pub fn is_within(&self, node: &Node, top: NodeId) -> bool {
        self.path(node).any(|id| id == top)
    }

    /// The tokens that `is_first` accepts, with all that cannot outlive them.
    pub fn tokens_with_dependents(&self, is_first: impl Fn(&Token) -> bool) -> Vec<&Arc<Token>> {
        let (mut found, others): (Vec<_>, Vec<_>) = self.tokens.values().partition(|token| is_first(token));
        let mut by_maker: HashMap<&str, Vec<&Arc<Token>>> = HashMap::new();
        for token in others {
            by_maker.entry(token.info.made_by.as_deref().unwrap_or_default()).or_default().push(token);
        }
        let mut next = 0;
        while let Some(&token) = found.get(next) {
            found.extend(by_maker.remove(token.info.id.as_str()).unwrap_or_default());
            next += 1;
        }
        found
    }

    pub fn timed_nodes(&self) -> impl Iterator<Item = &Arc<Node>> {
        self.timed.iter().filter_map(|id| self.node(*id))
    }

    /// The nodes that need more of the XMPP server than a component usually gets.
    pub fn privileged_nodes(&self) -> impl Iterator<Item = &Arc<Node>> {
        self.privileged.iter().filter_map(|id| self.node(*id))
    }

    pub fn has_keep_settings(&self) -> bool {
        !self.keeping.is_empty()
    }

    /// The leaves that have `keep` or `keep_raw`, or lie below a collection that has.
    pub fn leaves_with_keep_settings(&self) -> impl Iterator<Item = &Arc<Node>> {
        let is_outermost =
            |node: &&Arc<Node>| !self.ancestry(node).skip(1).any(|above| self.keeping.contains(&above.id));
        let tops = self.keeping.iter().filter_map(|id| self.node(*id)).filter(is_outermost);
        tops.flat_map(|top| self.subtree(top.id)).filter(|node| !node.is_collection())
    }

    pub fn nodes_created_by(&self, account: &Account) -> u64 {
        self.created_counts.get(account).copied().unwrap_or(0)
    }

    /// The affiliation set on this very node.
    pub fn affiliation(&self, node: NodeId, account: &Account) -> Affiliation {
        self.affiliations.get(&(node, account.clone())).copied().unwrap_or_default()
    }

    pub fn affiliations_on(&self, node: NodeId) -> impl Iterator<Item = (&Account, Affiliation)> {
        let all = self.affiliations.range((node, Account::default())..);
        all.take_while(move |((on, _), _)| *on == node)
            .map(|((_, account), affiliation)| (account, *affiliation))
    }

    /// The accounts with an affiliation or an approved subscription on the node or above it. Some may repeat.
    pub fn accounts_named_above<'a>(&'a self, node: &'a Node) -> impl Iterator<Item = &'a Account> {
        self.ancestry(node).flat_map(|node| {
            let approved =
                self.subscribers_on(node.id).filter(|held| held.approved).map(|held| &held.account);
            self.affiliations_on(node.id).map(|(account, _)| account).chain(approved)
        })
    }

    pub fn affiliated_nodes(&self, account: &Account) -> impl Iterator<Item = &Arc<Node>> {
        let range = (account.clone(), NodeId::ROOT)..=(account.clone(), NodeId(i64::MAX));
        self.affiliated.range(range).filter_map(|(_, id)| self.node(*id))
    }

    pub fn subscriber(&self, id: &str) -> Option<&Arc<Subscriber>> {
        self.subscribers.get(id)
    }

    pub fn all_subscribers(&self) -> impl Iterator<Item = &Arc<Subscriber>> {
        self.subscribers.values()
    }

    pub fn leased_subscribers(&self) -> impl Iterator<Item = &Arc<Subscriber>> {
        self.leased.iter().filter_map(|id| self.subscriber(id))
    }

    /// See [`Subscriber::needs_feed`].
    pub fn subscribers_with_feed(&self) -> impl Iterator<Item = &Arc<Subscriber>> {
        self.with_feed.iter().filter_map(|id| self.subscriber(id))
    }

    /// In order of account.
    pub fn subscribers_on(&self, node: NodeId) -> impl Iterator<Item = &Arc<Subscriber>> {
        let all = self.by_node.range((node, Account::default(), SubId::default())..);
        all.map(|(_, subscriber)| subscriber).take_while(move |subscriber| subscriber.node == node)
    }

    pub fn subscriptions_on<'a>(
        &'a self,
        node: NodeId,
        account: &'a Account,
    ) -> impl Iterator<Item = &'a Arc<Subscriber>> {
        let all = self.by_node.range((node, account.clone(), SubId::default())..);
        all.map(|(_, subscriber)| subscriber)
            .take_while(move |sub| sub.node == node && sub.account == *account)
    }

    pub fn subscriptions_of<'a>(&'a self, account: &'a Account) -> impl Iterator<Item = &'a Arc<Subscriber>> {
        let all = self.by_account.range((account.clone(), SubId::default())..);
        all.map(|(_, subscriber)| subscriber).take_while(move |subscriber| subscriber.account == *account)
    }

    pub fn subscription_count(&self, account: &Account) -> u64 {
        self.subscription_counts.get(account).copied().unwrap_or(0)
    }

    /// The account's resources that are known to be online.
    pub fn presence(&self, account: &Account) -> &[Presence] {
        self.presence.get(account).map_or(&[], |resources| resources.as_slice())
    }

    /// The subscribed JID; or, where delivery depends on presence, its resources that qualify.
    pub fn addresses(&self, subscriber: &Subscriber, node: &Node) -> Vec<Jid> {
        let shows = &subscriber.options.show_values;
        let presence_based = |node: &Node| node.config.presence_based_delivery;
        if shows.is_empty()
            && !presence_based(node)
            && !self.node(subscriber.node).is_some_and(|top| presence_based(top))
        {
            return vec![subscriber.jid.clone()];
        }
        let online = self.presence(&subscriber.account).iter();
        online
            .filter(|presence| subscriber.jid.is_bare() || subscriber.jid == presence.jid)
            .filter(|presence| shows.is_empty() || shows.contains(&presence.show))
            .map(|presence| presence.jid.clone())
            .collect()
    }

    pub fn all_presence(&self) -> impl Iterator<Item = &Presence> {
        self.presence.values().flat_map(|resources| resources.iter())
    }

    pub(super) fn put(&mut self, record: Record) {
        if matches!(record, Record::Node(_) | Record::Affiliation(..)) {
            self.source_verdicts.forget();
        } else {
            self.remove(&record.key());
        }
        match record {
            Record::Node(node) => self.put_node(node),
            Record::Affiliation(node, account, affiliation) => {
                self.affiliated.insert((account.clone(), node));
                self.affiliations.insert((node, account), affiliation);
            }
            Record::Subscriber(sub) => {
                *self.subscription_counts.entry(sub.account.clone()).or_default() += 1;
                self.leased.extend(sub.options.expire.map(|_| sub.id.clone()));
                self.with_feed.extend(sub.needs_feed().then(|| sub.id.clone()));
                self.by_node.insert((sub.node, sub.account.clone(), sub.id.clone()), sub.clone());
                self.by_account.insert((sub.account.clone(), sub.id.clone()), sub.clone());
                self.subscribers.insert(sub.id.clone(), sub);
            }
            Record::Presence(presence) => {
                Arc::make_mut(self.presence.entry(Account::of(&presence.jid)).or_default()).push(presence);
            }
            Record::Token(token) => drop(self.tokens.insert(token.hash.clone(), token)),
            Record::Redirect(redirect) => drop(self.redirects.insert(redirect.name.clone(), redirect)),
            Record::Instance(instance) => drop(self.instances.insert(instance.id, instance)),
            Record::Processor(processor) => drop(self.processors.insert(processor.id.clone(), processor)),
            Record::Listing(listing) => self.directory.put_listing(listing),
            Record::Watcher(watcher) => self.directory.put_watcher(watcher),
            Record::Flow(flow) => self.flows.put(flow),
            Record::Privilege(privilege) => {
                drop(self.rosters.privileges.insert(privilege.host.clone(), privilege))
            }
            Record::Roster(roster) => self.rosters.put(roster),
            Record::Counters(..)
            | Record::Bookmark(..)
            | Record::SavedState(..)
            | Record::Lease(..)
            | Record::Erasure(_)
            | Record::Deletion(_)
            | Record::ClockJump(_) => {}
        }
    }

    fn put_node(&mut self, mut node: Arc<Node>) {
        if node.config != self.last_config {
            self.last_config = node.config.clone();
        } else if !Arc::ptr_eq(&node.config, &self.last_config) {
            Arc::make_mut(&mut node).config = self.last_config.clone();
        }
        let before = self.nodes.insert(node.id, node.clone());
        before.iter().for_each(|before| self.remove_from_indexes(before));
        // Renaming or configuring a node leaves its place alone.
        if before
            .as_ref()
            .is_none_or(|before| (before.parent, &before.creator) != (node.parent, &node.creator))
        {
            before.iter().for_each(|before| self.remove_from_tree(before));
            *self.child_counts.entry(node.parent).or_default() += 1;
            *self.created_counts.entry(Account::of(&node.creator)).or_default() += 1;
            self.children.insert((node.parent, node.id));
        }
        if node.config.item_expire.is_some() || node.config.expect_every.is_some() {
            self.timed.insert(node.id);
        }
        if node.config.purge_offline || node.config.access_model.needs_rosters() {
            self.privileged.insert(node.id);
        }
        if node.config.private {
            self.private.insert(node.id);
        }
        if node.config.keep.or(node.config.keep_raw).is_some() {
            self.keeping.insert(node.id);
        }
        for former in &node.former_names {
            self.former_names.entry(former.name.clone()).or_default().insert(node.id);
        }
        self.names.insert(node.name.clone(), node);
    }

    fn remove_from_indexes(&mut self, node: &Node) {
        let id = &node.id;
        self.names.remove(&node.name);
        self.timed.remove(id);
        self.private.remove(id);
        self.privileged.remove(id);
        self.keeping.remove(id);
        for former in &node.former_names {
            let others = self.former_names.remove(&former.name).map(|ids| ids.without(id));
            self.former_names
                .extend(others.filter(|ids| !ids.is_empty()).map(|ids| (former.name.clone(), ids)));
        }
    }

    fn remove_from_tree(&mut self, node: &Node) {
        self.children.remove(&(node.parent, node.id));
        count_down(&mut self.child_counts, &node.parent);
        count_down(&mut self.created_counts, &Account::of(&node.creator));
    }

    pub(super) fn remove(&mut self, key: &Key) {
        self.source_verdicts.forget();
        match key {
            Key::Node(id) => {
                let Some(node) = self.nodes.remove(id) else { return };
                self.remove_from_indexes(&node);
                self.remove_from_tree(&node);
            }
            Key::Affiliation(node, account) => {
                self.affiliations.remove(&(*node, account.clone()));
                self.affiliated.remove(&(account.clone(), *node));
            }
            Key::Subscriber(id) => {
                let Some(sub) = self.subscribers.remove(id) else { return };
                self.leased.remove(id);
                self.with_feed.remove(id);
                self.by_node.remove(&(sub.node, sub.account.clone(), id.clone()));
                self.by_account.remove(&(sub.account.clone(), id.clone()));
                count_down(&mut self.subscription_counts, &sub.account);
            }
            Key::Presence(jid) => {
                let account = Account::of(jid);
                let others: Vec<_> =
                    self.presence(&account).iter().filter(|p| p.jid != *jid).cloned().collect();
                match others.is_empty() {
                    true => self.presence.remove(&account),
                    false => self.presence.insert(account, Arc::new(others)),
                };
            }
            Key::Token(hash) => drop(self.tokens.remove(hash)),
            Key::Redirect(name) => drop(self.redirects.remove(name)),
            Key::Instance(id) => drop(self.instances.remove(id)),
            Key::Processor(id) => drop(self.processors.remove(id)),
            Key::Listing(id) => self.directory.remove_listing(id),
            Key::Watcher(id) => self.directory.remove_watcher(*id),
            Key::Flow(source, target) => self.flows.remove(*source, *target),
            Key::Privilege(host) => drop(self.rosters.privileges.remove(host)),
            Key::Roster(owner) => self.rosters.remove(owner),
            Key::Counters(_)
            | Key::Bookmark(_)
            | Key::SavedState(..)
            | Key::Lease(_)
            | Key::Erasure(_)
            | Key::Deletion(_)
            | Key::ClockJump => {}
        }
    }
}

fn count_down<K: Ord + Clone>(counts: &mut OrdMap<K, u64>, key: &K) {
    match counts.get_mut(key) {
        Some(count) if *count > 1 => *count -= 1,
        _ => drop(counts.remove(key)),
    }
}
