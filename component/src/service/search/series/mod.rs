//! Numbers over time, in buckets. Readings and the summaries that older ones have given way to count as one history.

mod figures;
mod gather;
mod sequence;
mod surroundings;

use std::collections::BTreeSet;

use ctxstore_schema::query::{MAX_BUCKETS, SeriesList, SeriesQuery};
use ctxstore_schema::{NodeName, Time};

use self::gather::Gathering;
use super::grid::{Grid, micros_of, time_zone};
use super::summarized::Summarized;
use super::{check_span, criteria};
use crate::service::{Actor, ErrorKind, Result, Service};
use crate::store::{Budget, Criteria, ItemSearch, SearchScope, TimeRange};

const DEFAULT_POINTS: usize = 500;
const MAX_ATTRIBUTES: usize = 16;

/// What all attributes of one question share.
struct Question<'a> {
    service: &'a Service,
    query: &'a SeriesQuery,
    scope: SearchScope<'a>,
    time_range: TimeRange,
    criteria: Criteria<'a>,
    /// In microseconds.
    max_gap: Option<i64>,
    summarized: &'a Summarized,
    budget: Budget,
}

impl Service {
    /// Attributes over time, in a leaf, a collection's subtree or (`None`) everything the actor may read.
    pub async fn series(
        &self,
        actor: &Actor,
        node: Option<&NodeName>,
        query: &SeriesQuery,
    ) -> Result<SeriesList> {
        check_span(query.since, query.until)?;
        let points = query.points.unwrap_or(DEFAULT_POINTS);
        if !(1..=MAX_BUCKETS).contains(&points) {
            return Err(ErrorKind::Invalid.because(format!("points must lie between 1 and {MAX_BUCKETS}")));
        }
        let zone = time_zone(query.timezone.as_deref())?;
        let given_grid = Grid::given(query.bucket, query.calendar, zone.as_ref())?;
        let max_gap = query.max_gap.map(|seconds| micros_of("max_gap", seconds)).transpose()?;
        let criteria = criteria(query.filter.as_ref(), None)?;
        let attributes = attributes_of(query)?;

        let state = self.view().await?;
        let top = self.search_root(&state, actor, node)?;
        let scope = SearchScope {
            state: &state,
            now: Time::now(),
            top,
            admits: &self.admission(&state, actor, criteria),
        };
        let time_range = TimeRange::new(query.since, query.until);
        let budget = Budget::default();
        let summarized = &Summarized::of(self, scope, time_range).await;
        let question =
            Question { service: self, query, scope, time_range, criteria, max_gap, summarized, budget };
        let grid = match given_grid {
            Some(grid) => grid,
            None => {
                let (ends, step) = question.extent(&attributes).await?;
                Grid::fitting(ends, points, step, zone.as_ref())
            }
        };

        let mut list = SeriesList::default();
        let mut read = BTreeSet::new();
        for attribute in attributes {
            let gathering =
                summarized.consistently(budget, || Gathering::of(&question, &grid, attribute)).await?;
            if gathering.nodes.is_empty() {
                list.warnings
                    .extend(self.about_missing_attribute(scope, attribute, query.filter.as_ref()).await);
                list.warnings.extend(self.about_text_attribute(scope, attribute).await);
            }
            read.extend(gathering.nodes.iter().copied());
            gathering.add_to(&mut list, node)?;
        }
        list.series.sort_by(|a, b| a.node.cmp(&b.node));
        let mut said = BTreeSet::new();
        list.warnings.retain(|warning| said.insert(warning.clone()));
        self.note_reads(&state, actor, top, read);
        Ok(list)
    }
}

fn attributes_of(query: &SeriesQuery) -> Result<Vec<&str>> {
    match query.attributes.as_slice() {
        [] => Ok(vec![query.attribute.as_deref().unwrap_or("value")]),
        several if several.len() <= MAX_ATTRIBUTES => Ok(several.iter().map(String::as_str).collect()),
        _ => {
            Err(ErrorKind::Invalid.because(format!("a series may name at most {MAX_ATTRIBUTES} attributes")))
        }
    }
}

impl Question<'_> {
    /// The first and last time of the range, or else of what lies in it; and the longest step of a summary there.
    async fn extent(&self, attributes: &[&str]) -> Result<(Option<(i64, i64)>, i64)> {
        let given = [self.query.since.map(Time::micros), self.query.until.map(|until| until.micros() - 1)];
        let mut times = Vec::new();
        for (given, from_end) in given.into_iter().zip([self.time_range, self.time_range.reversed()]) {
            let mut scan = self.service.store().scan(self.scope, from_end, self.criteria, 1, self.budget);
            match given {
                Some(time) => times.push(time),
                None => times.extend(scan.next().await?.map(|entry| entry.item.time.micros())),
            }
        }
        let mut step = 0;
        for attribute in attributes.iter().filter(|_| self.query.filter.is_none()) {
            for block in self.summarized.blocks(Some(attribute)).await? {
                step = step.max(block.step);
                times.extend(
                    block
                        .summaries
                        .first()
                        .into_iter()
                        .chain(block.summaries.last())
                        .map(|end| end.first.time),
                );
            }
        }
        let ends = times.iter().min().zip(times.iter().max()).filter(|_| times.len() > 1);
        Ok((ends.map(|(&first, &last)| (first, last)), step))
    }
}
