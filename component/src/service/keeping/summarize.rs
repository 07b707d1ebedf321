//! Writing summaries, and removing them.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use ctxstore_schema::filter::index;

use super::fingerprints::{self, second_of};
use crate::model::{Entry, Holding, Node, NodeCounters, NodeId, Reading, Summary};
use crate::service::{Result, Tx};
use crate::store::{Connection, FingerprintBlock, SummaryBlock, Write};

/// Whether an item can give way to summaries. Text and pictures would be lost without anything in their place.
pub(super) fn is_reading(entry: &Entry) -> bool {
    let item = &entry.item;
    entry.blob.is_none()
        && item.content_type.as_ref().is_none_or(|media| media.is_textual())
        && item.attributes.values().any(|value| index::number(value).is_some())
}

/// Joins readings, in order of time, to the node's summaries. `step` is in microseconds.
pub(super) async fn add(
    tx: &mut Tx<'_>,
    node: &Node,
    step: i64,
    entries: &[Arc<Entry>],
    counters: &mut NodeCounters,
) -> Result<()> {
    let mut by_attribute: BTreeMap<&str, Vec<Reading>> = BTreeMap::new();
    for entry in entries {
        let time = entry.item.time.micros();
        counters.summarized_until = counters.summarized_until.max(Some(time + 1));
        for (name, value) in &entry.item.attributes {
            if let Some(value) = index::number(value) {
                by_attribute.entry(name).or_default().push(Reading { time, value });
            }
        }
    }
    let longest_gap = node.config.expect_every.map(|seconds| (seconds as i64).saturating_mul(1_000_000));
    for (attribute, readings) in by_attribute {
        let holding =
            Holding::new(readings.windows(2).map(|pair| pair[1].time - pair[0].time).collect(), longest_gap);
        let start_of = |reading: &Reading| SummaryBlock::start_for(reading.time, step);
        for together in readings.chunk_by(|a, b| start_of(a) == start_of(b)) {
            let start = start_of(&together[0]);
            let stored =
                tx.database().await?.summary_blocks(&[node.id], Some(attribute), &(start..start + 1)).await?;
            let empty = || SummaryBlock {
                node: node.id,
                attribute: attribute.to_owned(),
                start,
                step,
                summaries: Vec::new(),
            };
            let mut block = stored.into_iter().find(|block| block.step == step).unwrap_or_else(empty);
            join(&mut block, together, holding);
            tx.write(Write::Summaries(Box::new(block)));
        }
    }
    add_fingerprints(tx, node.id, entries).await
}

fn join(block: &mut SummaryBlock, readings: &[Reading], holding: Holding) {
    let step_of = |time: i64| time.div_euclid(block.step);
    for in_step in readings.chunk_by(|a, b| step_of(a.time) == step_of(b.time)) {
        let mut new = Summary::from(in_step[0]);
        in_step[1..].iter().for_each(|&reading| new.join(&reading.into(), holding));
        match block
            .summaries
            .binary_search_by_key(&step_of(new.first.time), |summary| step_of(summary.first.time))
        {
            Ok(place) => block.summaries[place].join(&new, holding),
            Err(place) => block.summaries.insert(place, new),
        }
    }
}

async fn add_fingerprints(tx: &mut Tx<'_>, node: NodeId, entries: &[Arc<Entry>]) -> Result<()> {
    let start_of = |entry: &Entry| FingerprintBlock::start_for(entry.item.time.micros());
    for together in entries.chunk_by(|a, b| start_of(a) == start_of(b)) {
        let start = start_of(&together[0]);
        let stored = tx.database().await?.fingerprint_blocks(node, &(start..start + 1)).await?.pop();
        let mut block = stored.unwrap_or(FingerprintBlock { node, start, fingerprints: Vec::new() });
        block.fingerprints.extend(together.iter().map(|entry| fingerprints::of(&entry.item)));
        block.fingerprints.sort();
        block.fingerprints.dedup();
        tx.write(Write::Fingerprints(Box::new(block)));
    }
    Ok(())
}

/// Removes all of a node's summaries.
pub(in crate::service) fn forget_summaries(tx: &mut Tx<'_>, node: NodeId) {
    let mut counters = tx.counters(node);
    if counters.summarized_until.take().is_some() {
        tx.write(Write::DeleteSummaries(node));
        tx.put_counters(node, counters);
    }
}

/// What removing a node's summaries in a range of time comes to.
#[derive(Default)]
pub(super) struct SummaryRemoval {
    /// How many readings those that lie wholly in the range stand for.
    pub readings: u64,
    /// The times of those that the range cuts through, which stay.
    pub cut: Vec<Range<i64>>,
    pub writes: Vec<Write>,
}

impl SummaryRemoval {
    pub async fn of(connection: &mut Connection, node: NodeId, times: &Range<i64>) -> Result<Self> {
        let mut removal = Self::default();
        // A reading counts in each of its attributes.
        let mut by_step = BTreeMap::new();
        for mut block in connection.summary_blocks(&[node], None, times).await? {
            let before = block.summaries.len();
            block.summaries.retain(|summary| {
                let own = summary.first.time..summary.last.time + 1;
                let goes = times.start <= own.start && own.end <= times.end;
                if goes {
                    let most: &mut u64 =
                        by_step.entry((block.step, own.start.div_euclid(block.step))).or_default();
                    *most = summary.count.max(*most);
                } else if own.start < times.end && times.start < own.end {
                    removal.cut.push(own);
                }
                !goes
            });
            removal
                .writes
                .extend((block.summaries.len() < before).then(|| Write::Summaries(Box::new(block))));
        }
        removal.readings = by_step.values().sum();
        if removal.readings == 0 {
            return Ok(removal);
        }
        let seconds = |times: &Range<i64>| second_of(times.start)..=second_of(times.end - 1);
        for mut block in connection.fingerprint_blocks(node, times).await? {
            let stays = |second: &i64| {
                !seconds(times).contains(second)
                    || removal.cut.iter().any(|cut| seconds(cut).contains(second))
            };
            block.fingerprints.retain(|(second, _)| stays(second));
            removal.writes.push(Write::Fingerprints(Box::new(block)));
        }
        Ok(removal)
    }
}
