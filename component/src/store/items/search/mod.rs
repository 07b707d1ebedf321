//! Searches in order of time.
//!
//! SQL only narrows the candidates, and the filter's evaluator decides. So an index may list too much, but
//! never too little.

mod budget;
mod candidates;
mod chooser;
mod latest;
mod leaves;
mod plan;
mod prefilter;
mod scan;
mod scope;
mod series;
pub(super) mod terms;
#[cfg(test)]
mod tests;
mod time_range;

use std::ops::ControlFlow;
use std::sync::Arc;

use ctxstore_schema::Time;

pub(crate) use budget::Budget;
pub(crate) use scan::{Criteria, Scan};
pub(crate) use scope::SearchScope;
pub(crate) use series::Point;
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
        budget: Budget,
        take: impl FnMut(Point) -> ControlFlow<()> + Send,
    ) -> Result<()> {
        series::points(self, scope, time_range, attribute, budget, take).await
    }
}
