//! Webhooks: as destinations of alerts, and as processors that forward items.

mod addresses;
mod client;
mod formats;
mod forwarder;
pub(super) mod secrets;

use std::time::Duration;

use ctxstore_schema::backoff::Backoff;
use ctxstore_schema::processor::{Destination, Endpoint};

use self::client::Client;
pub(super) use self::client::check;
pub(super) use self::forwarder::forward;
use super::alert::{Channel, Channels, Notice};
use super::destinations::Failure;
use crate::service::Service;

const RETRIES: Backoff = Backoff::new(Duration::from_secs(1), Duration::from_secs(300));

/// Sends alerts to webhooks.
pub(super) struct Webhooks(Service);

impl Webhooks {
    pub fn new(service: &Service) -> Self {
        Self(service.clone())
    }
}

impl Channels for Webhooks {
    type Channel = Client;

    fn open(&self, destination: &Destination) -> Option<Client> {
        let Destination::Webhook(endpoint) = destination else { return None };
        Some(client_for(&self.0, endpoint))
    }
}

fn client_for(service: &Service, endpoint: &Endpoint) -> Client {
    Client::new(endpoint.clone(), service.settings().webhook_allow.clone())
}

impl Channel for Client {
    async fn send(&mut self, notice: &Notice) -> Result<(), Failure> {
        let outcome = self.post(notice).await;
        self.hang_up();
        outcome
    }
}
