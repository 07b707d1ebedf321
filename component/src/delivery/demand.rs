//! Makes an open stream count as demand, so that on-demand producers on any instance hear of it.

use std::sync::Arc;

use crate::model::{Catalog, Key, Record, Watcher};
use crate::service::{Actor, Pending, Service, SubscriptionScope};

/// An open stream's place in the demand. It is written down only while some producer is on demand.
pub(super) struct StreamDemand {
    service: Service,
    watcher: Arc<Watcher>,
    recording: Option<Pending<()>>,
}

impl StreamDemand {
    pub fn new(service: &Service, actor: &Actor, scope: &SubscriptionScope) -> Self {
        let account = actor.account.clone();
        let options = scope.options.clone();
        let watcher = Watcher {
            id: rand::random(),
            instance: service.instance(),
            account,
            node: scope.top,
            options,
            admin_token: actor.admin_token.clone(),
        };
        let mut demand = Self { service: service.clone(), watcher: Arc::new(watcher), recording: None };
        demand.record(&service.state().catalog);
        demand
    }

    /// Writes the stream down if that is needed and not under way.
    pub fn record(&mut self, catalog: &Catalog) {
        let needed =
            catalog.directory.on_demand().next().is_some() && !catalog.directory.has_watcher(self.watcher.id);
        if needed && self.recording.as_ref().is_none_or(Pending::is_answered) {
            let watcher = self.watcher.clone();
            self.recording = Some(self.service.edit(&self.watcher.account, move |tx| {
                tx.put(Record::Watcher(watcher.clone()));
                Ok(())
            }));
        }
    }
}

impl Drop for StreamDemand {
    fn drop(&mut self) {
        let id = self.watcher.id;
        if self.recording.is_some() {
            drop(self.service.edit(&self.watcher.account, move |tx| {
                tx.remove(Key::Watcher(id));
                Ok(())
            }));
        }
    }
}
