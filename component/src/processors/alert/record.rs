//! The command that publishes an alert's changes, saves its states and moves its bookmark.

use std::sync::Arc;

use ctxstore_schema::processor::{Alert, AlertReason, Processor};
use ctxstore_schema::{ItemId, MediaType, NewItem, NodeName, NodeSpec, Time, Value};

use super::change::{Change, ChangeState};
use super::judge::Verdict;
use super::status::{saved_node, saved_nodes};
use crate::model::{
    self, Account, AlertNode, Bookmark, Cursor, Entry, Fired, Key, NodeId, ProcessorRecord, SavedState,
    SavedStateKey, State,
};
use crate::processors::output::{Origin, Output, is_closed, stats_of};
use crate::processors::text;
use crate::service::{Action, Actor, COMMAND_COST, Command, ErrorKind, Result, Service, Tx};

/// What has happened since the last command.
#[derive(Default)]
pub(super) struct Progress {
    pub verdicts: Vec<(NodeId, Verdict)>,
    pub read: u64,
    pub late: u64,
    pub gaps: Vec<NodeName>,
    pub last_published: Option<Time>,
}

pub(super) struct Record {
    pub processor: Arc<ProcessorRecord>,
    pub from: Cursor,
    pub to: Cursor,
    pub progress: Progress,
    /// Otherwise it stays stuck on its error.
    pub is_running: bool,
}

/// The verdicts that leave nothing saved about a node.
pub(super) fn endings(saved: &AlertNode) -> Vec<Verdict> {
    saved.fired.keys().map(|&reason| Verdict::Resolve(reason, None)).chain([Verdict::Holds(None)]).collect()
}

/// For an alert that cannot run: resolves the nodes that are deleted, or that its owner cannot read.
pub(super) async fn resolve_lost(
    service: &Service,
    state: &State,
    processor: &Arc<ProcessorRecord>,
    bookmark: Cursor,
) -> Result<()> {
    let (access, owner) = (service.access(&state.catalog), Actor::of_processor(processor));
    let is_lost = |id| !state.catalog.node(id).is_some_and(|node| access.allows(&owner, node, Action::Read));
    let lost = saved_nodes(state, processor).filter(|(node, _)| is_lost(*node));
    let verdicts = Vec::from_iter(
        lost.flat_map(|(node, saved)| endings(saved).into_iter().map(move |verdict| (node, verdict))),
    );
    if verdicts.is_empty() {
        return Ok(());
    }
    let progress = Progress { verdicts, ..Progress::default() };
    let command =
        Record { processor: processor.clone(), from: bookmark, to: bookmark, progress, is_running: false };
    service.submit(&Account::of(&processor.owner), command).await
}

impl Command for Record {
    type Output = ();

    fn cost(&self) -> usize {
        COMMAND_COST * (1 + self.progress.verdicts.len())
    }

    async fn apply(&self, tx: &mut Tx<'_>) -> Result<()> {
        let Self { processor, progress, .. } = self;
        let mut output = Output::begin(tx, processor)?;
        if tx.state.bookmark(&processor.id).map(|bookmark| bookmark.resume) != Some(self.from) {
            return Err(ErrorKind::Ended.because("another instance has run the processor"));
        }
        let Processor::Alert(alert) = &processor.definition else { return Ok(()) };
        for (node, verdict) in &progress.verdicts {
            apply(tx, &mut output, alert, *node, verdict).await?;
        }
        output.stats.read += progress.read;
        output.stats.late += progress.late;
        progress.gaps.iter().for_each(|place| output.note_gap(place.as_str()));
        if self.to != self.from {
            let bookmark = Bookmark { acknowledged: self.to, acknowledged_at: Some(tx.now), resume: self.to };
            tx.put(model::Record::Bookmark(processor.id.clone(), bookmark));
        }
        if self.is_running {
            output.finish(tx);
        } else {
            let error = stats_of(&tx.state, &processor.id).1;
            output.remember(
                tx,
                SavedStateKey::Stats,
                SavedState::Stats { stats: output.stats.clone(), error },
            );
        }
        Ok(())
    }
}

/// The saved state decides whether a verdict is news, so a timer that fires on two instances publishes once.
async fn apply(
    tx: &mut Tx<'_>,
    output: &mut Output,
    alert: &Alert,
    id: NodeId,
    verdict: &Verdict,
) -> Result<()> {
    let before = saved_node(&tx.state, &output.processor, id).cloned();
    let node = tx
        .state
        .catalog
        .node(id)
        .filter(|node| tx.access().allows(&output.owner, node, Action::Read))
        .cloned();
    let unsaved =
        || Some(AlertNode { node: node.as_ref()?.name.clone(), holds: None, fired: Default::default() });
    let Some(mut saved) = before.clone().or_else(unsaved) else { return Ok(()) };
    let name = output.processor.name.clone();
    match verdict {
        Verdict::Holds(holds) => saved.holds = *holds,
        Verdict::Fire(reason, reading) => {
            saved.holds.take_if(|_| *reason == AlertReason::Condition);
            if let Some(node) = node.as_ref().filter(|_| !saved.fired.contains_key(reason)) {
                let mut change = Change::bare(&name, ChangeState::Firing, *reason, node.name.clone(), tx.now);
                change.describe(alert, node, reading.as_ref().map(|entry| &entry.item));
                let id = publish(tx, output, alert, id, &change, reading.as_deref()).await?;
                saved.fired.insert(*reason, Fired { since: tx.now, id, acknowledged_by: None });
            }
        }
        Verdict::Resolve(reason, reading) => {
            if let Some(fired) = saved.fired.remove(reason) {
                let reading = reading.as_deref().filter(|_| node.is_some());
                let mut change =
                    Change::bare(&name, ChangeState::Resolved, *reason, saved.node.clone(), fired.since);
                match &node {
                    Some(node) => change.describe(alert, node, reading.map(|entry| &entry.item)),
                    None => {
                        change.message =
                            format!("{} is deleted, or can no longer be read", text::name(&saved.node))
                    }
                }
                publish(tx, output, alert, id, &change, reading).await?;
            }
        }
    }
    if saved.holds.is_some() || !saved.fired.is_empty() {
        output.remember(tx, SavedStateKey::Node(id), SavedState::Alert(saved));
    } else if before.is_some() {
        tx.remove(Key::SavedState(output.processor.id.clone(), SavedStateKey::Node(id)));
    }
    Ok(())
}

async fn publish(
    tx: &mut Tx<'_>,
    output: &mut Output,
    alert: &Alert,
    node: NodeId,
    change: &Change,
    reading: Option<&Entry>,
) -> Result<ItemId> {
    let to = alert.to.as_ref().ok_or_else(|| ErrorKind::Internal.because("the alert has no target"))?;
    let mut item = NewItem::new(MediaType::json(), serde_json::to_string(change).unwrap_or_default());
    // These two must be there whatever the content adds.
    item.attributes.insert("alert".to_owned(), Value::Text(change.alert.clone()));
    item.attributes.insert("state".to_owned(), Value::Text(change.label().to_lowercase()));
    item.caused_by = Vec::from_iter(reading.map(|entry| entry.item.reference()));
    // The deletion of a node has seen to the target's readers.
    let sources = Vec::from_iter(tx.state.catalog.node(node).map(|node| node.id));
    let origin = Origin { sources: &sources, is_closed: is_closed(tx.access(), node) };
    // Skipping would lose the alert, so it waits until the target is mended.
    let published = output.try_publish(tx, to, item.into(), NodeSpec::default(), origin).await?;
    published.map_err(|why| {
        ErrorKind::TypeMismatch.because(format!("{to} does not take the alert's items: {why}"))
    })
}
