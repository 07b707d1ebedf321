//! The operator's settings for the rules.

use std::num::NonZeroUsize;

use ctxstore_schema::NodeConfig;
use ipnet::IpNet;
use jid::BareJid;
use serde::Deserialize;

use super::BackupSchedule;
use crate::store::DiskLimits;

/// What the operator decides about the rules.
#[derive(Clone, Debug, Default)]
pub(crate) struct Settings {
    /// Accounts that may do everything.
    pub admins: Vec<BareJid>,
    /// The domains, in lower case, whose accounts may create nodes and use open ones. `None` is all:
    /// without an XMPP link, nobody has an identity that the operator did not give out.
    pub allowed_domains: Option<Vec<String>>,
    /// Further domains, or `*`, whose accounts may use open nodes but create none.
    pub reader_domains: Vec<String>,
    /// The accounts and domains that may create nodes at the root, beside the admins. `None` is the allowed domains.
    pub creators: Option<Vec<BareJid>>,
    /// The configuration of a new node.
    pub defaults: NodeConfig,
    pub limits: Limits,
    pub backups: Option<BackupSchedule>,
    /// How long the audit trail keeps an entry, if not as long as by default.
    pub audit_days: Option<u32>,
    /// Whether the store attaches to an MQTT broker.
    pub has_broker: bool,
    /// The networks that webhooks may reach although they are not public.
    pub webhook_allow: Vec<IpNet>,
    /// Where users reach the web UI, for links in messages. The server fills it in.
    pub base_url: String,
    /// Whether this instance has an XMPP link. The server fills it in.
    pub has_xmpp: bool,
}

/// Quotas.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Limits {
    pub nodes_per_account: u64,
    pub subscriptions_per_account: u64,
    pub bytes_per_node: u64,
    /// The bytes of the disk that new items and nodes may not take, if not as many as by default.
    pub disk_reserve: Option<u64>,
    /// The bytes that count as the database's disk, if that has more or cannot be seen.
    pub database_size: Option<u64>,
    /// Over HTTP. The limit on open files can lower both.
    pub connections: NonZeroUsize,
    pub connections_per_account: NonZeroUsize,
}

impl Limits {
    pub fn of_disk(&self) -> DiskLimits {
        DiskLimits { reserve: self.disk_reserve, database_size: self.database_size }
    }
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            nodes_per_account: 250_000,
            subscriptions_per_account: 50_000,
            bytes_per_node: 100 << 30,
            disk_reserve: None,
            database_size: None,
            connections: const { NonZeroUsize::new(50_000).unwrap() },
            connections_per_account: const { NonZeroUsize::new(20_000).unwrap() },
        }
    }
}
