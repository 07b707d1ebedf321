//! Seeing and removing all that the store holds for an account.

use std::sync::Arc;

use ctxstore_schema::{AccountInfo, AccountRemoval, Affiliation, AffiliationEntry};
use jid::BareJid;

use super::tx::Tx;
use super::{
    Access, Actor, Audited, ErrorKind, Pending, Result, Service, devices, directory, flows,
    processor_records, shares, subscriptions, tokens, words,
};
use crate::model::{Account, Catalog, EventKind, Key, Node, Record, Token};

const AFFILIATIONS_AT_ONCE: usize = 1000;

impl Service {
    /// For admins.
    pub async fn account(&self, actor: &Actor, jid: &BareJid) -> Result<AccountInfo> {
        let state = self.fresh_view().await?;
        let access = self.access(&state.catalog);
        access.check_admin(actor, "see accounts")?;
        Ok(describe(access, jid))
    }

    /// Takes all rights from an account in one commit. The nodes that only it owned go to `heir`, or to the actor.
    /// What it published stays.
    pub fn remove_account(
        &self,
        actor: &Actor,
        jid: BareJid,
        heir: Option<BareJid>,
    ) -> Pending<AccountRemoval> {
        let who = actor.clone();
        let heir = heir.unwrap_or_else(|| who.jid().clone());
        if self.state().catalog.affiliated_nodes(&Account::of(&jid)).nth(AFFILIATIONS_AT_ONCE).is_some() {
            return self.in_steps(remove_large(self.clone(), who, jid, heir));
        }
        self.edit(&actor.account, move |tx| remove(tx, &who, &jid, &heir))
    }
}

/// An account owns each node that it has created. Where it owns a collection above too, that gives it nothing more. So
/// those affiliations go first, some to a commit, and the one commit that takes its rights is short.
async fn remove_large(service: Service, actor: Actor, jid: BareJid, heir: BareJid) -> Result<AccountRemoval> {
    let state = service.view().await?;
    check_removal(service.access(&state.catalog), &actor, &jid, &heir)?;
    let affiliations = describe(service.access(&state.catalog), &jid).affiliations;
    let nodes: Vec<_> = state.catalog.affiliated_nodes(&Account::of(&jid)).map(|node| node.id).collect();
    drop(state);
    for some in nodes.chunks(AFFILIATIONS_AT_ONCE) {
        let (account, some) = (Account::of(&jid), some.to_vec());
        let step = service.edit(&actor.account, move |tx| {
            let catalog = tx.state.catalog.clone();
            let owns = |node: &Node| catalog.affiliation(node.id, &account) == Affiliation::Owner;
            for node in some.iter().filter_map(|&id| catalog.node(id)) {
                if owns(node) && catalog.ancestry(node).skip(1).any(owns) {
                    tx.remove(Key::Affiliation(node.id, account.clone()));
                }
            }
            Ok(())
        });
        step.await?;
    }
    let who = actor.clone();
    let mut removal = service.edit(&actor.account, move |tx| remove(tx, &who, &jid, &heir)).await?;
    removal.account.affiliations = affiliations;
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

/// The topmost nodes that no other account owns.
fn solely_owned<'a>(access: Access<'a>, account: &Account) -> Vec<&'a Arc<Node>> {
    let catalog = access.catalog;
    let owns = |node: &Node| catalog.affiliation(node.id, account) == Affiliation::Owner;
    let mut nodes: Vec<_> = catalog.affiliated_nodes(account).filter(|node| owns(node)).collect();
    nodes.retain(|node| {
        !catalog.ancestry(node).skip(1).any(owns) && access.owners(node).iter().all(|owner| owner == account)
    });
    nodes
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
    info.sole_owner_of = solely_owned(access, &account).iter().map(|node| node.name.clone()).collect();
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

    for node in solely_owned(before, &account) {
        tx.put(Record::Affiliation(node.id, Account::of(heir), Affiliation::Owner));
        tx.announce(
            node.id,
            EventKind::Affiliation { account: Account::of(heir), affiliation: Affiliation::Owner },
        );
        tx.audit(
            actor,
            Some(node),
            Audited::new("affiliate").about(heir).with("affiliation", Affiliation::Owner),
        );
    }
    catalog.subscriptions_of(&account).for_each(|subscriber| subscriptions::end(tx, subscriber, true));
    for node in catalog.affiliated_nodes(&account) {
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
