//! Looks up the readings next to a series' range. A counter starts from the one before, and a value holds until the next.

use ctxstore_schema::Time;
use ctxstore_schema::filter::index;

use super::Question;
use super::sequence::Surroundings;
use crate::model::{NodeId, Reading, Summary};
use crate::service::Result;
use crate::store::{Criteria, ItemSearch, SearchScope, TimeRange};

/// Enough to tell the usual gap, even if the range itself lies in an outage, and the peak of a counter that jitters.
const READINGS_BEFORE: usize = 8;
/// A node whose attribute is no number is not searched to its end.
const MAX_EXAMINED: usize = 4096;

impl Question<'_> {
    pub async fn surroundings(&self, leaf: NodeId, attribute: &str, holds: bool) -> Result<Surroundings> {
        let mut found = Surroundings::default();
        if let Some(since) = self.query.since {
            let earlier = TimeRange::new(None, Some(since)).reversed();
            let before = self.readings(leaf, attribute, earlier, READINGS_BEFORE).await?;
            found.before = before.into_iter().rev().map(Summary::from).collect();
        }
        if let Some(until) = self.query.until.filter(|_| holds) {
            let later = TimeRange::new(Some(until), Some(Time::MAX));
            found.after = self.readings(leaf, attribute, later, 1).await?.pop().map(|reading| reading.time);
        }
        if self.query.filter.is_none() {
            let [before, after] = self.summarized.around(leaf, attribute).await?;
            let is_nearer =
                |summary: &Summary| found.before.last().is_none_or(|raw| raw.last.time < summary.last.time);
            if let Some(summary) = before.filter(is_nearer) {
                found.before = vec![summary];
            }
            found.after = found.after.into_iter().chain(after.map(|summary| summary.first.time)).min();
        }
        Ok(found)
    }

    /// The leaf's first few numbers in a range.
    async fn readings(
        &self,
        leaf: NodeId,
        attribute: &str,
        range: TimeRange,
        count: usize,
    ) -> Result<Vec<Reading>> {
        let filter = index::having(attribute, self.criteria.filter);
        let criteria = Criteria { filter: Some(&filter), ..Criteria::default() };
        let scope = SearchScope { top: leaf, ..self.scope };
        let mut scan = self.service.store().scan(scope, range, criteria, count, self.budget);
        let mut readings = Vec::new();
        for _ in 0..MAX_EXAMINED {
            let Some(entry) = scan.next().await? else { break };
            let number = entry.item.attributes.get(attribute).and_then(index::number);
            readings.extend(number.map(|value| Reading { time: entry.item.time.micros(), value }));
            if readings.len() == count {
                break;
            }
        }
        Ok(readings)
    }
}
