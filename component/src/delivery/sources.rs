//! The calls to one producer: changes of demand, requests for fresh values, and messages.

use std::sync::Arc;

use ctxstore_schema::directory::{Call, Demand};

use super::Delivery;
use super::hub::{Address, MailboxHandle};
use crate::model::{EventKind, Listing};
use crate::service::{Actor, ErrorKind, Result, Service, demand_on};

pub(crate) struct ProducerCalls {
    service: Service,
    /// Whose token the stream lasts with.
    actor: Option<Actor>,
    listing: Arc<Listing>,
    handle: MailboxHandle,
    sent_demand: Option<Vec<Demand>>,
}

impl Delivery {
    /// The calls to the actor's directory entry of this name. For an on-demand one, the first is the demand.
    pub async fn calls(&self, actor: &Actor, name: &str) -> Result<ProducerCalls> {
        let state = self.service.view().await?;
        let access = self.service.access(&state.catalog);
        Ok(ProducerCalls::new(self, Some(actor.clone()), access.own_listing(actor, name)?))
    }
}

impl ProducerCalls {
    pub(super) fn new(delivery: &Delivery, actor: Option<Actor>, listing: &Arc<Listing>) -> Self {
        let handle = MailboxHandle::new(&delivery.hub, Address::Listing(listing.id.clone()));
        Self { service: delivery.service.clone(), actor, listing: listing.clone(), handle, sent_demand: None }
    }

    pub(super) fn entry_name(&self) -> &str {
        &self.listing.name
    }

    /// Waits for the next call. It fails once the entry or the token is gone. Cancel safe.
    pub async fn next(&mut self) -> Result<Call> {
        loop {
            if let Some(call) = self.try_next()? {
                return Ok(call);
            }
            self.handle.mailbox.notify.notified().await;
        }
    }

    fn try_next(&mut self) -> Result<Option<Call>> {
        let state = self.service.state();
        let access = self.service.access(&state.catalog);
        self.actor.as_ref().map_or(Ok(()), |actor| access.check_token(actor))?;
        let listing = state.catalog.directory.listing(&self.listing.id);
        let listing = listing.ok_or_else(|| {
            ErrorKind::NotFound.because("the entry has been removed, or its lease has lapsed")
        })?;
        let demand = demand_on(access, listing);
        if listing.entry.on_demand && self.sent_demand.as_ref() != Some(&demand) {
            self.sent_demand = Some(demand.clone());
            return Ok(Some(Call::Demand { demand }));
        }
        let mut waiting = self.handle.mailbox.open();
        // Calls are only ever live, so there is nothing to catch up with.
        waiting.overflowed = false;
        Ok(waiting.take().and_then(|events| match &events.first()?.kind {
            EventKind::Call { call, .. } => Some(call.clone()),
            _ => None,
        }))
    }
}
