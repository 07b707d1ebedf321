//! Deletes a large collection with many commands, so that other writes take turns with it.
//!
//! The top goes last. So rights and privacy hold to the end, and a deletion that was interrupted can be asked for again.

use std::sync::Arc;

use ctxstore_schema::NodeName;

use super::delete::{begin_deletion, finish_deletion, move_some_children_up, remove_all};
use super::{Action, Actor, Deletion, Erasing, Result, Service, Tx, flows};
use crate::model::{Catalog, Node, NodeId};

/// The most nodes that one commit deletes or moves up.
const NODES_AT_ONCE: usize = 1000;

pub(super) fn is_large(catalog: &Catalog, top: &Node, recursive: bool) -> bool {
    let mut collections = vec![top.id];
    let mut nodes = 0;
    while let Some(next) = collections.pop() {
        nodes += catalog.child_count(next);
        if nodes > NODES_AT_ONCE as u64 {
            return true;
        }
        collections.extend(
            catalog.children(next).filter(|child| recursive && child.is_collection()).map(|child| child.id),
        );
    }
    false
}

pub(super) async fn run(
    service: Service,
    actor: Actor,
    name: NodeName,
    how: Deletion,
) -> Result<Option<Erasing>> {
    let (who, request) = (actor.clone(), how.clone());
    let begun = service.edit(&actor.account, move |tx| {
        let (top, erasing) = begin_deletion(tx, &who, &name, &request)?;
        let suspended = erasing.as_ref().map(|erasing| erasing.suspend(tx));
        Ok((top.id, erasing, suspended))
    });
    let (top, erasing, suspended) = begun.await?;

    if how.recursive {
        let below: Vec<_> = service.state().catalog.subtree(top).iter().skip(1).map(|node| node.id).collect();
        for some in below.rchunks(NODES_AT_ONCE) {
            let (who, some) = (actor.clone(), some.to_vec());
            service.edit(&actor.account, move |tx| delete_some(tx, &who, top, &some)).await?;
        }
    } else {
        let children = service.state().catalog.child_count(top);
        for _ in 0..children / NODES_AT_ONCE as u64 {
            let who = actor.clone();
            let moved = service.edit(&actor.account, move |tx| {
                let top = still_allowed(tx, &who, top)?;
                move_some_children_up(tx, &top, NODES_AT_ONCE)
            });
            moved.await?;
        }
    }

    // What is left, or was created meanwhile, is dealt with together with the top.
    let who = actor.clone();
    let finished = service.edit(&actor.account, move |tx| {
        let top = still_allowed(tx, &who, top)?;
        suspended.iter().for_each(|id| Erasing::resume(tx, id));
        finish_deletion(tx, &top, &how)
    });
    finished.await.map(|()| erasing)
}

fn still_allowed(tx: &Tx<'_>, actor: &Actor, top: NodeId) -> Result<Arc<Node>> {
    let top = tx.node(top)?;
    tx.access().check(actor, &top, Action::Manage).map(|()| top)
}

fn delete_some(tx: &mut Tx<'_>, actor: &Actor, top: NodeId, ids: &[NodeId]) -> Result<()> {
    still_allowed(tx, actor, top)?;
    let catalog = tx.state.catalog.clone();
    let mut going: Vec<&Arc<Node>> = Vec::new();
    // Since they were listed, nodes may have been moved out or got new children.
    for node in ids.iter().rev().filter_map(|&id| catalog.node(id)) {
        let children_going = || going.iter().filter(|gone| gone.parent == node.id).count() as u64;
        if catalog.is_within(node, top)
            && (!node.is_collection() || catalog.child_count(node.id) == children_going())
        {
            going.push(node);
        }
    }
    going.reverse();
    flows::forget(tx, &going);
    remove_all(tx, &going, None);
    Ok(())
}
