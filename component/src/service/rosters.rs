//! Keeping the copies of rosters, which the XMPP frontend fetches.
//!
//! A host's privilege is a lease. It is renewed only from the moment at which a fetch of all its rosters began, so no
//! copy that counts is older than the lease.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use ctxstore_schema::{Affiliation, NodeConfig, Time};

use super::{ErrorKind, Pending, Result, Service, Tx, approvals};
use crate::model::{Account, Catalog, Key, Privilege, Record, Roster};

pub(crate) const PRIVILEGE_LEASE: Duration = Duration::from_secs(60);

impl Service {
    /// A host has announced that the store may read its rosters.
    pub fn grant_privilege(&self, host: String, presence: bool) -> Pending<()> {
        self.edit(&Account::default(), move |tx| {
            let until = match tx.state.catalog.rosters.live_privilege(&host) {
                Some(privilege) => privilege.until,
                None => {
                    forget_rosters(tx, &host);
                    tx.now.plus(PRIVILEGE_LEASE)
                }
            };
            tx.put(Record::Privilege(Privilege { host: host.clone(), presence, until }));
            Ok(())
        })
    }

    /// All of the host's rosters have been fetched or dropped since `began`.
    pub fn renew_privilege(&self, host: String, began: Time) -> Pending<()> {
        self.edit(&Account::default(), move |tx| {
            if let Some(privilege) = tx.state.catalog.rosters.privileges.get(&host).cloned() {
                let until = began.plus(PRIVILEGE_LEASE);
                tx.put(Record::Privilege(Privilege { until, ..privilege }));
            }
            Ok(())
        })
    }

    pub fn revoke_privilege(&self, host: String) -> Pending<()> {
        self.edit(&Account::default(), move |tx| {
            forget_rosters(tx, &host);
            tx.remove(Key::Privilege(host.clone()));
            Ok(())
        })
    }

    /// The accounts whose rosters decide who reads some node.
    pub fn roster_owners(&self) -> BTreeSet<Account> {
        let state = self.state();
        let access = self.access(&state.catalog);
        let nodes = state.catalog.privileged_nodes().filter(|node| node.config.access_model.needs_rosters());
        nodes.flat_map(|node| access.owners(node)).collect()
    }

    /// Ends the subscriptions of those whom it no longer lets in.
    pub fn set_roster(&self, roster: Arc<Roster>) -> Pending<()> {
        self.edit(&Account::default(), move |tx| {
            tx.put(Record::Roster(roster.clone()));
            let catalog = tx.state.catalog.clone();
            for node in catalog.privileged_nodes() {
                if tx.access().affiliation(&roster.owner, node) == Affiliation::Owner {
                    approvals::review(tx, node.id, None);
                }
            }
            Ok(())
        })
    }

    pub fn forget_roster(&self, owner: Account) -> Pending<()> {
        self.edit(&Account::default(), move |tx| {
            tx.remove(Key::Roster(owner.clone()));
            Ok(())
        })
    }
}

fn forget_rosters(tx: &mut Tx<'_>, host: &str) {
    let catalog = tx.state.catalog.clone();
    let owners = catalog.rosters.owners().filter(|owner| owner.domain() == host);
    owners.for_each(|owner| tx.remove(Key::Roster(owner.clone())));
}

/// Refuses a new setting that would not work without a privilege.
pub(super) fn check_privileges(catalog: &Catalog, before: &NodeConfig, after: &NodeConfig) -> Result<()> {
    let mut privileges = catalog.rosters.live_privileges().peekable();
    let (setting, needed) = if after.access_model != before.access_model
        && after.access_model.needs_rosters()
        && privileges.peek().is_none()
    {
        ("this access_model", "read rosters")
    } else if after.purge_offline && !before.purge_offline && !privileges.any(|privilege| privilege.presence)
    {
        ("purge_offline", "read rosters and see presence")
    } else {
        return Ok(());
    };
    Err(ErrorKind::InvalidConfig
        .because(format!("{setting} needs an XMPP server that lets the store {needed} (XEP-0356)")))
}
