//! Visitors from the reader domains, and who may create nodes at the root.

use ctxstore_schema::AccessModel;

use super::{Access, Action};
use crate::model::{Account, Node, Principal};
use crate::service::shares;

impl Access<'_> {
    /// Whether an account of another domain is treated here like one of ours. A visitor creates no nodes, asks for no
    /// approval, and gets nowhere in a private collection. The guest of a shared link is of no domain, not even `*`.
    pub(super) fn admits_visitor(&self, account: &Account, node: &Node, action: Action) -> bool {
        let is_public = match action {
            Action::Read => node.config.access_model != AccessModel::Authorize,
            _ => !node.is_collection(),
        };
        is_public
            && !shares::is_guest_account(account)
            && self.settings.reader_domains.iter().any(|domain| domain == "*" || domain == account.domain())
            && self.catalog.private_collection(node).is_none()
    }

    /// Whether the account is of another domain, and has been given no right anywhere.
    pub fn is_stranger(&self, who: Principal<'_>) -> bool {
        !self.is_local(who) && self.catalog.affiliated_nodes(who.account).next().is_none()
    }

    /// Whether the list of creators keeps the account from creating a node here. A collection that nobody owns is like
    /// the root.
    pub(in crate::service) fn is_no_creator(&self, who: Principal<'_>, parent: Option<&Node>) -> bool {
        let Some(creators) = &self.settings.creators else { return false };
        let names = [who.account.as_str(), who.account.domain()];
        !creators.iter().any(|creator| names.contains(&creator.as_str()))
            && !self.is_admin(who)
            && parent.is_none_or(|parent| {
                self.owners(parent).is_empty()
                    && !super::grants(self.affiliation(who.account, parent)).contains(&Action::Publish)
            })
    }
}
