//! Access lists.

use ctxstore_schema::{Affiliation, AffiliationEntry, NodeName};
use jid::BareJid;

use super::tx::Tx;
use super::{Action, Actor, ErrorKind, Pending, Result, Service, approvals};
use crate::model::{Account, EventKind, Key, Record};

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
            Some(name) => vec![access.find(name)?.0],
            None => state.catalog.affiliated_nodes(&actor.account).collect(),
        };
        let entries = nodes
            .into_iter()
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

    /// Makes all the changes or none. [`Affiliation::None`] removes an entry.
    pub fn set_affiliations(
        &self,
        actor: &Actor,
        name: NodeName,
        changes: Vec<(BareJid, Affiliation)>,
    ) -> Pending<()> {
        let who = actor.clone();
        self.edit(&actor.account, move |tx| set_affiliations(tx, &who, &name, &changes))
    }
}

fn set_affiliations(
    tx: &mut Tx<'_>,
    actor: &Actor,
    name: &NodeName,
    changes: &[(BareJid, Affiliation)],
) -> Result<()> {
    let node = tx.access().open(actor, name, Action::Manage)?.0.clone();
    let mut changed = Vec::new();
    for (jid, affiliation) in changes {
        let account = Account::of(jid);
        match *affiliation {
            same if same == tx.state.catalog.affiliation(node.id, &account) => continue,
            Affiliation::None => tx.remove(Key::Affiliation(node.id, account.clone())),
            affiliation => tx.put(Record::Affiliation(node.id, account.clone(), affiliation)),
        }
        changed.push((account, *affiliation));
    }
    let listed = || tx.state.catalog.affiliations_on(node.id);
    if !listed().any(|(_, affiliation)| affiliation == Affiliation::Owner) {
        let demoted =
            changes.iter().rposition(|(_, affiliation)| *affiliation != Affiliation::Owner).unwrap_or(0);
        return Err(ErrorKind::LastOwner
            .because(format!("{name} must keep an owner; add another first"))
            .at(demoted));
    }
    if listed().nth(MAX_AFFILIATIONS_PER_NODE).is_some() {
        return Err(ErrorKind::QuotaExceeded
            .because(format!("a node may have at most {MAX_AFFILIATIONS_PER_NODE} affiliations")));
    }
    for (account, affiliation) in changed {
        approvals::review(tx, node.id, Some(&account));
        tx.announce(node.id, EventKind::Affiliation { account, affiliation });
    }
    Ok(())
}
