//! Subscribers coming online and going away.

use ctxstore_schema::{SendLastItem, Show};
use jid::Jid;

use super::offline::PurgeOffline;
use super::tx::Tx;
use super::{Pending, Service, subscriptions};
use crate::model::{Account, Key, Presence, Record};

/// The most resources of one account that are remembered. The oldest makes way.
const MAX_RESOURCES: usize = 64;

impl Service {
    /// Notes that a resource is online, or with `None` that it (or, for a bare JID, every resource) has gone.
    pub fn set_presence(&self, jid: Jid, show: Option<Show>) -> Pending<()> {
        let account = Account::of(&jid);
        // A bare JID is also what a server answers a probe with, long after its account has left.
        let has_left =
            show.is_none() && (jid.is_full() || !self.state().catalog.presence(&account).is_empty());
        let purges =
            has_left && self.state().catalog.privileged_nodes().any(|node| node.config.purge_offline);
        let purge = purges.then(|| PurgeOffline(jid.clone()));
        let noted = self.edit(&account, move |tx| {
            match show {
                Some(show) => arrive(tx, &jid, show),
                None => depart(tx, &jid),
            }
            Ok(())
        });
        drop(purge.map(|purge| self.submit(&account, purge)));
        noted
    }

    /// Ends the subscriptions addressed to a JID that has turned out not to exist. Durable ones stay.
    pub fn forget_address(&self, jid: Jid) -> Pending<()> {
        self.edit(&Account::of(&jid), move |tx| {
            let account = Account::of(&jid);
            let catalog = tx.state.catalog.clone();
            let dead = catalog
                .subscriptions_of(&account)
                .filter(|held| held.jid == jid && held.options.durable.is_none());
            dead.for_each(|subscriber| subscriptions::end(tx, subscriber, true));
            Ok(())
        })
    }
}

fn arrive(tx: &mut Tx<'_>, jid: &Jid, show: Show) {
    let account = Account::of(jid);
    let catalog = tx.state.catalog.clone();
    let online = catalog.presence(&account);
    let before = online.iter().find(|presence| presence.jid == *jid);
    let is_stranger = tx.access().is_stranger((&account).into()) && catalog.subscription_count(&account) == 0;
    if is_stranger || before.is_some_and(|presence| presence.show == show) {
        return;
    }
    tx.put(Record::Presence(Presence { jid: jid.clone(), show }));
    if before.is_none() {
        if online.len() >= MAX_RESOURCES {
            tx.remove(Key::Presence(online[0].jid.clone()));
        }
        for subscriber in
            catalog.subscriptions_of(&account).filter(|held| held.jid.is_bare() || held.jid == *jid)
        {
            subscriptions::queue_last_item(tx, subscriber, jid, SendLastItem::OnSubAndPresence);
        }
    }
}

fn depart(tx: &mut Tx<'_>, jid: &Jid) {
    let account = Account::of(jid);
    let catalog = tx.state.catalog.clone();
    let has_gone = |resource: &Jid| jid.is_bare() || resource == jid;
    for presence in catalog.presence(&account).iter().filter(|presence| has_gone(&presence.jid)) {
        tx.remove(Key::Presence(presence.jid.clone()));
    }
    let none_left = tx.state.catalog.presence(&account).is_empty();
    for subscriber in catalog.subscriptions_of(&account).filter(|held| held.options.durable.is_none()) {
        let temporary = subscriber.options.until_offline
            || catalog.node(subscriber.node).is_some_and(|node| node.config.tempsub);
        if temporary && (has_gone(&subscriber.jid) || (subscriber.jid.is_bare() && none_left)) {
            subscriptions::end(tx, subscriber, true);
        }
    }
}
