use jid::BareJid;
use serde::{Deserialize, Serialize};

use crate::{NodeName, Time};

/// How much of its account's rights a token carries.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum TokenAccess {
    /// All of them.
    #[default]
    Full,
    /// Reading, searching and subscribing.
    Read,
    /// Publishing, and creating the nodes for it.
    Publish,
}

/// A token to create.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct NewToken {
    /// Whose it is. Default: the caller's. Only an admin may name another account.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>))]
    pub jid: Option<BareJid>,
    /// What it is for.
    pub label: Option<String>,
    /// The node, with its descendants, that it is limited to.
    pub subtree: Option<NodeName>,
    /// What it may do.
    pub access: TokenAccess,
    /// When it stops working.
    pub expires: Option<Time>,
    /// Gives it an admin's rights. Only a token that is made directly on the database can have them.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub admin: bool,
}

/// A token without its secret.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct TokenInfo {
    /// Names it in listings and for revoking.
    pub id: String,
    /// Whose it is.
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub jid: BareJid,
    /// What it is for.
    pub label: Option<String>,
    /// The node, with its descendants, that it is limited to.
    pub subtree: Option<NodeName>,
    /// What it may do.
    pub access: TokenAccess,
    /// When it was made.
    pub created: Time,
    /// When it stops working.
    pub expires: Option<Time>,
    /// Whether it has an admin's rights, whatever its account has.
    #[serde(default)]
    pub admin: bool,
    /// The id of the token that made it. It ends when that one expires or is revoked.
    #[serde(default)]
    pub made_by: Option<String>,
}

impl TokenInfo {
    /// The token that `request` describes, for this account.
    pub fn new(id: String, jid: BareJid, request: NewToken, created: Time) -> Self {
        let NewToken { label, subtree, access, expires, admin, .. } = request;
        Self { id, jid, label, subtree, access, created, expires, admin, made_by: None }
    }
}
