//! Acknowledging, muting and testing an alert.

use std::sync::Arc;
use std::time::Duration;

use ctxstore_schema::processor::{AlertAction, AlertRequest, Processor, ProcessorInfo};
use jid::BareJid;
use tokio::time::{Instant, sleep};

use super::status::{self, alarms_for, saved_node};
use crate::model::{Mutes, NodeId, ProcessorRecord, Record, SavedState, SavedStateKey};
use crate::processors::declare::{find, get_processor};
use crate::processors::destinations;
use crate::service::{Action, Actor, ErrorKind, Result, Service, Tx};

pub(super) const DEFAULT_MUTE: Duration = Duration::from_secs(3600);
/// A little more than one attempt may take, and less than the SDKs wait for a reply.
const TEST_LIMIT: Duration = Duration::from_secs(17);
const TEST_POLL: Duration = Duration::from_millis(50);

/// Acts on the actor's alert, or for an admin on `owner`'s, and returns it.
pub(crate) async fn act(
    service: &Service,
    actor: &Actor,
    name: String,
    owner: Option<BareJid>,
    request: AlertRequest,
) -> Result<ProcessorInfo> {
    request.check()?;
    let is_test = request.action == AlertAction::Test;
    let (who, called, whose) = (actor.clone(), name.clone(), owner.clone());
    let acting = service.edit(&actor.account, move |tx| {
        let processor = find(tx.access(), &who, &called, whose.as_ref())?.clone();
        apply(tx, &who, &processor, &request).map(|()| processor)
    });
    let processor = acting.await?;
    let deadline = Instant::now() + TEST_LIMIT;
    let is_testing = || {
        let state = service.state();
        let mut saved = state.saved_states(&processor.id);
        saved.any(|(_, saved)| matches!(saved, SavedState::Sending(sending) if sending.test.is_some()))
    };
    while is_test && is_testing() && Instant::now() < deadline {
        sleep(TEST_POLL).await;
    }
    get_processor(service, actor, &name, owner.as_ref()).await
}

fn apply(tx: &mut Tx<'_>, actor: &Actor, processor: &ProcessorRecord, request: &AlertRequest) -> Result<()> {
    let Processor::Alert(alert) = &processor.definition else {
        return Err(ErrorKind::Invalid.because(format!("the processor {:?} is not an alert", processor.name)));
    };
    let mut scope = NodeId::ROOT;
    if let Some(name) = &request.node {
        let node = tx.access().open(actor, name, Action::Read)?.0;
        let catalog = &tx.state.catalog;
        if node.is_collection()
            || !catalog.named(alert.from.as_str()).is_some_and(|from| catalog.is_within(node, from.id))
        {
            return Err(ErrorKind::Invalid.because(format!("{name} is not a leaf that the alert watches")));
        }
        scope = node.id;
    }
    let now = tx.now;
    match request.action {
        AlertAction::Ack => drop(acknowledge(tx, actor, processor, scope)),
        AlertAction::Mute => {
            let span = request.seconds.map_or(DEFAULT_MUTE, Duration::from_secs_f64);
            edit_mutes(tx, processor, |mutes| mutes.mute(scope, now, span));
        }
        AlertAction::Unmute => drop(edit_mutes(tx, processor, |mutes| mutes.unmute(scope, now))),
        AlertAction::Test if alert.notify.is_empty() => {
            return Err(
                ErrorKind::Invalid.because("the alert has nobody in notify, so there is nothing to test")
            );
        }
        AlertAction::Test => {
            for digest in alert.notify.iter().map(destinations::digest) {
                destinations::edit(tx, processor, &digest, |sending| {
                    sending.test = (!sending.is_stopped).then_some(now)
                });
            }
        }
        _ => return Err(ErrorKind::Invalid.because("this store does not know that action")),
    }
    Ok(())
}

/// Acknowledges what the actor may see firing at a node, or with the root at all. Returns how many firings that is.
pub(super) fn acknowledge(
    tx: &mut Tx<'_>,
    actor: &Actor,
    processor: &ProcessorRecord,
    scope: NodeId,
) -> usize {
    let state = tx.state.clone();
    let mut alarms = alarms_for(tx.access(), &state, processor, actor);
    alarms.retain(|alarm| scope == NodeId::ROOT || scope == alarm.node.id);
    for alarm in alarms.iter().filter(|alarm| alarm.fired.acknowledged_by.is_none()) {
        let Some(mut saved) = saved_node(&tx.state, processor, alarm.node.id).cloned() else { continue };
        saved.fired.entry(alarm.reason).and_modify(|fired| fired.acknowledged_by = Some(actor.jid().clone()));
        let key = SavedStateKey::Node(alarm.node.id);
        tx.put(Record::SavedState(processor.id.clone(), key, Arc::new(SavedState::Alert(saved))));
    }
    alarms.len()
}

/// Changes the owner's mutes, which hold for every destination.
pub(super) fn edit_mutes<T>(
    tx: &mut Tx<'_>,
    processor: &ProcessorRecord,
    change: impl FnOnce(&mut Mutes) -> T,
) -> T {
    let mut mutes = status::mutes(&tx.state, processor).clone();
    let outcome = change(&mut mutes);
    tx.put(Record::SavedState(
        processor.id.clone(),
        SavedStateKey::Mutes,
        Arc::new(SavedState::Mutes(mutes)),
    ));
    outcome
}
