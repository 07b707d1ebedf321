//! The destinations of alerts and webhooks: their saved states, and how they are shown.

use std::sync::Arc;

use ctxstore_schema::Time;
use ctxstore_schema::processor::{
    Destination, DestinationState, DestinationStatus, Processor, ProcessorInfo,
};

use super::output::Output;
use super::webhook;
use crate::model::{
    Account, Key, NodeId, ProcessorRecord, Record, SavedState, SavedStateKey, Sending, State, sha256_hex,
};
use crate::service::{ErrorKind, Pending, Result, Service, Settings, Tx};
use crate::store::ItemStore;

const MAX_BACKLOG: u64 = 100_000;

/// Why a destination did not take a message. The text holds no secret.
#[derive(Clone, Debug)]
pub(crate) enum Failure {
    Failed(String),
    /// Nothing was sent, so trying again soon troubles nobody.
    NotTried(String),
    /// The receiver wants no more.
    Gone(String),
}

impl Failure {
    pub fn text(&self) -> &str {
        let (Self::Failed(text) | Self::NotTried(text) | Self::Gone(text)) = self;
        text
    }
}

pub(super) fn of(definition: &Processor) -> Vec<Destination> {
    match definition {
        Processor::Alert(alert) => alert.notify.clone(),
        Processor::Webhook(webhook) => vec![Destination::Webhook(webhook.endpoint.clone())],
        _ => Vec::new(),
    }
}

/// Stays the same while the address does.
pub(super) fn digest(destination: &Destination) -> Arc<str> {
    let address = match destination {
        Destination::Xmpp(account) => format!("xmpp {account}"),
        Destination::Room(room) => format!("room {room}"),
        Destination::Webhook(endpoint) => format!("webhook {}", endpoint.url),
        _ => String::new(),
    };
    sha256_hex(&address)[..32].into()
}

/// What its owner may be shown.
pub(super) fn address(destination: &Destination) -> String {
    match destination {
        Destination::Xmpp(jid) | Destination::Room(jid) => jid.to_string(),
        Destination::Webhook(endpoint) => webhook::secrets::shown_url(endpoint),
        _ => String::new(),
    }
}

pub(super) fn saved<'a>(
    state: &'a State,
    processor: &ProcessorRecord,
    digest: &Arc<str>,
) -> Option<&'a Sending> {
    match state.saved_state(&processor.id, SavedStateKey::Destination(digest.clone()))? {
        SavedState::Sending(sending) => Some(sending),
        _ => None,
    }
}

pub(super) fn edit(
    tx: &mut Tx<'_>,
    processor: &ProcessorRecord,
    digest: &Arc<str>,
    change: impl FnOnce(&mut Sending),
) {
    let before = saved(&tx.state, processor, digest);
    let new = || Sending { sent: tx.state.head.pos, resumed: Some(tx.now), ..Sending::default() };
    let mut sending = before.cloned().unwrap_or_else(new);
    change(&mut sending);
    if before != Some(&sending) {
        let key = SavedStateKey::Destination(digest.clone());
        tx.put(Record::SavedState(processor.id.clone(), key, Arc::new(SavedState::Sending(sending))));
    }
}

/// Saves a change, and the outcome of an attempt if there was one.
pub(super) fn save(
    service: &Service,
    processor: &Arc<ProcessorRecord>,
    digest: &Arc<str>,
    outcome: Option<std::result::Result<(), Failure>>,
    change: impl Fn(&mut Sending) + Send + Sync + 'static,
) -> Pending<()> {
    let (processor, digest) = (processor.clone(), digest.clone());
    service.edit(&Account::of(&processor.owner), move |tx| {
        // What was sent counts even if the definition has changed meanwhile, as long as the destination stays.
        if saved(&tx.state, &processor, &digest).is_none() {
            Output::begin(tx, &processor)?;
        }
        let now = tx.now;
        edit(tx, &processor, &digest, |sending| {
            change(sending);
            match &outcome {
                Some(Ok(())) => {
                    (sending.last_success, sending.is_failing, sending.is_disabled) =
                        (Some(now), false, false)
                }
                Some(Err(failure)) => {
                    (sending.last_error, sending.is_failing) = (Some((now, failure.text().to_owned())), true);
                    sending.is_disabled |= matches!(failure, Failure::Gone(_));
                }
                None => {}
            }
        });
        Ok(())
    })
}

/// Refuses destinations that can never be reached from here.
pub(super) fn check(settings: &Settings, definition: &Processor) -> Result<()> {
    let all = of(definition);
    for (place, destination) in all.iter().enumerate() {
        if all[..place].iter().any(|earlier| digest(earlier) == digest(destination)) {
            return Err(ErrorKind::Invalid.because(format!("notify names {} twice", address(destination))));
        }
        match destination {
            Destination::Webhook(endpoint) => webhook::check(endpoint, &settings.webhook_allow)?,
            _ if settings.has_xmpp => {}
            _ => {
                let message = format!(
                    "notifying {} needs the XMPP link, and this store has none",
                    address(destination)
                );
                return Err(ErrorKind::Invalid.because(message));
            }
        }
    }
    Ok(())
}

/// At each declaration: new destinations begin now, and disabled ones get another chance.
pub(super) fn prepare(tx: &mut Tx<'_>, processor: &ProcessorRecord) {
    let digests = Vec::from_iter(of(&processor.definition).iter().map(digest));
    let state = tx.state.clone();
    for (key, saved) in state.saved_states(&processor.id) {
        // Taking somebody out and in again must not undo their `stop`.
        if let (SavedStateKey::Destination(digest), SavedState::Sending(sending)) = (key, saved)
            && !digests.contains(digest)
            && !sending.is_stopped
        {
            tx.remove(Key::SavedState(processor.id.clone(), key.clone()));
        }
    }
    digests.iter().for_each(|digest| edit(tx, processor, digest, |sending| sending.is_disabled = false));
}

pub(super) fn describe(state: &State, processor: &ProcessorRecord, info: &mut ProcessorInfo) {
    for destination in of(&processor.definition) {
        let sending = saved(state, processor, &digest(&destination)).cloned().unwrap_or_default();
        let mut status = DestinationStatus::default();
        status.address = address(&destination);
        status.state = match sending {
            Sending { is_stopped: true, .. } => DestinationState::Stopped,
            Sending { is_disabled: true, .. } => DestinationState::Disabled,
            Sending { is_failing: true, .. } => DestinationState::Failing,
            _ => DestinationState::Ok,
        };
        status.last_success = sending.last_success;
        (status.last_error_at, status.last_error) = sending.last_error.unzip();
        status.muted_until = sending.mutes.until(NodeId::ROOT, Time::now());
        status.testing = sending.test.is_some();
        info.destinations.push(status);
    }
}

pub(super) async fn count_backlogs(
    service: &Service,
    state: &State,
    processor: &ProcessorRecord,
    info: &mut ProcessorInfo,
) -> Result<()> {
    let target = processor.definition.destination().and_then(|to| state.catalog.named(to.as_str()));
    for (destination, status) in of(&processor.definition).iter().zip(&mut info.destinations) {
        let sent = saved(state, processor, &digest(destination)).map_or(0, |sending| sending.sent);
        status.backlog = match target {
            Some(target) if state.counters(target.id).last_pos > sent => {
                service.store().searcher().await?.count_items_after(&[target.id], sent, MAX_BACKLOG).await?
            }
            None if matches!(processor.definition, Processor::Webhook(_)) => info.lag,
            _ => 0,
        };
    }
    Ok(())
}
