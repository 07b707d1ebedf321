//! Makes it known when no instance holds a role, so that its work is not being done.

use std::time::Duration;

use parking_lot::Mutex;

use super::Service;
use crate::store::{LeaderRole, Result};

const TICK: Duration = Duration::from_secs(2);
/// A takeover leaves a role vacant for less than this many looks.
const PATIENCE: u32 = 3;

/// The roles that this instance would take, each with the number of looks in a row that found it vacant.
#[derive(Default)]
pub(super) struct Roles(Mutex<Vec<(LeaderRole, u32)>>);

impl Roles {
    pub fn expect(&self, role: LeaderRole) {
        let mut roles = self.0.lock();
        if roles.iter().all(|(known, _)| *known != role) {
            roles.push((role, 0));
        }
    }

    pub fn warning(&self) -> Option<String> {
        let roles = self.0.lock();
        let vacant: Vec<_> =
            roles.iter().filter(|(_, looks)| *looks >= PATIENCE).map(|(role, _)| role.name()).collect();
        (!vacant.is_empty()).then(|| format!("No instance is doing this work: {}.", vacant.join(", ")))
    }
}

pub(super) async fn watch(service: Service) {
    while service.store().is_shared() {
        tokio::time::sleep(TICK).await;
        if let Err(error) = look(&service).await {
            tracing::debug!("cannot see who holds the roles: {error}");
        }
    }
}

async fn look(service: &Service) -> Result<()> {
    let expected: Vec<_> = service.0.roles.0.lock().iter().map(|(role, _)| *role).collect();
    let vacant = service.store().reader().await?.vacant_roles(&expected).await?;
    for (role, looks) in service.0.roles.0.lock().iter_mut() {
        let name = role.name();
        let before = std::mem::replace(looks, 0);
        if vacant.contains(role) {
            *looks = before.saturating_add(1);
        } else if before >= PATIENCE {
            tracing::info!("an instance holds the role {name} again");
        }
        if *looks == PATIENCE {
            tracing::warn!(
                "no instance holds the role {name}. Check its link, and that Postgres has connections left"
            );
        }
        metrics::gauge!("ctxstore_role_vacant", "role" => name).set(u8::from(*looks >= PATIENCE));
    }
    Ok(())
}
