//! Telling that a reading has been summarised already, so that importing a file again adds nothing.
//!
//! Its id is gone, and a fingerprint stands in: its second, and 16 bits of a hash of the id. The hash is left out for
//! an id that the store or an SDK made from the clock, since it would take more room than the reading did.

use std::collections::HashMap;
use std::collections::hash_map::Entry;

use ctxstore_schema::{Item, ItemId, Receipt, Time, TimeWarning};

use crate::model::{Node, NodeCounters, NodeId};
use crate::service::{Draft, Result, Tx};
use crate::store::{Fingerprint, FingerprintBlock};

const NO_HASH: i64 = 0;

pub(super) fn second_of(micros: i64) -> i64 {
    micros.div_euclid(1_000_000)
}

/// FNV-1a, folded. It is part of the storage format.
fn hash(id: &ItemId) -> i64 {
    let hash = id
        .as_str()
        .bytes()
        .fold(0x811c_9dc5_u32, |hash, byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193));
    1 + i64::from((hash ^ hash >> 16) & 0xffff)
}

fn begins_with_time(id: &ItemId) -> bool {
    matches!(id.as_str().as_bytes(), [_, _, _, _, b'-', _, _, b'-', _, _, b'T', ..])
}

pub(super) fn of(item: &Item) -> Fingerprint {
    let was_live = item.published.since(item.time) <= TimeWarning::AHEAD;
    let is_generated = || Time::recognize(item.id.as_str()).is_some_and(|stamp| stamp >= item.published);
    let is_from_clock = begins_with_time(&item.id) && (was_live || is_generated());
    (second_of(item.time.micros()), if is_from_clock { NO_HASH } else { hash(&item.id) })
}

/// The fingerprints that one command has read, by node and block.
#[derive(Default)]
pub(in crate::service) struct Repeats(HashMap<(NodeId, i64), Vec<Fingerprint>>);

impl Repeats {
    /// The receipt for a draft that repeats a summarised reading. Its `seq` is not known any more, and is 0.
    pub async fn receipt_for(
        &mut self,
        tx: &mut Tx<'_>,
        node: &Node,
        counters: &NodeCounters,
        draft: &Draft,
    ) -> Result<Option<Receipt>> {
        let (Some(until), Some(id)) = (counters.summarized_until, &draft.item.id) else { return Ok(None) };
        let Some(time) = draft.time().filter(|time| time.micros() < until) else { return Ok(None) };
        let start = FingerprintBlock::start_for(time.micros());
        let known = match self.0.entry((node.id, start)) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(unknown) => {
                let block =
                    tx.database().await?.fingerprint_blocks(node.id, &(start..start + 1)).await?.pop();
                unknown.insert(block.map(|block| block.fingerprints).unwrap_or_default())
            }
        };
        let has = |hash| known.binary_search(&(second_of(time.micros()), hash)).is_ok();
        let is_known = has(hash(id)) || (begins_with_time(id) && has(NO_HASH));
        if !is_known || tx.row(node.id, id).await?.is_some() {
            return Ok(None);
        }
        let mut receipt = Receipt::new(node.name.clone(), id.clone(), 0, time);
        receipt.duplicate = true;
        Ok(Some(receipt))
    }
}
