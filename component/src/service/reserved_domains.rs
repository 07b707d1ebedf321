//! The tokens of devices and of guests. Each has an account of its own and belongs to a node, whose owners manage it.

use std::collections::BTreeSet;
use std::sync::Arc;

use ctxstore_schema::NodeName;
use jid::BareJid;

use super::{Access, Action, Actor, ErrorKind, Result, Tx, tokens};
use crate::model::{Catalog, Node, NodeId, Token};

pub(super) struct ReservedDomain {
    /// No XMPP server has it, since RFC 2606 reserves it. So nobody can sign in there.
    pub name: &'static str,
    /// What users call one of its tokens.
    pub noun: &'static str,
    /// The node to which a token belongs, while it does.
    pub node_of: for<'a> fn(&'a Catalog, &Token) -> Option<&'a Arc<Node>>,
}

impl ReservedDomain {
    pub fn has(&self, jid: &BareJid) -> bool {
        jid.domain().as_str() == self.name
    }

    fn tokens<'a>(&self, catalog: &'a Catalog) -> impl Iterator<Item = (&'a Arc<Token>, &'a Arc<Node>)> {
        let tokens = catalog.tokens.values().filter(|token| self.has(&token.info.jid));
        tokens.filter_map(|token| Some((token, (self.node_of)(catalog, token)?)))
    }

    /// The tokens at or below a node whose own nodes the actor manages, oldest first.
    pub fn list<'a>(&self, access: Access<'a>, actor: &Actor, top: NodeId) -> Vec<&'a Arc<Token>> {
        let is_listed =
            |node: &Node| access.catalog.is_within(node, top) && access.allows(actor, node, Action::Manage);
        let listed = self.tokens(access.catalog).filter(|(_, node)| is_listed(node));
        let mut found: Vec<_> = listed.map(|(token, _)| token).collect();
        found.sort_by_key(|token| token.info.created);
        found
    }

    /// Revokes the tokens of exactly this node, or the one with this id, and returns their accounts.
    pub fn revoke(
        &self,
        tx: &mut Tx<'_>,
        actor: &Actor,
        name: &NodeName,
        id: Option<&str>,
    ) -> Result<BTreeSet<BareJid>> {
        let top = tx.access().open(actor, name, Action::Manage)?.0.id;
        let is_meant = |token: &Token| id.is_none_or(|id| token.info.id == id);
        let going = self.tokens(&tx.state.catalog).filter(|(token, node)| node.id == top && is_meant(token));
        let accounts: BTreeSet<_> = going.map(|(token, _)| token.info.jid.clone()).collect();
        if accounts.is_empty() {
            return Err(ErrorKind::NotFound.because(format!("{name} has no such {}", self.noun)));
        }
        tokens::revoke(tx, actor, |token| accounts.contains(&token.info.jid));
        Ok(accounts)
    }
}
