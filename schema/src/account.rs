use jid::BareJid;
use serde::{Deserialize, Serialize};

use crate::{AffiliationEntry, NodeName, Subscription, TokenInfo};

/// Everything that the store holds for an account.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct AccountInfo {
    /// The account.
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub jid: BareJid,
    /// Whether the configuration names it as an admin.
    pub admin: bool,
    /// Its tokens and sessions, and those that they made for other accounts.
    pub tokens: Vec<TokenInfo>,
    /// Its entries in access lists.
    pub affiliations: Vec<AffiliationEntry>,
    /// Its stored subscriptions.
    pub subscriptions: Vec<Subscription>,
    /// The names of its processors.
    pub processors: Vec<String>,
    /// The names of its entries in the directory.
    pub directory_entries: Vec<String>,
    /// The topmost nodes that no other account owns.
    pub sole_owner_of: Vec<NodeName>,
}

impl AccountInfo {
    /// An account that holds nothing.
    pub fn new(jid: BareJid) -> Self {
        Self {
            jid,
            admin: false,
            tokens: Vec::new(),
            affiliations: Vec::new(),
            subscriptions: Vec::new(),
            processors: Vec::new(),
            directory_entries: Vec::new(),
            sole_owner_of: Vec::new(),
        }
    }
}

/// What removing an account did. In JSON the account's fields stand beside the others.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct AccountRemoval {
    /// What the account held, all of which is gone.
    #[serde(flatten)]
    pub account: AccountInfo,
    /// Who now owns the nodes in `sole_owner_of`.
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub handed_to: BareJid,
    /// What is left to do, for people.
    pub warnings: Vec<String>,
}

impl AccountRemoval {
    /// A removal without warnings.
    pub fn new(account: AccountInfo, handed_to: BareJid) -> Self {
        Self { account, handed_to, warnings: Vec::new() }
    }
}
