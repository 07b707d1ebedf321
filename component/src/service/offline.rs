//! `purge_offline`: an account's items go when its last resource does.

use ctxstore_schema::batch::MAX_BATCH_ITEMS;
use jid::Jid;

use super::queue::Command;
use super::{Action, Actor, Audited, Result, Tx, delete, retention};
use crate::model::EventKind;
use crate::store::{ItemStore, Order, Range, Selection};

pub(super) struct PurgeOffline(pub Jid);

impl Command for PurgeOffline {
    type Output = ();

    async fn apply(&self, tx: &mut Tx<'_>) -> Result<()> {
        let actor = Actor::new(&self.0);
        let catalog = tx.state.catalog.clone();
        if !catalog.presence(&actor.account).is_empty() {
            return Ok(());
        }
        for node in catalog.privileged_nodes().filter(|node| node.config.purge_offline) {
            let all = tx.state.counters(node.id).items;
            if all == 0 || !tx.access().allows(&actor, node, Action::Publish) {
                continue;
            }
            let mut own = Selection::served(node, tx.state.counters(node.id), tx.now);
            own.publisher = Some(actor.jid().clone());
            let count = tx.database().await?.count_items(&own, Order::Publication, None).await?;
            if count == all {
                tx.audit(&actor, Some(node), Audited::new("purge").with("items", all).with("erase", false));
                retention::drop_all(tx, node.id);
                tx.announce(node.id, EventKind::Purged);
                continue;
            }
            // Where anyone may publish, leaving must not remove the items of others.
            for _ in 0..count.div_ceil(MAX_BATCH_ITEMS as u64) {
                let some = Range::oldest(MAX_BATCH_ITEMS as u64);
                let entries = tx.database().await?.items_in_order(&catalog, &own, some).await?;
                let ids = entries.iter().map(|entry| entry.item.id.clone()).collect();
                delete::retract(tx, &actor, node.name.clone(), ids).await?;
            }
        }
        Ok(())
    }
}
