//! Chooses the index for a search, without statistics.
//!
//! Walking by time is best when many items match, and the terms are best when few do. So the two take turns: the
//! chooser counts terms up to a limit, and if every lookup has more, the scan walks some rows by time before the
//! chooser tries a higher limit. A search thus costs a small multiple of what the better index would have.

use super::candidates::count_terms;
use super::plan::{Lookup, is_in_time_order};
use super::{Budget, TimeRange};
use crate::store::{Result, Store};

const FIRST_PROBE: usize = 2048;
/// For this many terms that a probe counted in vain, one row is walked before the next.
const TERMS_PER_ROW: usize = 8;

pub(super) struct IndexChooser {
    lookups: Vec<Lookup>,
    chosen: Option<Lookup>,
    probe_limit: usize,
    rows_until_probe: usize,
}

impl IndexChooser {
    pub fn between(lookups: Vec<Lookup>) -> Self {
        Self { lookups, chosen: None, probe_limit: FIRST_PROBE, rows_until_probe: 0 }
    }

    pub fn fixed(lookup: Lookup) -> Self {
        Self { chosen: Some(lookup), ..Self::between(Vec::new()) }
    }

    pub fn chosen(&self) -> Option<&Lookup> {
        self.chosen.as_ref()
    }

    /// How many rows may be walked before the next probe, if one is to come.
    pub fn allowance(&self) -> Option<usize> {
        (self.chosen.is_none() && !self.lookups.is_empty()).then_some(self.rows_until_probe)
    }

    pub fn walked(&mut self, rows: usize) {
        self.rows_until_probe = self.rows_until_probe.saturating_sub(rows);
    }

    /// If it is the terms' turn, chooses the lookup with the fewest, provided it has few enough.
    pub async fn probe(&mut self, store: &Store, time_range: &TimeRange, budget: &Budget) -> Result<()> {
        if self.allowance() != Some(0) {
            return Ok(());
        }
        if let [only] = self.lookups.as_slice()
            && is_in_time_order(only)
            && self.probe_limit > FIRST_PROBE
        {
            // Only as much of it is read as the page takes, so its size does not matter.
            self.chosen = Some(only.clone());
            return Ok(());
        }
        let mut fewest = self.probe_limit as i64;
        for lookup in &self.lookups {
            let rows = store.search_rows(budget, |sql| count_terms(sql, lookup, time_range, fewest)).await?;
            let count = rows.first().map_or(Ok(0), |row| row.int(0))?;
            if count < fewest {
                fewest = count;
                self.chosen = Some(lookup.clone());
            }
        }
        self.rows_until_probe = self.probe_limit / TERMS_PER_ROW;
        self.probe_limit *= if self.probe_limit == FIRST_PROBE { 16 } else { 4 };
        Ok(())
    }
}
