//! Accounts, their stored subscriptions and their presence.

use std::sync::Arc;

use ctxstore_schema::{Facet, NodeName, Show, SubscriptionOptions, Time, TokenAccess};
use jid::{BareJid, Jid};
use serde::{Deserialize, Serialize};

use super::{Cursor, NodeId};

/// A bare JID as a key that is cheap to clone.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct Account(Arc<str>);

impl Account {
    pub fn of(jid: &Jid) -> Self {
        Self(jid.as_str().split('/').next().unwrap_or_default().into())
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn domain(&self) -> &str {
        self.0.rsplit('@').next().unwrap_or_default()
    }

    pub fn jid(&self) -> Option<BareJid> {
        self.0.parse().ok()
    }
}

/// Whose rights count, before a token limits them.
#[derive(Clone, Copy)]
pub(crate) struct Principal<'a> {
    pub account: &'a Account,
    /// The hash of a token that gives an admin's rights for as long as it lasts.
    pub admin_token: Option<&'a str>,
}

impl<'a> From<&'a Account> for Principal<'a> {
    fn from(account: &'a Account) -> Self {
        Self { account, admin_token: None }
    }
}

pub(crate) type SubId = Arc<str>;

/// A stored subscription.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Subscriber {
    pub id: SubId,
    pub node: NodeId,
    pub facet: Facet,
    pub jid: Jid,
    pub account: Account,
    /// Whether it waits for an owner.
    pub pending: bool,
    /// Whether an owner let it in, which gives the right to read under the `authorize` model.
    pub approved: bool,
    pub created: Time,
    pub options: SubscriptionOptions,
    /// The event stream that holds a durable subscription. Without one, it is delivered over XMPP.
    pub stream: Option<u64>,
    /// Changes whenever a consumer takes a durable subscription over, which restarts its delivery.
    #[serde(rename = "taken")]
    pub takeovers: u64,
    /// Of a durable subscription, unless it was made in storage format 1.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub maker: Option<Maker>,
    /// The hash of the admin token that it was made with. It has an admin's rights while that token lasts.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub admin_token: Option<Arc<str>>,
}

/// The token with which a durable subscription was made, and its limits. All is default if there was none.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Maker {
    pub token: Option<Arc<str>>,
    pub subtree: Option<NodeName>,
    pub access: TokenAccess,
}

impl Subscriber {
    pub fn principal(&self) -> Principal<'_> {
        Principal { account: &self.account, admin_token: self.admin_token.as_deref() }
    }

    pub fn in_force(&self, now: Time) -> bool {
        !self.pending && self.options.expire.is_none_or(|end| end > now)
    }

    /// Whether its items come from a feed of its own, not from the plain fan-out.
    pub fn needs_feed(&self) -> bool {
        let options = &self.options;
        options.durable.is_some()
            || options.min_interval.is_some()
            || options.on_change
            || options.bundle_every.is_some()
    }
}

/// How far a durable subscriber has got.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Bookmark {
    /// The last cursor that the subscriber acknowledged.
    pub acknowledged: Cursor,
    pub acknowledged_at: Option<Time>,
    /// Where delivery resumes: further on, if only items that the filter refused have followed.
    pub resume: Cursor,
}

/// A resource that is online.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Presence {
    pub jid: Jid,
    pub show: Show,
}
