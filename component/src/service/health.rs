//! Whether the store can do its work, and what its operator should look at.

use std::sync::atomic::Ordering;

use ctxstore_schema::Time;

use super::{Actor, Result, Service, disk};
use crate::model::Account;

impl Service {
    /// Succeeds if the database answers, and would take a publish.
    pub async fn check_database(&self) -> Result<()> {
        self.store().reader().await?.head().await?;
        // Anyone may ask, so the writer is troubled only when it has failed. On Postgres its heartbeat finds that out.
        if self.0.cannot_write.load(Ordering::Relaxed) {
            self.edit(&Account::default(), |_| Ok(())).await?;
        }
        if self.is_disk_full() { Err(disk::full()) } else { Ok(()) }
    }

    /// Sentences for an admin. Others hear only what keeps them from publishing.
    pub fn health_warnings(&self, actor: &Actor) -> Vec<String> {
        if !self.access(&self.state().catalog).is_admin(actor.principal()) {
            return Vec::from_iter(
                self.is_disk_full().then(|| "The disk is full, and publishes are refused.".to_owned()),
            );
        }
        let backups = self.settings().backups.as_ref().and_then(|schedule| schedule.warning(Time::now()));
        [self.disk_warning(), backups, self.0.roles.warning()].into_iter().flatten().collect()
    }
}
