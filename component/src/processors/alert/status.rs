//! What fires now.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock};

use ctxstore_schema::Time;
use ctxstore_schema::processor::{AlertReason, Destination, Firing, Processor, ProcessorInfo};

use super::change::{Change, ChangeState};
use crate::model::{
    AlertNode, Fired, Mutes, Node, NodeId, ProcessorRecord, SavedState, SavedStateKey, State,
};
use crate::service::{Access, Action, Actor, Result, Service, words};
use crate::store::ItemStore;

const IDS_PER_QUERY: usize = 500;

/// One firing of an alert.
#[derive(Clone, Copy)]
pub(super) struct Alarm<'a> {
    pub node: &'a Node,
    pub reason: AlertReason,
    pub fired: &'a Fired,
}

pub(super) fn saved_node<'a>(
    state: &'a State,
    processor: &ProcessorRecord,
    node: NodeId,
) -> Option<&'a AlertNode> {
    match state.saved_state(&processor.id, SavedStateKey::Node(node))? {
        SavedState::Alert(saved) => Some(saved),
        _ => None,
    }
}

pub(super) fn saved_nodes<'a>(
    state: &'a State,
    processor: &'a ProcessorRecord,
) -> impl Iterator<Item = (NodeId, &'a AlertNode)> {
    state.saved_states(&processor.id).filter_map(|saved| match saved {
        (SavedStateKey::Node(node), SavedState::Alert(saved)) => Some((*node, saved)),
        _ => None,
    })
}

/// The owner's.
pub(super) fn mutes<'a>(state: &'a State, processor: &ProcessorRecord) -> &'a Mutes {
    static NONE: LazyLock<Mutes> = LazyLock::new(Mutes::default);
    match state.saved_state(&processor.id, SavedStateKey::Mutes) {
        Some(SavedState::Mutes(mutes)) => mutes,
        _ => &NONE,
    }
}

pub(super) fn alarms<'a>(
    state: &'a State,
    processor: &'a ProcessorRecord,
) -> impl Iterator<Item = Alarm<'a>> {
    let nodes =
        saved_nodes(state, processor).filter_map(|(id, saved)| Some((state.catalog.node(id)?, saved)));
    nodes.flat_map(|(node, saved)| {
        saved.fired.iter().map(move |(&reason, fired)| Alarm { node, reason, fired })
    })
}

/// The alarms on nodes that both the actor and the alert's owner may read.
pub(super) fn alarms_for<'a>(
    access: Access<'_>,
    state: &'a State,
    processor: &'a ProcessorRecord,
    actor: &Actor,
) -> Vec<Alarm<'a>> {
    let owner = Actor::of_processor(processor);
    let is_readable =
        |alarm: &Alarm<'_>| [actor, &owner].iter().all(|who| access.allows(who, alarm.node, Action::Read));
    alarms(state, processor).filter(is_readable).collect()
}

/// What each alarm's item says, or `None` where retention or an erasure has removed it.
pub(super) async fn changes_of(
    service: &Service,
    state: &State,
    processor: &ProcessorRecord,
    alarms: &[Alarm<'_>],
) -> Result<Vec<Option<Change>>> {
    let mut found = HashMap::new();
    if let Some(target) = state.catalog.named(processor.definition.target().as_str()) {
        for some in alarms.chunks(IDS_PER_QUERY) {
            let ids = Vec::from_iter(some.iter().map(|alarm| (target.id, alarm.fired.id.clone())));
            let entries = service.store().reader().await?.items_by_id(&state.catalog, &ids).await?;
            for entry in entries.iter().filter(|entry| state.serves(entry, Time::now())) {
                found.insert(entry.item.id.clone(), Change::read(service, processor, entry).await?);
            }
        }
    }
    Ok(alarms.iter().map(|alarm| found.remove(&alarm.fired.id).flatten()).collect())
}

impl Alarm<'_> {
    /// Its change, under the node's present name.
    pub fn change(&self, processor: &ProcessorRecord, kept: Option<Change>) -> Change {
        let bare = Change::bare(
            &processor.name,
            ChangeState::Firing,
            self.reason,
            self.node.name.clone(),
            self.fired.since,
        );
        kept.map_or(bare.clone(), |kept| Change { node: bare.node, ..kept })
    }
}

pub(super) fn notifies(processor: &ProcessorRecord, actor: &Actor) -> bool {
    matches!(&processor.definition, Processor::Alert(alert) if alert.notify.contains(&Destination::Xmpp(actor.jid().clone())))
}

pub(super) fn all_alerts(state: &State) -> impl Iterator<Item = &Arc<ProcessorRecord>> {
    state.catalog.processors.values().filter(|processor| matches!(processor.definition, Processor::Alert(_)))
}

/// What fires of the actor's alerts and of those that notify the actor, or for an admin of all, by alert and node.
pub(crate) async fn list_firing(service: &Service, actor: &Actor) -> Result<Vec<Firing>> {
    let state = service.view().await?;
    let access = service.access(&state.catalog);
    access.check_token(actor)?;
    let is_admin = access.is_admin(actor.principal());
    let now = Time::now();
    let mut all = Vec::new();
    for processor in all_alerts(&state) {
        if !(is_admin || processor.owner == *actor.jid() || notifies(processor, actor)) {
            continue;
        }
        let alarms = alarms_for(access, &state, processor, actor);
        for (alarm, change) in alarms.iter().zip(changes_of(service, &state, processor, &alarms).await?) {
            let Alarm { node, reason, fired } = *alarm;
            access.note_read(actor, node.id);
            let mut firing = Firing::new(
                processor.name.clone(),
                processor.owner.clone(),
                node.name.clone(),
                reason,
                fired.since,
            );
            (firing.value, firing.message) =
                change.map_or((None, None), |change| (change.value, Some(change.message)));
            firing.acknowledged_by = fired.acknowledged_by.clone();
            firing.muted_until = mutes(&state, processor).until(node.id, now);
            all.push(firing);
        }
    }
    all.sort_by(|a, b| {
        (&a.alert, a.owner.as_str(), &a.node, a.reason).cmp(&(&b.alert, b.owner.as_str(), &b.node, b.reason))
    });
    Ok(all)
}

pub(in crate::processors) fn describe(state: &State, processor: &ProcessorRecord, info: &mut ProcessorInfo) {
    if !matches!(processor.definition, Processor::Alert(_)) {
        return;
    }
    info.firing = Some(alarms(state, processor).count() as u64);
    info.muted_until = mutes(state, processor).until(NodeId::ROOT, Time::now());
    if info.stats.late > 0 {
        info.warnings.push(format!(
            "It left out {} dated over 15 minutes back, over 5 minutes ahead, or before an earlier one. Unless that was an import, check the sensor's clock.",
            words::count(info.stats.late as usize, "reading")
        ));
    }
}
