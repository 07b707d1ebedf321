//! Searches in order of time.
//!
//! SQL only narrows the candidates, and the filter's evaluator decides. So an index may list too much, but
//! never too little.

mod budget;
mod candidates;
mod chooser;
mod criteria;
mod latest;
mod leaves;
mod plan;
mod points;
mod prefilter;
mod row_points;
mod row_scan;
mod scan;
mod scope;
mod sealed;
mod survey;
pub(super) mod terms;
#[cfg(test)]
mod tests;
mod time_range;
mod walk;

use std::ops::ControlFlow;
use std::sync::Arc;

use ctxstore_schema::{Filter, Time, Value};

pub(crate) use budget::Budget;
pub(crate) use criteria::Criteria;
pub(in crate::store) use latest::LatestCache;
pub(crate) use points::Points;
pub(crate) use scan::Scan;
pub(crate) use scope::SearchScope;
pub(crate) use survey::AttributeSurvey;
pub(crate) use time_range::{SortKey, TimeRange};
use walk::Walk;

use super::ItemSearch;
use crate::model::{Entry, Node};
use crate::store::{Result, Store};

impl ItemSearch for Store {
    fn scan<'a>(
        &'a self,
        scope: SearchScope<'a>,
        time_range: TimeRange,
        criteria: Criteria<'a>,
        expected: usize,
        budget: Budget,
    ) -> Scan<'a> {
        Scan::new(self, scope, time_range, criteria, expected, budget)
    }

    async fn newest_of_each(
        &self,
        scope: SearchScope<'_>,
        leaves: &[&Node],
        as_of: Time,
        budget: &Budget,
    ) -> Result<Vec<Arc<Entry>>> {
        latest::newest_of_each(self, scope, leaves, as_of, budget).await
    }

    async fn points(
        &self,
        scope: SearchScope<'_>,
        time_range: TimeRange,
        attribute: &str,
        filter: Option<&Filter>,
        budget: Budget,
        take: impl FnMut(Points<'_>) -> ControlFlow<()> + Send,
    ) -> Result<()> {
        Walk { store: self, scope, time_range, filter, budget }.points(attribute, take).await
    }

    async fn coded_points(
        &self,
        scope: SearchScope<'_>,
        time_range: TimeRange,
        attribute: &str,
        budget: Budget,
        code: impl FnMut(&Value) -> f64 + Send,
        take: impl FnMut(Points<'_>) -> ControlFlow<()> + Send,
    ) -> Result<()> {
        Walk { store: self, scope, time_range, filter: None, budget }
            .coded_points(attribute, code, take)
            .await
    }

    async fn count_matches(
        &self,
        scope: SearchScope<'_>,
        time_range: TimeRange,
        filter: Option<&Filter>,
        budget: Budget,
    ) -> Result<u64> {
        Walk { store: self, scope, time_range, filter, budget }.count().await
    }

    async fn survey(
        &self,
        scope: SearchScope<'_>,
        time_range: TimeRange,
        budget: Budget,
    ) -> Result<AttributeSurvey> {
        Walk { store: self, scope, time_range, filter: None, budget }.survey().await
    }
}
