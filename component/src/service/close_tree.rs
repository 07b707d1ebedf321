//! Makes a large collection private with many commands, so that other writes take turns with it.
//!
//! What takes the time is ending the creators' ownerships. So those end first, and the command that closes the
//! collection is short. If that one never comes, nobody has gained a right, and the request can be repeated.

use std::collections::BTreeSet;

use ctxstore_schema::{Affiliation, NodeChange, NodeName, NodeSpec};

use super::configure::{self, Configure};
use super::steps::{self, RECORDS_AT_ONCE};
use super::{Access, Action, Actor, Change, Result, Service, approvals, private, rosters};
use crate::model::{Account, Catalog, Node, NodeId};

/// Whether the change closes a large collection, and leaves the tree as it is.
pub(super) fn is_large(catalog: &Catalog, change: &Change) -> bool {
    let Change { name, spec, new_name, dry_run, .. } = change;
    let is_large = |top: &Node| {
        // Until it is private, each node needs an owner on itself or above.
        let has_owner =
            |node: &Node| catalog.affiliations_on(node.id).any(|(_, held)| held == Affiliation::Owner);
        catalog.private_collection(top).is_none()
            && catalog.ancestry(top).any(has_owner)
            && steps::is_large(catalog, top)
    };
    spec.config.get("private").is_some_and(|private| private == true)
        && (!dry_run && new_name.is_none() && spec.parent.is_none() && spec.children.is_none())
        && catalog.named(name.as_str()).is_some_and(|top| is_large(top))
}

pub(super) async fn run(service: Service, actor: Actor, change: Change) -> Result<NodeChange> {
    let state = service.view().await?;
    let top = check(service.access(&state.catalog), &actor, &change.name, &change.spec)?;
    let below: Vec<_> = state.catalog.subtree(top).iter().skip(1).map(|node| node.id).collect();
    drop(state);

    let mut losers = BTreeSet::new();
    for some in below.chunks(RECORDS_AT_ONCE) {
        let (who, some) = (actor.clone(), some.to_vec());
        let step = service.edit(&actor.account, move |tx| {
            tx.access().check(&who, &*tx.node(top)?, Action::Manage)?;
            let catalog = tx.state.catalog.clone();
            let nodes = some.iter().filter_map(|&id| catalog.node(id));
            let nodes: Vec<_> = nodes.filter(|node| catalog.is_within(node, top)).collect();
            let losers = private::drop_ownerships(tx, &nodes);
            for node in nodes.iter().filter(|node| catalog.subscribers_on(node.id).next().is_some()) {
                approvals::review(tx, node.id, Some(&Account::of(&node.creator)));
            }
            Ok(losers)
        });
        losers.extend(step.await?);
    }
    let mut closed = service.submit(&actor.account, Configure { actor: actor.clone(), change }).await?;
    closed.warnings.splice(..0, private::about_lost_ownerships(&losers));
    Ok(closed)
}

/// Refuses what the last command would, before any ownership has ended.
fn check(access: Access<'_>, actor: &Actor, name: &NodeName, spec: &NodeSpec) -> Result<NodeId> {
    let (top, _) = access.open(actor, name, Action::Manage)?;
    configure::check_fixed(top, spec)?;
    let config = configure::patched(&top.config, spec)?;
    rosters::check_privileges(access.catalog, &top.config, &config)?;
    private::check_no_name_lies_outside(access, actor, top).map(|()| top.id)
}
