//! The store's copies of rosters, and the XMPP hosts that let it read them (XEP-0356).

use std::collections::BTreeMap;
use std::sync::Arc;

use ctxstore_schema::Time;
use imbl::{OrdMap, OrdSet};
use serde::{Deserialize, Serialize};

use super::Account;

/// A host's leave to read its accounts' rosters. Their copies count only while it lasts.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Privilege {
    pub host: String,
    /// Whether it also tells when its accounts come and go.
    pub presence: bool,
    pub until: Time,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Roster {
    pub owner: Account,
    pub contacts: BTreeMap<Account, Contact>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Contact {
    /// Whether it may see the owner's presence.
    pub sees_presence: bool,
    pub groups: Vec<String>,
}

#[derive(Clone, Default)]
pub(crate) struct Rosters {
    pub privileges: OrdMap<String, Privilege>,
    by_owner: OrdMap<Account, Arc<Roster>>,
    /// Contact and owner.
    listed: OrdSet<(Account, Account)>,
}

impl Rosters {
    pub fn live_privileges(&self) -> impl Iterator<Item = &Privilege> {
        self.privileges.values().filter(|privilege| privilege.until > Time::now())
    }

    pub fn live_privilege(&self, host: &str) -> Option<&Privilege> {
        self.privileges.get(host).filter(|privilege| privilege.until > Time::now())
    }

    /// The account's roster, if the copy can be relied on.
    pub fn of(&self, owner: &Account) -> Option<&Arc<Roster>> {
        self.by_owner.get(owner).filter(|_| self.live_privilege(owner.domain()).is_some())
    }

    /// Everyone of whose roster there is a copy, reliable or not.
    pub fn owners(&self) -> impl Iterator<Item = &Account> {
        self.by_owner.keys()
    }

    /// Those who have the account in their roster, with its entry there.
    pub fn listing<'a>(&'a self, account: &'a Account) -> impl Iterator<Item = (&'a Account, &'a Contact)> {
        let pairs = self.listed.range((account.clone(), Account::default())..);
        let pairs = pairs.take_while(move |(contact, _)| contact == account);
        pairs.filter_map(move |(_, owner)| Some((owner, self.of(owner)?.contacts.get(account)?)))
    }

    pub(super) fn put(&mut self, roster: Arc<Roster>) {
        self.listed.extend(roster.contacts.keys().map(|contact| (contact.clone(), roster.owner.clone())));
        self.by_owner.insert(roster.owner.clone(), roster);
    }

    pub(super) fn remove(&mut self, owner: &Account) {
        for contact in self.by_owner.remove(owner).iter().flat_map(|roster| roster.contacts.keys()) {
            self.listed.remove(&(contact.clone(), owner.clone()));
        }
    }
}
