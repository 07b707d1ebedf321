//! The directory: producers and consumers say that they are there, on a lease.

use std::sync::Arc;
use std::time::Duration;

use ctxstore_schema::directory::{Lease, Participant, Registration, Role};
use ctxstore_schema::{NodeName, Time};
use jid::Jid;

use super::tx::Tx;
use super::{Access, Action, Actor, ErrorKind, Pending, Result, Service, demand_on, random_name};

use crate::model::{Account, EventKind, Key, Listing, Node, NodeId, Principal, Record, SubId};

const MAX_GIVEN_NAME_BYTES: usize = 255;
const MAX_LISTINGS_PER_ACCOUNT: usize = 20_000;

impl Service {
    /// Puts or renews the actor's entry of this name. `address` is the XMPP resource to send calls to.
    pub fn register(
        &self,
        actor: &Actor,
        name: String,
        entry: Registration,
        address: Option<Jid>,
    ) -> Pending<Lease> {
        let who = actor.clone();
        self.edit(&actor.account, move |tx| register(tx, &who, &name, &entry, address.as_ref()))
    }

    pub fn unregister(&self, actor: &Actor, name: String) -> Pending<()> {
        let who = actor.clone();
        self.edit(&actor.account, move |tx| {
            let id = tx.access().own_listing(&who, &name)?.id.clone();
            delist(tx, &id);
            Ok(())
        })
    }

    /// Who is listed on the nodes, at and below this one (`None` is the root), that the actor may read.
    pub async fn directory(&self, actor: &Actor, name: Option<&NodeName>) -> Result<Vec<Participant>> {
        let state = self.view().await?;
        let now = Time::now();
        let access = self.access(&state.catalog);
        let catalog = &state.catalog;
        let top = name.map(|name| access.find(actor, name)).transpose()?.map(|(node, _)| &**node);
        access.readable_leaves(actor, top)?;
        let mut present = Vec::new();
        for node in catalog.subtree(top.map_or(NodeId::ROOT, |top| top.id)) {
            let visible = catalog.directory.listings_on(node.id).filter(|listing| {
                let current = state.leases.get(&listing.id).is_some_and(|&end| end > now);
                current
                    && listing.entry.listed
                    && access.may_stay_listed(listing, node)
                    && access.allows(actor, node, Action::Read)
            });
            present.extend(visible.map(|listing| participant(listing, node)));
        }
        present.sort_by(|a, b| (&a.node, a.jid.as_str(), &a.name).cmp(&(&b.node, b.jid.as_str(), &b.name)));
        Ok(present)
    }
}

impl Access<'_> {
    /// The actor's entry of this name. A limited token must reach all its nodes.
    pub fn own_listing(&self, actor: &Actor, name: &str) -> Result<&Arc<Listing>> {
        self.check_token(actor)?;
        let missing = || {
            ErrorKind::NotFound
                .because(format!("you have no entry {name:?} in the directory; its lease may have lapsed"))
        };
        let listing = self.catalog.directory.named(&actor.account, name).ok_or_else(missing)?;
        let mut nodes = listing.nodes.iter().filter_map(|&id| self.catalog.node(id));
        nodes
            .try_for_each(|node| self.check_scope(actor, Some(node), action_of(listing.entry.role)))
            .map(|()| listing)
    }

    /// Whether the entity still has the right that its entry on this node took.
    pub fn may_stay_listed(&self, listing: &Listing, node: &Node) -> bool {
        let account = Account::of(&listing.jid);
        let who = Principal { account: &account, admin_token: listing.admin_token.as_deref() };
        self.account_may(who, node, action_of(listing.entry.role))
    }
}

fn action_of(role: Role) -> Action {
    if role == Role::Producer { Action::Publish } else { Action::Read }
}

/// Checks the name that a user gave an entry or a processor.
pub(crate) fn check_name(what: &str, name: &str) -> Result<()> {
    if name.is_empty() || name.len() > MAX_GIVEN_NAME_BYTES || name.chars().any(char::is_control) {
        return Err(ErrorKind::Invalid.because(format!(
            "the name of {what} needs 1 to {MAX_GIVEN_NAME_BYTES} bytes without control characters"
        )));
    }
    Ok(())
}

fn register(
    tx: &mut Tx<'_>,
    actor: &Actor,
    name: &str,
    entry: &Registration,
    address: Option<&Jid>,
) -> Result<Lease> {
    tx.access().check_not_guest(actor, "join the directory")?;
    check_name("an entry", name)?;
    entry.check()?;
    let access = tx.access();
    let mut nodes = Vec::new();
    for name in &entry.nodes {
        let renamed = access.visible_current_name(actor, name);
        let (node, _) = access.open(actor, renamed.as_ref().unwrap_or(name), action_of(entry.role))?;
        if entry.on_demand && node.is_collection() {
            return Err(ErrorKind::NotALeaf
                .because(format!("{name} is a collection; an on-demand producer names leaves")));
        }
        nodes.push(node.id);
    }
    nodes.sort_unstable();
    nodes.dedup();
    let directory = &access.catalog.directory;
    let before = directory
        .named(&actor.account, name)
        .map(|_| access.own_listing(actor, name).cloned())
        .transpose()?;
    if before.is_none() && directory.listings_of(&actor.account).nth(MAX_LISTINGS_PER_ACCOUNT - 1).is_some() {
        return Err(ErrorKind::QuotaExceeded
            .because(format!("an account may have at most {MAX_LISTINGS_PER_ACCOUNT} entries")));
    }
    let listing = Arc::new(Listing {
        id: before.as_ref().map_or_else(|| random_name(16).into(), |before| before.id.clone()),
        jid: actor.jid().clone(),
        name: name.to_owned(),
        entry: entry.clone(),
        nodes,
        address: address.cloned(),
        since: before.as_ref().map_or(tx.now, |before| before.since),
        admin_token: actor.admin_token.clone(),
    });
    if before.as_ref() != Some(&listing) {
        if before.is_some() {
            // Removing it first tells whoever relays its calls to look again.
            tx.remove(Key::Listing(listing.id.clone()));
        }
        tx.put(Record::Listing(listing.clone()));
        announce(tx, before.as_deref(), Some(&listing));
    }
    let mut lease = Lease::default();
    lease.expires = tx.now.plus(Duration::from_secs_f64(entry.lease));
    lease.demand = demand_on(tx.access(), &listing);
    tx.put(Record::Lease(listing.id.clone(), lease.expires));
    Ok(lease)
}

pub(super) fn delist(tx: &mut Tx<'_>, id: &SubId) {
    let before = tx.state.catalog.directory.listing(id).cloned();
    tx.remove(Key::Listing(id.clone()));
    tx.remove(Key::Lease(id.clone()));
    announce(tx, before.as_deref(), None);
}

fn participant(listing: &Listing, node: &Node) -> Participant {
    Participant::new(
        node.name.clone(),
        listing.jid.clone(),
        listing.name.clone(),
        &listing.entry,
        listing.since,
    )
}

/// Tells watchers how the directory differs. An entity that changes what it shows joins again.
fn announce(tx: &mut Tx<'_>, before: Option<&Listing>, after: Option<&Listing>) {
    let shown = |listing: Option<&Listing>| -> std::collections::BTreeMap<NodeId, Participant> {
        let listing = listing.filter(|listing| listing.entry.listed);
        let nodes =
            listing.iter().flat_map(|listing| &listing.nodes).filter_map(|&id| tx.state.catalog.node(id));
        nodes.filter_map(|node| Some((node.id, participant(listing?, node)))).collect()
    };
    let before = shown(before);
    let after = shown(after);
    for (&node, participant) in before.iter().filter(|(node, _)| !after.contains_key(node)) {
        tx.announce(node, EventKind::Directory { participant: participant.clone(), joined: false });
    }
    for (&node, participant) in after.iter().filter(|&(node, now)| before.get(node) != Some(now)) {
        tx.announce(node, EventKind::Directory { participant: participant.clone(), joined: true });
    }
}
