//! Removing a processor's records. Running processors is the business of `processors`.

use std::sync::Arc;

use ctxstore_schema::processor::{Destination, Processor};
use jid::BareJid;

use super::tx::Tx;
use super::{Actor, Audited};
use crate::model::{Key, ProcessorRecord, Record, SavedStateKey};

/// Removes a processor. Its output stays.
pub(crate) fn delete(tx: &mut Tx<'_>, actor: &Actor, processor: &ProcessorRecord) {
    audit(tx, actor, "delete_processor", processor);
    forget(tx, processor);
}

/// Takes an account out of everyone's alerts, so that a new account of its name is not told.
pub(super) fn stop_notifying(tx: &mut Tx<'_>, actor: &Actor, account: &BareJid) {
    let leaving = Destination::Xmpp(account.clone());
    for before in tx.state.catalog.clone().processors.values() {
        let Processor::Alert(alert) = &before.definition else { continue };
        if alert.notify.contains(&leaving) {
            let mut alert = alert.clone();
            alert.notify.retain(|destination| *destination != leaving);
            let processor =
                ProcessorRecord { definition: Processor::Alert(alert), ..ProcessorRecord::clone(before) };
            audit(tx, actor, "put_processor", &processor);
            tx.put(Record::Processor(Arc::new(processor)));
        }
    }
}

/// The entry goes into the trail of the source, whose owners it concerns.
pub(crate) fn audit(tx: &mut Tx<'_>, actor: &Actor, action: &str, processor: &ProcessorRecord) {
    let source = processor.definition.source().and_then(|name| tx.state.catalog.resolve(name.as_str()));
    let source = source.map(|(node, _)| node.clone());
    tx.audit(
        actor,
        source.as_deref(),
        Audited::new(action).about(&processor.owner).with("processor", &processor.name),
    );
}

pub(crate) fn forget(tx: &mut Tx<'_>, processor: &ProcessorRecord) {
    forget_saved_states(tx, processor, |_| true);
    tx.remove(Key::Bookmark(processor.id.clone()));
    tx.remove(Key::Processor(processor.id.clone()));
}

pub(crate) fn forget_saved_states(
    tx: &mut Tx<'_>,
    processor: &ProcessorRecord,
    which: impl Fn(&SavedStateKey) -> bool,
) {
    let keys: Vec<_> =
        tx.state.saved_states(&processor.id).map(|(key, _)| key.clone()).filter(which).collect();
    keys.into_iter().for_each(|key| tx.remove(Key::SavedState(processor.id.clone(), key)));
}
