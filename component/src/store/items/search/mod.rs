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
pub(super) mod terms;
#[cfg(test)]
mod tests;
mod time_range;

use std::ops::ControlFlow;
use std::sync::Arc;

use ctxstore_schema::{Filter, Time};

pub(crate) use budget::Budget;
pub(crate) use criteria::Criteria;
pub(in crate::store) use latest::LatestCache;
pub(crate) use points::Points;
pub(crate) use scan::Scan;
pub(crate) use scope::SearchScope;
pub(crate) use time_range::{SortKey, TimeRange};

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
        points::PointSearch { store: self, scope, time_range, attribute, filter, budget }.run(take).await
    }
}
