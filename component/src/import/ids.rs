//! Ids that depend only on what is imported, so that a second run adds nothing.
//!
//! Stores hold ids made here: changing how they are made would double every log that is imported again.

use std::collections::HashMap;

use ctxstore_schema::{Invalid, ItemId, NewItem, NodeName, Time};
use sha2::{Digest, Sha256};

fn short(hash: Sha256) -> u64 {
    hash.finalize().iter().take(8).fold(0, |number, &byte| (number << 8) | u64::from(byte))
}

fn fingerprint(item: &NewItem) -> u64 {
    let description = serde_json::to_vec(&(&item.attributes, &item.location)).unwrap_or_default();
    short(Sha256::new_with_prefix(description).chain_update(item.content.as_deref().unwrap_or_default()))
}

/// What must be known of the whole file before its first id is made.
#[derive(Default)]
pub(super) struct FirstPass {
    last: Option<Time>,
    rises: bool,
    falls: bool,
    timeless: Sha256,
}

impl FirstPass {
    pub fn observe(&mut self, item: &NewItem) {
        match item.time {
            _ if item.id.is_some() => {}
            Some(time) => {
                let last = self.last.replace(time).unwrap_or(time);
                self.rises |= time > last;
                self.falls |= time < last;
            }
            None => self.timeless.update(fingerprint(item).to_be_bytes()),
        }
    }

    pub fn finish(self) -> IdGenerator {
        let sorted = !(self.rises && self.falls);
        let file = short(self.timeless);
        IdGenerator { sorted, last: None, seen: HashMap::new(), file, timeless: 0 }
    }
}

#[derive(Clone)]
pub(super) struct IdGenerator {
    /// In a sorted file no time comes back, so only the rows of the current time are remembered.
    sorted: bool,
    last: Option<Time>,
    seen: HashMap<u64, u32>,
    file: u64,
    timeless: u64,
}

impl IdGenerator {
    /// The time and a hash of the values, numbered if the file has had the same row before. Without a
    /// time, equal values say nothing, so the id is the row's place in exactly this file.
    pub fn next(&mut self, node: &NodeName, item: &NewItem) -> Result<ItemId, Invalid> {
        let Some(time) = item.time else {
            self.timeless += 1;
            return format!("{:016x}-{}", self.file, self.timeless).parse();
        };
        if self.sorted && self.last.replace(time) != Some(time) {
            self.seen.clear();
        }
        let id = format!("{time}-{:012x}", fingerprint(item) >> 16);
        let repeats =
            self.seen.entry(short(Sha256::new_with_prefix(&id).chain_update(node.as_str()))).or_default();
        *repeats += 1;
        if *repeats == 1 { id.parse() } else { format!("{id}-{repeats}").parse() }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use ctxstore_schema::MediaType;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn ids(rows: &[(i64, u8)]) -> BTreeSet<ItemId> {
        let item = |&(time, value): &(i64, u8)| {
            NewItem::new(MediaType::text(), value.to_string()).with_time(Time::from_micros(time))
        };
        let items: Vec<_> = rows.iter().map(item).collect();
        let mut first_pass = FirstPass::default();
        items.iter().for_each(|item| first_pass.observe(item));
        let mut ids = first_pass.finish();
        items.iter().map(|item| ids.next(&"a".parse().unwrap(), item).unwrap()).collect()
    }

    #[test]
    fn ids_stay_as_they_were_released() {
        let made: Vec<_> = ids(&[(0, 21), (0, 21)]).iter().map(ItemId::to_string).collect();
        assert_eq!(
            made,
            ["1970-01-01T00:00:00.000000Z-e29f2bbe219e", "1970-01-01T00:00:00.000000Z-e29f2bbe219e-2"]
        );
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn every_row_stays_whatever_the_order_and_a_longer_log_only_adds(
            mut rows in prop::collection::vec((0..4i64, 0..3u8), 1..30),
        ) {
            let all = ids(&rows);
            prop_assert_eq!(all.len(), rows.len());
            prop_assert!(ids(&rows[..rows.len() / 2]).is_subset(&all));
            rows.sort();
            prop_assert_eq!(ids(&rows), all);
        }
    }
}
