//! Access lists.

use std::sync::Arc;

use ctxstore_schema::{Affiliation, AffiliationEntry, NodeName};
use jid::BareJid;

use super::access::grants;
use super::tx::Tx;
use super::{Action, Actor, Audited, ErrorKind, Pending, Result, Service, approvals, flows, warnings};
use crate::model::{Account, Catalog, EventKind, Key, Node, Record};

const MAX_AFFILIATIONS_PER_NODE: usize = 50_000;

impl Service {
    /// A node's access list, for its owners: its own entries first, then those of its ancestors if asked for.
    pub async fn affiliations(
        &self,
        actor: &Actor,
        name: &NodeName,
        inherited: bool,
    ) -> Result<Vec<AffiliationEntry>> {
        let state = self.view().await?;
        let (node, _) = self.access(&state.catalog).open(actor, name, Action::Manage)?;
        let levels = state.catalog.ancestry(node).take(if inherited { usize::MAX } else { 1 });
        let entries = levels.flat_map(|level| {
            let listed = state.catalog.affiliations_on(level.id);
            listed.filter_map(|(account, affiliation)| {
                Some(AffiliationEntry::new(level.name.clone(), account.jid()?, affiliation))
            })
        });
        Ok(entries.collect())
    }

    /// The affiliations set for the actor; or, for one node, the one that results there.
    pub async fn own_affiliations(
        &self,
        actor: &Actor,
        name: Option<&NodeName>,
    ) -> Result<Vec<AffiliationEntry>> {
        let state = self.view().await?;
        let access = self.access(&state.catalog);
        access.check_token(actor)?;
        let nodes = match name {
            Some(name) => vec![access.find(actor, name)?.0],
            None => state.catalog.affiliated_nodes(&actor.account).collect(),
        };
        let entries = nodes
            .into_iter()
            .filter(|node| !access.is_hidden(actor, node))
            .filter(|node| {
                [Action::Read, Action::Publish]
                    .iter()
                    .any(|&a| access.check_scope(actor, Some(node), a).is_ok())
            })
            .map(|node| {
                AffiliationEntry::new(
                    node.name.clone(),
                    actor.jid().clone(),
                    access.affiliation(&actor.account, node),
                )
            });
        Ok(entries.filter(|entry| entry.affiliation != Affiliation::None).collect())
    }

    /// Makes all the changes or none. [`Affiliation::None`] removes an entry. It returns warnings.
    pub fn set_affiliations(
        &self,
        actor: &Actor,
        name: NodeName,
        changes: Vec<(BareJid, Affiliation)>,
    ) -> Pending<Vec<String>> {
        let who = actor.clone();
        self.edit(&actor.account, move |tx| set_affiliations(tx, &who, &name, &changes))
    }
}

pub(super) fn set_affiliations(
    tx: &mut Tx<'_>,
    actor: &Actor,
    name: &NodeName,
    changes: &[(BareJid, Affiliation)],
) -> Result<Vec<String>> {
    let node = tx.access().open(actor, name, Action::Manage)?.0.clone();
    let before = tx.state.catalog.clone();
    // The actor may give up its ownership part of the way through the list.
    let may_grant = tx.access().allows(actor, &node, Action::Grant);
    let mut changed = Vec::new();
    for (jid, affiliation) in changes {
        if set_affiliation(tx, actor, may_grant, &node, jid, *affiliation)? {
            changed.push((jid, *affiliation));
        }
    }

    let has_owner =
        |catalog: &Catalog| catalog.affiliations_on(node.id).any(|(_, held)| held == Affiliation::Owner);
    if has_owner(&before) && !has_owner(&tx.state.catalog) && !before.is_below_private(&node) {
        let demoted =
            changes.iter().rposition(|(_, affiliation)| *affiliation != Affiliation::Owner).unwrap_or(0);
        return Err(ErrorKind::LastOwner
            .because(format!("{name} must keep an owner; add another first"))
            .at(demoted));
    }
    if tx.state.catalog.affiliations_on(node.id).nth(MAX_AFFILIATIONS_PER_NODE).is_some() {
        return Err(ErrorKind::QuotaExceeded
            .because(format!("a node may have at most {MAX_AFFILIATIONS_PER_NODE} affiliations")));
    }
    for (jid, affiliation) in changed {
        let subject = Actor::new(jid);
        approvals::review(tx, node.id, Some(&subject.account));
        // Telling an account that it is banned from a node that it never saw would give the name away.
        let was_hidden = tx.access_under(&before).is_hidden(&subject, &node);
        if !was_hidden || !tx.access().is_hidden(&subject, &node) {
            tx.announce(node.id, EventKind::Affiliation { account: subject.account, affiliation });
        }
        tx.audit(actor, Some(&node), Audited::new("affiliate").about(jid).with("affiliation", affiliation));
    }

    Ok(warnings::about_affiliations(tx.access(), &*tx.node(node.id)?, changes))
}

/// False if nothing changed.
fn set_affiliation(
    tx: &mut Tx<'_>,
    actor: &Actor,
    may_grant: bool,
    node: &Node,
    jid: &BareJid,
    affiliation: Affiliation,
) -> Result<bool> {
    let account = Account::of(jid);
    let held = tx.state.catalog.affiliation(node.id, &account);
    // Some clients send the whole list again, so naming oneself as what one is says nothing.
    if affiliation == held && (affiliation != Affiliation::Owner || account == actor.account) {
        return Ok(false);
    }
    let only_takes_away = affiliation == Affiliation::Outcast
        || (affiliation == Affiliation::None && held != Affiliation::Outcast);
    if !may_grant && affiliation == held {
        return Ok(false);
    } else if !may_grant && !only_takes_away {
        tx.access().check(actor, node, Action::Grant)?;
    }

    let current = tx.node(node.id)?;
    let creator_confirmed = affiliation == Affiliation::Owner;
    if *jid == node.creator && creator_confirmed != current.creator_confirmed {
        tx.put(Record::Node(Arc::new(Node { creator_confirmed, ..Node::clone(&current) })));
    }
    flows::edit_rule(tx, node.id, |rule| {
        if grants(affiliation).contains(&Action::Read) {
            rule.exempt.insert(account.clone());
        } else {
            rule.exempt.remove(&account);
        }
    });
    match affiliation {
        _ if affiliation == held => return Ok(false),
        Affiliation::None => tx.remove(Key::Affiliation(node.id, account)),
        _ => tx.put(Record::Affiliation(node.id, account, affiliation)),
    }
    Ok(true)
}
