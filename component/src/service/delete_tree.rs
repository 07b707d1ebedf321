//! Deletes a large collection with many commands, so that other writes take turns with it.
//!
//! The top goes last, so rights and privacy hold to the end. The first command checks and audits the request, and
//! leaves a [`TreeDeletion`]. From that, maintenance finishes the work if a crash interrupts it.

use std::sync::Arc;

use ctxstore_schema::NodeName;

use super::delete::{begin_deletion, finish_deletion, move_some_children_up, remove_all};
use super::steps::RECORDS_AT_ONCE;
use super::{Actor, Deletion, Erasing, Result, Service, Tx, flows, random_name};
use crate::model::{Catalog, Key, Node, Record, SubId, TreeDeletion};

/// Whether it takes more than one command.
pub(super) fn is_large(catalog: &Catalog, top: &Node, recursive: bool) -> bool {
    match recursive {
        true => Harvest::of(catalog, top).is_full(),
        false => catalog.child_count(top.id) > children_at_once(catalog, top) as u64,
    }
}

pub(super) async fn run(
    service: Service,
    actor: Actor,
    name: NodeName,
    how: Deletion,
) -> Result<Option<Erasing>> {
    let id: SubId = random_name(16).into();
    let (who, own_id) = (actor.clone(), id.clone());
    let begun = service.edit(&actor.account, move |tx| {
        let (top, erasing) = begin_deletion(tx, &who, &name, &how)?;
        let deletion = TreeDeletion {
            id: own_id.clone(),
            top: top.id,
            recursive: how.recursive,
            redirect: how.redirect.clone(),
            erasure: erasing.as_ref().map(|erasing| erasing.suspend(tx)),
        };
        tx.put(Record::Deletion(deletion));
        Ok(erasing)
    });
    let erasing = begun.await?;
    loop {
        let id = id.clone();
        match service.edit(&actor.account, move |tx| step(tx, &id)).await {
            Ok(true) => {}
            Ok(false) => return Ok(erasing),
            Err(error) => {
                let message =
                    format!("the deletion has begun, and the store finishes it by itself ({error})");
                return Err(error.kind.because(message));
            }
        }
    }
}

/// Does the next part of a deletion. True if more is left.
pub(super) fn step(tx: &mut Tx<'_>, id: &SubId) -> Result<bool> {
    let Some(deletion) = tx.state.deletions.get(id).cloned() else { return Ok(false) };
    let catalog = tx.state.catalog.clone();
    match catalog.node(deletion.top) {
        Some(top) if is_large(&catalog, top, deletion.recursive) => {
            if deletion.recursive {
                let mut going = Harvest::of(&catalog, top).nodes;
                going.reverse();
                flows::forget(tx, &going);
                remove_all(tx, &going, None);
            } else {
                move_some_children_up(tx, top, children_at_once(&catalog, top))?;
            }
            return Ok(true);
        }
        Some(top) => {
            let how = Deletion { recursive: deletion.recursive, redirect: deletion.redirect, erase: false };
            finish_deletion(tx, top, &how)?;
        }
        // Somebody else has deleted it meanwhile.
        None => {}
    }
    deletion.erasure.iter().for_each(|id| Erasing::resume(tx, id));
    tx.remove(Key::Deletion(id.clone()));
    Ok(false)
}

/// Each child that moves up gets a copy of the collection's affiliations.
fn children_at_once(catalog: &Catalog, top: &Node) -> usize {
    (RECORDS_AT_ONCE / catalog.affiliations_on(top.id).count().max(1)).max(1)
}

/// As many nodes below a collection as one step deletes, each after all of its children.
#[derive(Default)]
struct Harvest<'a> {
    nodes: Vec<&'a Arc<Node>>,
    records: usize,
}

impl<'a> Harvest<'a> {
    fn of(catalog: &'a Catalog, top: &Node) -> Self {
        let mut harvest = Self::default();
        harvest.add_below(catalog, top);
        harvest
    }

    fn is_full(&self) -> bool {
        self.records >= RECORDS_AT_ONCE
    }

    fn add_below(&mut self, catalog: &'a Catalog, parent: &Node) {
        for child in catalog.children(parent.id) {
            if child.is_collection() && !self.is_full() {
                self.add_below(catalog, child);
            }
            if self.is_full() {
                return;
            }
            self.nodes.push(child);
            // Nearly every node has its creator's affiliation, which is counted with it.
            self.records += catalog.affiliations_on(child.id).count().max(1);
            self.records += catalog.subscribers_on(child.id).count();
        }
    }
}
