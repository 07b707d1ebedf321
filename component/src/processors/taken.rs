//! What a bridge has taken from a service that gives no versions, so that catching up brings back nothing that was
//! trimmed or retracted here.
//!
//! An item's version is the time when it was taken and a checksum of its payload. They are spread over many saved
//! states, by a hash of the id, so that one item rewrites little.

use std::collections::BTreeMap;

use ctxstore_schema::NewItem;
use sha2::{Digest, Sha256};

use super::output::Output;
use crate::model::{SavedState, SavedStateKey, Version};
use crate::service::Tx;

const PARTS: u64 = 256;
/// The oldest make way. With 10,000 items, a part holds about 40.
const MOST_IN_A_PART: usize = 80;

fn checksum(bytes: &[u8]) -> u64 {
    Sha256::digest(bytes).iter().take(8).fold(0, |sum, &byte| (sum << 8) | u64::from(byte))
}

/// Remembers the item. True if it had been taken before, with this payload.
pub(super) fn note(tx: &mut Tx<'_>, output: &Output, item: &NewItem) -> bool {
    let Some(id) = item.id.as_ref().map(|id| checksum(id.as_str().as_bytes())) else { return false };
    let Ok(part) = format!("taken-{}", id % PARTS).parse().map(SavedStateKey::Name) else { return false };
    let mut taken = match tx.state.saved_state(&output.processor.id, part.clone()) {
        Some(SavedState::Versions(taken)) => taken.clone(),
        _ => BTreeMap::new(),
    };
    let version = Version { published: tx.now, seq: checksum(item.content.as_deref().unwrap_or_default()) };
    if taken.insert(format!("{id:x}"), version).is_some_and(|before| before.seq == version.seq) {
        return true;
    }
    if taken.len() > MOST_IN_A_PART {
        let oldest = taken.values().min().copied();
        taken.retain(|_, version| Some(*version) != oldest);
    }
    output.remember(tx, part, SavedState::Versions(taken));
    false
}
