//! The identity behind a request.

use std::sync::Arc;

use ctxstore_schema::audit::Via;
use jid::{BareJid, Jid};

use crate::model::{Account, Principal, ProcessorRecord, Subscriber, Token};

/// Who is asking. Cheap to clone.
#[derive(Clone, Debug)]
pub(crate) struct Actor {
    pub account: Account,
    bare: Arc<BareJid>,
    /// The token that the request came with, which may limit it and may be revoked.
    pub token: Option<Arc<Token>>,
    /// See [`Principal::admin_token`].
    pub admin_token: Option<Arc<str>>,
    pub via: Via,
}

impl Actor {
    /// Somebody whom an XMPP server vouches for.
    pub fn new(jid: &Jid) -> Self {
        Self {
            account: Account::of(jid),
            bare: Arc::new(jid.to_bare()),
            token: None,
            admin_token: None,
            via: Via::Xmpp,
        }
    }

    pub(super) fn with_token(token: Arc<Token>) -> Self {
        let admin_token = token.info.admin.then(|| token.hash.clone());
        Self { token: Some(token.clone()), admin_token, via: Via::Http, ..Self::new(&token.info.jid) }
    }

    /// The holder of a stored subscription.
    pub fn of_subscriber(subscriber: &Subscriber) -> Self {
        Self { admin_token: subscriber.admin_token.clone(), ..Self::new(&subscriber.jid) }
    }

    /// The owner of a processor, as whom it runs.
    pub fn of_processor(processor: &ProcessorRecord) -> Self {
        Self {
            admin_token: processor.admin_token.clone(),
            via: Via::Processor,
            ..Self::new(&processor.owner)
        }
    }

    pub fn via(self, via: Via) -> Self {
        Self { via, ..self }
    }

    pub fn jid(&self) -> &BareJid {
        &self.bare
    }

    pub fn principal(&self) -> Principal<'_> {
        Principal { account: &self.account, admin_token: self.admin_token.as_deref() }
    }
}
