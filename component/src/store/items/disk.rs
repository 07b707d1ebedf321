//! How much room items take in the database.

use std::collections::HashMap;

use super::MIN_SEALED_ITEMS;
use crate::model::{NodeId, State};
use crate::store::{Connection, Result, Store};

/// About what a row takes with its indexes and terms, beside its accounted bytes.
const ROW_OVERHEAD: u64 = 300;
/// The same for a segment, beside its summary and data.
const SEGMENT_OVERHEAD: u64 = 200;

impl Store {
    /// About how many bytes the items of each node take. Neither database tells the size of a row, so those are
    /// estimated.
    pub async fn disk_bytes(&self, state: &State, nodes: &[NodeId]) -> Result<Vec<u64>> {
        let mut sealed = HashMap::new();
        // A node that has never had more has no segment.
        let large: Vec<_> = nodes
            .iter()
            .filter(|&&node| state.counters(node).last_seq > MIN_SEALED_ITEMS)
            .map(|node| node.0)
            .collect();
        if !large.is_empty() {
            let mut reader = self.reader().await?;
            let sums =
                ["size", "items", "weight"].map(|column| format!("CAST(sum({column}) AS bigint)")).join(", ");
            let select = reader.sql(&format!("SELECT node, count(*), {sums} FROM segments WHERE "));
            for row in reader.fetch(select.any_of("node", large).push(" GROUP BY node")).await? {
                let sums = [row.int(1)?, row.int(2)?, row.int(3)?, row.int(4)?].map(i64::unsigned_abs);
                sealed.insert(NodeId(row.int(0)?), sums);
            }
        }
        let mut summarized = nodes.to_vec();
        summarized.retain(|&node| state.counters(node).summarized_until.is_some());
        let summaries: HashMap<_, _> = match summarized.is_empty() {
            true => HashMap::new(),
            false => self.reader().await?.summary_bytes(&summarized).await?.into_iter().collect(),
        };
        let bytes = |node: &NodeId| {
            let [segments, size, items, accounted_bytes] = sealed.get(node).copied().unwrap_or_default();
            let counters = state.counters(*node);
            let rows = counters.items.saturating_sub(items) * ROW_OVERHEAD
                + counters.bytes.saturating_sub(accounted_bytes);
            rows + size + segments * SEGMENT_OVERHEAD + summaries.get(node).unwrap_or(&0)
        };
        Ok(nodes.iter().map(bytes).collect())
    }
}

impl Connection {
    /// How many items are sealed, in a store of format 2 or later.
    pub(in crate::store) async fn sealed_item_count(&mut self) -> Result<u64> {
        let select = self.sql("SELECT CAST(coalesce(sum(items), 0) AS bigint) FROM segments");
        Ok(self.fetch_one(select).await?.int(0)?.unsigned_abs())
    }
}
