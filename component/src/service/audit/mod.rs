//! The audit trail.
//!
//! A change is recorded in the transaction that makes it, so neither is ever there without the other. Reads and
//! refusals are too many for that, and go through the [`ReadLog`]. An entry holds nothing that a user wrote but
//! the names of nodes, accounts and processors.

mod query;
mod reads;

use std::time::Duration;

use ctxstore_schema::Time;
use ctxstore_schema::audit::{AuditEntry, Via};
use jid::BareJid;
use serde::Serialize;

pub(crate) use self::reads::ReadLog;
pub(super) use self::reads::keep_saving;
use super::{Actor, Settings, Tx};
use crate::model::{Catalog, Node};
use crate::store::{AuditRow, Write};

const DEFAULT_DAYS: u32 = 365;
const ACTIONS: [&str; 18] = [
    "affiliate",
    "approve",
    "configure",
    "create",
    "create_token",
    "delete",
    "delete_processor",
    "delete_range",
    "deny",
    "move",
    "purge",
    "put_processor",
    "read",
    "refused",
    "remove_account",
    "rename",
    "retract",
    "revoke_token",
];

/// Entries that began before this time are due to be deleted.
pub(super) fn kept_since(settings: &Settings, now: Time) -> Time {
    now.minus(Duration::from_secs(u64::from(settings.audit_days.unwrap_or(DEFAULT_DAYS)) * 24 * 3600))
}

/// What an entry says besides who, when and where.
pub(crate) struct Audited(AuditEntry);

impl Audited {
    pub fn new(action: &str) -> Self {
        debug_assert!(ACTIONS.contains(&action));
        Self(AuditEntry::new(Time::default(), action, Via::Database))
    }

    /// Names the account that it concerns.
    pub fn about(mut self, subject: &BareJid) -> Self {
        self.0.subject = Some(subject.clone());
        self
    }

    pub fn with(mut self, detail: &str, value: impl Serialize) -> Self {
        self.0.details.insert(detail.to_owned(), serde_json::json!(value));
        self
    }

    /// Without an actor, it was done directly on the database.
    pub(super) fn into_row(
        self,
        catalog: &Catalog,
        actor: Option<&Actor>,
        node: Option<&Node>,
        now: Time,
    ) -> AuditRow {
        let mut entry = self.0;
        entry.time = now;
        entry.node = node.map(|node| node.name.clone());
        if let Some(actor) = actor {
            entry.jid = Some(actor.jid().clone());
            entry.via = actor.via;
            entry.token = actor.token.as_ref().map(|token| token.info.id.clone());
        }
        let scopes = node.into_iter().flat_map(|node| catalog.ancestry(node));
        AuditRow::new(entry, scopes.map(|node| node.id).collect())
    }
}

impl Tx<'_> {
    /// Records what the actor did, on a node whose ancestors the catalog holds.
    pub fn audit(&mut self, actor: &Actor, node: Option<&Node>, what: Audited) {
        let row = what.into_row(&self.state.catalog, Some(actor), node, self.now);
        self.write(Write::Audit(Box::new(row)));
    }
}
