//! The identity behind a request.

use std::sync::Arc;

use jid::{BareJid, Jid};

use crate::model::{Account, Token};

/// Who is asking. Cheap to clone.
#[derive(Clone, Debug)]
pub(crate) struct Actor {
    pub account: Account,
    bare: Arc<BareJid>,
    /// The token that the request came with, which may limit it and may be revoked.
    pub token: Option<Arc<Token>>,
}

impl Actor {
    /// Somebody whom an XMPP server vouches for.
    pub fn new(jid: &Jid) -> Self {
        Self { account: Account::of(jid), bare: Arc::new(jid.to_bare()), token: None }
    }

    pub(super) fn with_token(token: Arc<Token>) -> Self {
        Self { token: Some(token.clone()), ..Self::new(&token.info.jid) }
    }

    pub fn jid(&self) -> &BareJid {
        &self.bare
    }
}
