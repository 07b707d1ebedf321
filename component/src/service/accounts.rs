//! Seeing and removing all that the store holds for an account.

use std::cmp::Reverse;
use std::sync::Arc;

use ctxstore_schema::{AccountInfo, AccountRemoval, Affiliation, AffiliationEntry};
use jid::BareJid;

use super::steps::RECORDS_AT_ONCE;
use super::tx::Tx;
use super::{
    Access, Actor, Audited, ErrorKind, Pending, Result, Service, devices, directory, flows,
    processor_records, shares, subscriptions, tokens, words,
};
use crate::model::{Account, Catalog, EventKind, Key, Node, Record, Token};

impl Service {
    /// For admins.
    pub async fn account(&self, actor: &Actor, jid: &BareJid) -> Result<AccountInfo> {
        let state = self.fresh_view().await?;
        let access = self.access(&state.catalog);
        access.check_admin(actor, "see accounts")?;
        Ok(describe(access, jid))
    }

    /// Takes all rights from an account. The nodes that only it owned go to `heir`, or to the actor.
    /// What it published stays.
    pub fn remove_account(
        &self,
        actor: &Actor,
        jid: BareJid,
        heir: Option<BareJid>,
    ) -> Pending<AccountRemoval> {
        let who = actor.clone();
        let heir = heir.unwrap_or_else(|| who.jid().clone());
        let (state, account) = (self.state(), Account::of(&jid));
        if state.catalog.affiliated_nodes(&account).nth(RECORDS_AT_ONCE).is_some()
            || state.catalog.subscription_count(&account) > RECORDS_AT_ONCE as u64
        {
            return self.in_steps(remove_large(self.clone(), who, jid, heir));
        }
        self.edit(&actor.account, move |tx| remove(tx, &who, &jid, &heir))
    }
}

/// Takes its subscriptions and rights some to a commit, so that the last commit is short. Whatever bars it from a node
/// stays until that one, which revokes its tokens.
async fn remove_large(service: Service, actor: Actor, jid: BareJid, heir: BareJid) -> Result<AccountRemoval> {
    let state = service.view().await?;
    let (catalog, account) = (&state.catalog, Account::of(&jid));
    check_removal(service.access(catalog), &actor, &jid, &heir)?;
    let before = describe(service.access(catalog), &jid);
    let subscriptions: Vec<_> = catalog.subscriptions_of(&account).map(|held| held.id.clone()).collect();
    let mut nodes: Vec<_> = catalog.affiliated_nodes(&account).map(|node| node.id).collect();
    // Children first: a node below another of the account's needs neither an heir nor an entry in the trail.
    nodes.sort_by_cached_key(|&id| Reverse(catalog.node(id).map(|node| catalog.ancestry(node).count())));
    drop(state);
    for some in subscriptions.chunks(RECORDS_AT_ONCE) {
        let some = some.to_vec();
        let step = service.edit(&actor.account, move |tx| {
            let catalog = tx.state.catalog.clone();
            some.iter()
                .filter_map(|id| catalog.subscriber(id))
                .for_each(|held| subscriptions::end(tx, held, true));
            Ok(())
        });
        step.await?;
    }
    for some in nodes.chunks(RECORDS_AT_ONCE) {
        let (who, jid, heir, some) = (actor.clone(), jid.clone(), heir.clone(), some.to_vec());
        let step = service.edit(&actor.account, move |tx| {
            let (catalog, account) = (tx.state.catalog.clone(), Account::of(&jid));
            let grants_only = |node: &&Arc<Node>| {
                let held = catalog.affiliation(node.id, &account);
                matches!(held, Affiliation::Owner | Affiliation::Publisher | Affiliation::Member)
            };
            let nodes: Vec<_> = some.iter().filter_map(|&id| catalog.node(id)).filter(grants_only).collect();
            take_affiliations(tx, &who, &jid, &heir, &nodes);
            Ok(())
        });
        step.await?;
    }
    let who = actor.clone();
    let mut removal = service.edit(&actor.account, move |tx| remove(tx, &who, &jid, &heir)).await?;
    removal.account = before;
    Ok(removal)
}

fn check_removal(access: Access<'_>, actor: &Actor, jid: &BareJid, heir: &BareJid) -> Result<()> {
    access.check_admin(actor, "remove accounts")?;
    if heir == jid {
        return Err(ErrorKind::Invalid
            .because(format!("{jid} cannot hand its nodes to itself; name another account")));
    }
    Ok(())
}

/// Whether it is a topmost node of the account's that no other account owns.
fn is_solely_owned(access: Access<'_>, account: &Account, node: &Node) -> bool {
    let owns = |node: &Node| access.catalog.affiliation(node.id, account) == Affiliation::Owner;
    owns(node)
        && !access.catalog.ancestry(node).skip(1).any(owns)
        && access.owners(node).iter().all(|owner| owner == account)
}

/// Whoever leaves must not go on reading through a link that they shared.
fn goes_with(token: &Token, jid: &BareJid) -> bool {
    let is_own_link = || token.added_by == Some(Account::of(jid));
    token.info.jid == *jid || (shares::is_guest(&token.info.jid) && is_own_link())
}

/// Sensors must not fall silent because a person leaves.
fn about_devices(catalog: &Catalog, account: &Account) -> Option<String> {
    let added = catalog
        .tokens
        .values()
        .filter(|token| devices::is_device(&token.info.jid) && token.added_by.as_ref() == Some(account));
    let nodes = words::list(added.filter_map(|token| token.info.subtree.as_ref()));
    (!nodes.is_empty()).then(|| format!("The devices that {} added can still publish to {nodes}. If it knows their tokens, remove them and add them again.", account.as_str()))
}

fn describe(access: Access<'_>, jid: &BareJid) -> AccountInfo {
    let catalog = access.catalog;
    let account = Account::of(jid);
    let mut info = AccountInfo::new(jid.clone());
    info.admin = access.is_admin((&account).into());
    let tokens = catalog.tokens_with_dependents(|token| goes_with(token, jid));
    info.tokens = tokens.into_iter().map(|token| token.info.clone()).collect();
    info.tokens.sort_by_key(|token| token.created);
    let entry = |node: &Arc<Node>| {
        AffiliationEntry::new(node.name.clone(), jid.clone(), catalog.affiliation(node.id, &account))
    };
    info.affiliations = catalog.affiliated_nodes(&account).map(entry).collect();
    info.subscriptions =
        catalog.subscriptions_of(&account).map(|held| subscriptions::describe(catalog, held)).collect();
    let processors = catalog.processors.values().filter(|processor| processor.owner == *jid);
    info.processors = processors.map(|processor| processor.name.clone()).collect();
    info.processors.sort();
    info.directory_entries =
        catalog.directory.listings_of(&account).map(|listing| listing.name.clone()).collect();
    let solely_owned =
        catalog.affiliated_nodes(&account).filter(|node| is_solely_owned(access, &account, node));
    info.sole_owner_of = solely_owned.map(|node| node.name.clone()).collect();
    info
}

fn remove(tx: &mut Tx<'_>, actor: &Actor, jid: &BareJid, heir: &BareJid) -> Result<AccountRemoval> {
    check_removal(tx.access(), actor, jid, heir)?;
    let catalog = tx.state.catalog.clone();
    let before = tx.access_under(&catalog);
    let account = Account::of(jid);
    let mut removal = AccountRemoval::new(describe(before, jid), heir.clone());
    removal.warnings = what_is_left(&removal.account);
    removal.warnings.extend(about_devices(&catalog, &account));

    catalog.subscriptions_of(&account).for_each(|subscriber| subscriptions::end(tx, subscriber, true));
    take_affiliations(tx, actor, jid, heir, &Vec::from_iter(catalog.affiliated_nodes(&account)));
    for node in catalog.nodes_from(std::ops::Bound::Unbounded).filter(|node| node.source_rule.is_some()) {
        flows::edit_rule(tx, node.id, |rule| {
            rule.exempt.remove(&account);
            rule.limited_to.iter_mut().for_each(|readers| _ = readers.remove(&account));
        });
    }
    for processor in catalog.processors.values().filter(|processor| processor.owner == *jid) {
        processor_records::delete(tx, actor, processor);
    }
    processor_records::stop_notifying(tx, actor, jid);
    catalog.directory.listings_of(&account).for_each(|listing| directory::delist(tx, &listing.id));
    catalog.presence(&account).iter().for_each(|presence| tx.remove(Key::Presence(presence.jid.clone())));
    tokens::revoke(tx, actor, |token| goes_with(token, jid));
    tx.audit(actor, None, Audited::new("remove_account").about(jid).with("handed_to", heir));
    Ok(removal)
}

/// Takes the account off the access lists of these nodes, and hands those that only it owned to the heir.
fn take_affiliations(tx: &mut Tx<'_>, actor: &Actor, jid: &BareJid, heir: &BareJid, nodes: &[&Arc<Node>]) {
    let catalog = tx.state.catalog.clone();
    let (before, account) = (tx.access_under(&catalog), Account::of(jid));
    for node in nodes {
        if is_solely_owned(before, &account, node) {
            let affiliation = Affiliation::Owner;
            tx.put(Record::Affiliation(node.id, Account::of(heir), affiliation));
            tx.announce(node.id, EventKind::Affiliation { account: Account::of(heir), affiliation });
            tx.audit(
                actor,
                Some(node),
                Audited::new("affiliate").about(heir).with("affiliation", affiliation),
            );
        }
        tx.remove(Key::Affiliation(node.id, account.clone()));
        // Each owner should find in the trail that the account has gone, but once is enough.
        if catalog
            .ancestry(node)
            .skip(1)
            .all(|above| catalog.affiliation(above.id, &account) == Affiliation::None)
        {
            tx.audit(
                actor,
                Some(node),
                Audited::new("affiliate").about(jid).with("affiliation", Affiliation::None),
            );
        }
    }
}

fn what_is_left(account: &AccountInfo) -> Vec<String> {
    let AccountInfo { jid, tokens, affiliations, .. } = account;
    let mut warnings = Vec::new();
    if account.admin {
        warnings.push(format!(
            "The configuration still names {jid} as an admin. Take it out there, and restart the store."
        ));
    }
    let others: std::collections::BTreeSet<_> =
        tokens.iter().filter(|token| token.jid != *jid).map(|token| token.jid.as_str()).collect();
    if !others.is_empty() {
        warnings.push(format!(
            "Tokens that {jid} made for these accounts are revoked too: {}.",
            words::list(others)
        ));
    }
    let bans: Vec<_> = affiliations
        .iter()
        .filter(|entry| entry.affiliation == Affiliation::Outcast)
        .map(|entry| &entry.node)
        .collect();
    if !bans.is_empty() {
        warnings.push(format!(
            "{jid} is no longer an outcast on {}. If it can still sign in, it reads what is open there.",
            words::list(bans)
        ));
    }
    warnings
}
