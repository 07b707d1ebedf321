//! Reads one attribute of a question's leaves, and adds it up.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::ControlFlow;
use std::time::Duration;

use ctxstore_schema::query::{MAX_BUCKETS, Series, SeriesList, Statistic};
use ctxstore_schema::{NodeName, Time, span};

use super::Question;
use super::figures::Buckets;
use super::sequence::{Oddities, Sequence};
use crate::model::{NodeId, Summary};
use crate::service::search::grid::{Grid, micros_of};
use crate::service::search::in_order::{InOrder, Run};
use crate::service::{ErrorKind, Result, words};
use crate::store::{ItemSearch, Points};

/// In all series of one answer.
const MAX_BUCKETS_IN_ALL: usize = 200_000;
/// Percentiles hold every number in memory.
const MAX_RANKED_NUMBERS: u64 = 20_000_000;

pub(super) struct Gathering<'a> {
    question: &'a Question<'a>,
    grid: &'a Grid,
    attribute: &'a str,
    /// By leaf, or all under the root's id.
    series: BTreeMap<NodeId, Buckets<'a>>,
    bucket_count: usize,
    number_count: u64,
    sequences: BTreeMap<NodeId, Sequence>,
    /// Those that gave a number.
    pub nodes: BTreeSet<NodeId>,
    warnings: Vec<String>,
}

impl<'a> Gathering<'a> {
    pub async fn of(question: &'a Question<'a>, grid: &'a Grid, attribute: &'a str) -> Result<Self> {
        let mut gathering = Self {
            question,
            grid,
            attribute,
            series: BTreeMap::new(),
            bucket_count: 0,
            number_count: 0,
            sequences: BTreeMap::new(),
            nodes: BTreeSet::new(),
            warnings: Vec::new(),
        };
        let summaries = gathering.add_summaries().await?;
        let needs_order = gathering.holds() || gathering.wants(&[Statistic::Increase]);
        if needs_order {
            gathering.begin_sequences(summaries).await?;
        }
        let Question { service, scope, time_range, criteria, budget, .. } = *question;
        let mut in_order = InOrder::default();
        let add = |points: Points<'_>| {
            gathering.add_points(points);
            if needs_order {
                in_order.add(points, |run| gathering.add_run(run));
            }
            if gathering.check_size(0).is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        };
        service.store().points(scope, time_range, attribute, criteria.filter, budget, add).await?;
        in_order.finish(|run| gathering.add_run(run));
        gathering.finish_sequences();
        Ok(gathering)
    }

    fn wants(&self, any_of: &[Statistic]) -> bool {
        self.question.query.with.iter().any(|wanted| any_of.contains(wanted))
    }

    fn holds(&self) -> bool {
        self.wants(&[Statistic::WeightedMean, Statistic::Integral])
    }

    fn ranks(&self) -> bool {
        self.wants(&[Statistic::P50, Statistic::P95])
    }

    /// Changes the buckets that a leaf counts in.
    fn with_buckets<T>(&mut self, leaf: NodeId, change: impl FnOnce(&mut Buckets<'a>) -> T) -> T {
        let key = if self.question.query.by_node { leaf } else { NodeId::ROOT };
        let buckets = self.series.entry(key).or_insert_with(|| Buckets::new(self.grid));
        let before = buckets.len();
        let outcome = change(buckets);
        self.bucket_count += buckets.len() - before;
        outcome
    }

    fn add_points(&mut self, points: Points<'_>) {
        let ranks = self.ranks();
        let added = self.with_buckets(points.node, |buckets| buckets.add(points, ranks));
        self.number_count += added;
        self.nodes.extend((added > 0).then_some(points.node));
    }

    /// Returns them by leaf.
    async fn add_summaries(&mut self) -> Result<BTreeMap<NodeId, Vec<Summary>>> {
        let blocks = self.question.summarized.blocks(Some(self.attribute)).await?;
        let mut by_leaf: BTreeMap<_, Vec<_>> = BTreeMap::new();
        if !blocks.is_empty() && self.question.query.filter.is_some() {
            self.warnings.push("Readings that keep_raw has summarised are left out, because a filter cannot be applied to them.".to_owned());
            return Ok(by_leaf);
        }
        if !blocks.is_empty() && self.ranks() {
            self.warnings
                .push("p50 and p95 are missing where keep_raw has summarised the readings.".to_owned());
        }
        let range_end = self.question.time_range.span().end;
        let mut misfit = None;
        for block in blocks {
            self.with_buckets(block.node, |buckets| {
                for summary in &block.summaries {
                    let (figures, end) = buckets.at(summary.first.time);
                    figures.add_summary(summary);
                    misfit = misfit.max((summary.last.time >= end.min(range_end)).then_some(block.step));
                }
            });
            self.nodes.insert(block.node);
            by_leaf.entry(block.node).or_default().extend(block.summaries);
        }
        self.warnings.extend(misfit.map(|step| {
            let step = spell(step);
            format!("Older readings are summaries of {step}, which these buckets cut through. Each counts where it begins.")
        }));
        Ok(by_leaf)
    }

    async fn begin_sequences(&mut self, mut summaries: BTreeMap<NodeId, Vec<Summary>>) -> Result<()> {
        let Question { scope, time_range, max_gap, summarized, .. } = *self.question;
        let leaves: BTreeSet<_> =
            scope.leaves().iter().map(|leaf| leaf.id).chain(summarized.leaves.iter().copied()).collect();
        for leaf in leaves {
            let expected = scope.state.catalog.node(leaf).and_then(|leaf| leaf.config.expect_every);
            let max_gap =
                max_gap.or(expected.and_then(|seconds| micros_of("expect_every", seconds as f64).ok()));
            let surroundings = self.question.surroundings(leaf, self.attribute, self.holds()).await?;
            let summaries = summaries.remove(&leaf).unwrap_or_default();
            self.sequences.insert(
                leaf,
                Sequence::new(time_range.span(), self.holds(), max_gap, surroundings, summaries),
            );
        }
        Ok(())
    }

    fn add_run(&mut self, Run { node, readings }: Run<'_>) {
        if let Some(mut sequence) = self.sequences.remove(&node) {
            self.with_buckets(node, |buckets| sequence.add(readings, buckets));
            self.sequences.insert(node, sequence);
        }
    }

    fn finish_sequences(&mut self) {
        let scope = self.question.scope;
        let mut outages = Vec::new();
        let mut glitches = Vec::new();
        while self.bucket_count <= MAX_BUCKETS_IN_ALL
            && let Some((leaf, sequence)) = self.sequences.pop_first()
        {
            let before = self.bucket_count;
            let Oddities { outages: count, outage_micros, longest_gap, glitch } =
                self.with_buckets(leaf, |buckets| sequence.finish(scope.now.micros(), buckets));
            self.nodes.extend((self.bucket_count > before).then_some(leaf));
            let Some(name) = scope.state.catalog.node(leaf).map(|leaf| &leaf.name) else { continue };
            outages.extend((count > 0).then(|| {
                format!(
                    "{name} ({} of more than {}, {} in all)",
                    words::count(count, "gap"),
                    spell(longest_gap),
                    spell(outage_micros)
                )
            }));
            glitches.extend(glitch.map(|time| format!("{name} at {}", Time::from_micros(time))));
        }
        if !outages.is_empty() {
            self.warnings.push(format!(
                "weighted_mean and integral leave out outages: {}. For a sensor that reports only changes, give a longer max_gap.",
                words::list(outages)
            ));
        }
        if self.holds() && self.question.query.filter.is_some() {
            self.warnings.push("For weighted_mean and integral, a reading that the filter leaves out was never taken: the match before it holds on.".to_owned());
        }
        if !glitches.is_empty() && self.wants(&[Statistic::Increase]) {
            self.warnings.push(format!(
                "increase may be wrong where a counter jumped and was back with the next reading: {}. If that reading is false, filter it out or delete it.",
                words::list(glitches)
            ));
        }
    }

    /// `elsewhere` is the number of buckets that the answer has already.
    fn check_size(&self, elsewhere: usize) -> Result<()> {
        let problem = if self.bucket_count > MAX_BUCKETS
            && self.series.values().any(|own| own.len() > MAX_BUCKETS)
        {
            format!("the series has more than {MAX_BUCKETS} buckets; widen bucket or shorten the range")
        } else if elsewhere + self.bucket_count > MAX_BUCKETS_IN_ALL {
            format!(
                "the series have more than {MAX_BUCKETS_IN_ALL} buckets in all; widen bucket, shorten the range or name fewer nodes"
            )
        } else if self.number_count > MAX_RANKED_NUMBERS && self.ranks() {
            format!("p50 and p95 take at most {MAX_RANKED_NUMBERS} readings at once; shorten the range")
        } else {
            return Ok(());
        };
        Err(ErrorKind::Invalid.because(problem))
    }

    /// `asked` is the node that the question names.
    pub fn add_to(mut self, list: &mut SeriesList, asked: Option<&NodeName>) -> Result<()> {
        self.check_size(list.series.iter().map(|series| series.buckets.len()).sum())?;
        let Question { query, scope, .. } = *self.question;
        match query.by_node {
            true => self.series.retain(|_, buckets| buckets.len() > 0),
            false => self.with_buckets(NodeId::ROOT, |_| ()),
        }
        for (leaf, buckets) in self.series {
            let mut series = Series::default();
            series.node = scope.state.catalog.node(leaf).map(|leaf| &leaf.name).or(asked).cloned();
            series.attribute = self.attribute.to_owned();
            series.bucket = self.grid.seconds();
            series.buckets = buckets.finish(&query.with);
            list.series.push(series);
        }
        list.warnings.extend(self.warnings);
        Ok(())
    }
}

fn spell(micros: i64) -> String {
    span::spell(Duration::from_micros(micros.unsigned_abs()))
}
