//! The `presence` and `roster` access models: the rosters of a node's owners say who reads it.

use ctxstore_schema::{AccessModel, Affiliation};

use super::{Access, Denial};
use crate::model::{Account, Contact, Node};

fn admits(node: &Node, contact: &Contact) -> bool {
    match node.config.access_model {
        AccessModel::Presence => contact.sees_presence,
        AccessModel::Roster => {
            contact.groups.iter().any(|group| node.config.roster_groups_allowed.contains(group))
        }
        _ => false,
    }
}

impl<'a> Access<'a> {
    pub(super) fn contact_denial(&self, account: &Account, node: &Node) -> Option<Denial> {
        let rosters = &self.catalog.rosters;
        let mut listing = rosters.listing(account);
        if listing.any(|(owner, contact)| {
            admits(node, contact) && self.affiliation(owner, node) == Affiliation::Owner
        }) {
            return None;
        }
        Some(if node.config.access_model == AccessModel::Presence {
            Denial::NoContact
        } else {
            Denial::NotInGroup
        })
    }

    /// Whether the roster of one of the node's owners is not at hand, so that a refusal may not last.
    pub(in crate::service) fn lacks_rosters(&self, node: &Node) -> bool {
        self.owners(node).iter().any(|owner| {
            // An owner of another server has no roster that we could ever read.
            self.is_local(owner.into()) && self.catalog.rosters.of(owner).is_none()
        })
    }

    /// Those whom a roster lets read the node, each with the owner of that roster.
    pub(in crate::service) fn admitted_contacts(&self, node: &Node) -> Vec<(&'a Account, &'a Account)> {
        if !node.config.access_model.needs_rosters() {
            return Vec::new();
        }
        let catalog = self.catalog;
        let mut found = Vec::new();
        for roster in self.owners(node).iter().filter_map(|owner| catalog.rosters.of(owner)) {
            let admitted = roster.contacts.iter().filter(|(_, contact)| admits(node, contact));
            found.extend(admitted.map(|(account, _)| (account, &roster.owner)));
        }
        found
    }
}
