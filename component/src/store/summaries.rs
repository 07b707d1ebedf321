//! The table `summaries`: what is left of readings after `keep_raw`.
//!
//! A row is a *block* of one attribute's summaries, for some hundred steps. Rows with an empty attribute list a day's
//! readings themselves, each as a [`Fingerprint`], so that none is counted twice.

use std::ops::Range;

use ctxstore_schema::Time;
use ctxstore_segment::Table;

use super::sql::{Cell, Row, Sql};
use super::{Connection, Result, StoreError};
use crate::model::{NodeId, Reading, Summary};

const STEPS_IN_A_BLOCK: i64 = 512;
const SECOND: i64 = 1_000_000;
const DAY: i64 = 86_400 * SECOND;
const COLUMNS: &str = "node, attribute, start, step, data";

/// Summaries of one attribute, in order, at most one for each step. All times are microseconds.
#[derive(Clone, Debug)]
pub(crate) struct SummaryBlock {
    pub node: NodeId,
    pub attribute: String,
    pub start: i64,
    pub step: i64,
    pub summaries: Vec<Summary>,
}

impl SummaryBlock {
    /// The start of the block that holds this time.
    pub fn start_for(time: i64, step: i64) -> i64 {
        time - time.rem_euclid(STEPS_IN_A_BLOCK * step)
    }

    fn to_table(&self) -> Table {
        let integers: [fn(&Summary) -> i64; 4] = [
            |summary| summary.count as i64,
            |summary| summary.first.time,
            |summary| summary.last.time - summary.first.time,
            |summary| summary.last.time - summary.first.time - summary.held,
        ];
        let floats: [fn(&Summary) -> f64; 8] = [
            |summary| summary.min,
            |summary| summary.max,
            |summary| without_noise(summary.sum),
            |summary| summary.first.value,
            |summary| summary.last.value,
            |summary| without_noise(summary.increase),
            |summary| summary.peak,
            |summary| without_noise(summary.integral),
        ];
        Table {
            integers: integers.map(|column| self.summaries.iter().map(column).collect()).into(),
            floats: floats.map(|column| self.summaries.iter().map(column).collect()).into(),
        }
    }

    fn of(row: &Row) -> Result<Self> {
        let table = table_of(row)?;
        let ([count, first_time, span, outages], [min, max, sum, first, last, increase, peak, integral]) =
            (table.integers.as_slice(), table.floats.as_slice())
        else {
            return Err(damaged(row, "it has other columns"));
        };
        let summary = |n: usize| Summary {
            count: count[n].unsigned_abs(),
            min: min[n],
            max: max[n],
            sum: sum[n],
            first: Reading { time: first_time[n], value: first[n] },
            last: Reading { time: first_time[n].wrapping_add(span[n]), value: last[n] },
            increase: increase[n],
            peak: peak[n],
            held: span[n].wrapping_sub(outages[n]),
            integral: integral[n],
        };
        Ok(Self {
            node: NodeId(row.int(0)?),
            attribute: row.text(1)?.to_owned(),
            start: row.int(2)?,
            step: row.int(3)?,
            summaries: (0..count.len()).map(summary).collect(),
        })
    }
}

/// Adding decimals leaves noise in the last digits, which would take more room than the number.
fn without_noise(number: f64) -> f64 {
    let rounded = (number * 1e6).round() / 1e6;
    if (rounded - number).abs() <= number.abs() * 1e-12 { rounded + 0.0 } else { number }
}

/// The second in which a reading was observed, and a hash of its id or 0.
pub(crate) type Fingerprint = (i64, i64);

/// The fingerprints of the readings of one day that have been summarised, in order.
#[derive(Clone, Debug)]
pub(crate) struct FingerprintBlock {
    pub node: NodeId,
    pub start: i64,
    pub fingerprints: Vec<Fingerprint>,
}

impl FingerprintBlock {
    /// The start of the block that holds this time.
    pub fn start_for(time: i64) -> i64 {
        time - time.rem_euclid(DAY)
    }

    fn of(row: &Row) -> Result<Self> {
        let table = table_of(row)?;
        let [seconds, hashes] = table.integers.as_slice() else {
            return Err(damaged(row, "it has other columns"));
        };
        let fingerprints = seconds.iter().copied().zip(hashes.iter().copied()).collect();
        Ok(Self { node: NodeId(row.int(0)?), start: row.int(2)?, fingerprints })
    }
}

fn table_of(row: &Row) -> Result<Table> {
    Table::decode(row.bytes_or_null(4)?.unwrap_or_default()).map_err(|error| damaged(row, error))
}

fn damaged(row: &Row, cause: impl std::fmt::Display) -> StoreError {
    let start = Time::from_micros(row.int(2).unwrap_or_default());
    StoreError::Damaged(format!(
        "the summaries of node {} from {start}: {cause}",
        row.int(0).unwrap_or_default()
    ))
}

impl Connection {
    fn select_blocks(&self, columns: &str, nodes: &[NodeId], times: &Range<i64>) -> Sql {
        self.sql(&format!("SELECT {columns} FROM summaries WHERE "))
            .any_of("node", nodes.iter().map(|node| node.0).collect())
            .bind(" AND stop > ", times.start)
            .bind(" AND start < ", times.end)
    }

    /// The blocks that reach into these times, of one attribute or of all.
    pub async fn summary_blocks(
        &mut self,
        nodes: &[NodeId],
        attribute: Option<&str>,
        times: &Range<i64>,
    ) -> Result<Vec<SummaryBlock>> {
        let select = self.select_blocks(COLUMNS, nodes, times).push(" AND attribute <> ''");
        self.fetch(select.bind_some(" AND attribute = ", attribute))
            .await?
            .iter()
            .map(SummaryBlock::of)
            .collect()
    }

    /// The summaries around these times: the last to begin before them, and the first to begin after them.
    pub async fn summaries_around(
        &mut self,
        node: NodeId,
        attribute: &str,
        times: &Range<i64>,
    ) -> Result<[Option<Summary>; 2]> {
        let mut near = Vec::new();
        for (outside, order) in [(i64::MIN..times.start, "start DESC"), (times.end..i64::MAX, "start")] {
            let select = self.select_blocks(COLUMNS, &[node], &outside).bind(" AND attribute = ", attribute);
            // A block at the edge may have none outside, and so may one of an earlier `summary_step`.
            for row in self.fetch(select.push(&format!(" ORDER BY {order} LIMIT 3"))).await? {
                near.extend(SummaryBlock::of(&row)?.summaries);
            }
        }
        let begins = |summary: &&Summary| summary.first.time;
        let before = near.iter().filter(|summary| summary.first.time < times.start).max_by_key(begins);
        let after = near.iter().filter(|summary| summary.first.time >= times.end).min_by_key(begins);
        Ok([before.copied(), after.copied()])
    }

    /// How many values the blocks that reach into these times cover. It changes whenever they do.
    pub async fn summarized_values(&mut self, nodes: &[NodeId], times: &Range<i64>) -> Result<i64> {
        let select = self.select_blocks("CAST(coalesce(sum(readings), 0) AS bigint)", nodes, times);
        self.fetch_one(select).await?.int(0)
    }

    /// The bytes of each node's blocks.
    pub(super) async fn summary_bytes(&mut self, nodes: &[NodeId]) -> Result<Vec<(NodeId, u64)>> {
        let select =
            self.select_blocks("node, CAST(sum(length(data) + 64) AS bigint)", nodes, &(i64::MIN..i64::MAX));
        let rows = self.fetch(select.push(" GROUP BY node")).await?;
        rows.iter().map(|row| Ok((NodeId(row.int(0)?), row.int(1)?.unsigned_abs()))).collect()
    }

    pub async fn fingerprint_blocks(
        &mut self,
        node: NodeId,
        times: &Range<i64>,
    ) -> Result<Vec<FingerprintBlock>> {
        let select = self.select_blocks(COLUMNS, &[node], times).push(" AND attribute = ''");
        self.fetch(select).await?.iter().map(FingerprintBlock::of).collect()
    }

    /// Replaces the block. An empty one is deleted.
    pub(super) async fn save_summaries(&mut self, block: &SummaryBlock) -> Result<()> {
        let readings = block.summaries.iter().map(|summary| summary.count).sum();
        let times = block.start..block.start + STEPS_IN_A_BLOCK * block.step;
        self.save_block((block.node, &block.attribute, block.step), times, readings, block.to_table()).await
    }

    /// Replaces the block. An empty one is deleted.
    pub(super) async fn save_fingerprints(&mut self, block: &FingerprintBlock) -> Result<()> {
        let (seconds, hashes) = block.fingerprints.iter().copied().unzip();
        let table = Table { integers: vec![seconds, hashes], floats: Vec::new() };
        let readings = block.fingerprints.len() as u64;
        self.save_block((block.node, "", SECOND), block.start..block.start + DAY, readings, table).await
    }

    async fn save_block(
        &mut self,
        (node, attribute, step): (NodeId, &str, i64),
        times: Range<i64>,
        readings: u64,
        table: Table,
    ) -> Result<()> {
        let delete = self
            .sql("DELETE FROM summaries")
            .bind(" WHERE node = ", node.0)
            .bind(" AND attribute = ", attribute);
        self.fetch(delete.bind(" AND start = ", times.start).bind(" AND step = ", step)).await?;
        if readings == 0 {
            return Ok(());
        }
        let data = table
            .encode()
            .map_err(|error| StoreError::Failed(format!("cannot encode summaries: {error}")))?;
        let row = [
            node.0.into(),
            attribute.into(),
            times.start.into(),
            step.into(),
            Cell::Bytes(Some(data.into())),
            times.end.into(),
            (readings as i64).into(),
        ];
        self.with_rows(&format!("INSERT INTO summaries ({COLUMNS}, stop, readings) {{rows}}"), vec![row])
            .await
            .map(drop)
    }

    pub(super) async fn delete_summaries(&mut self, node: NodeId) -> Result<()> {
        self.fetch(self.sql("DELETE FROM summaries").bind(" WHERE node = ", node.0)).await.map(drop)
    }
}
