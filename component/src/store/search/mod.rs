//! Searches: SQL narrows the candidates, and the filter's evaluator decides.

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

pub(crate) use budget::Budget;
pub(crate) use scan::{Criteria, Scan};
pub(crate) use scope::SearchScope;
pub(crate) use series::Point;
pub(crate) use time_range::{SortKey, TimeRange};
