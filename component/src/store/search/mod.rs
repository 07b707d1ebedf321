//! Searches: SQL narrows the candidates, and the filter's evaluator decides.

mod budget;
mod candidates;
mod latest;
mod leaves;
mod plan;
mod race;
mod scan;
mod scope;
mod series;
mod sieve;
pub(super) mod terms;
#[cfg(test)]
mod tests;
mod window;

pub(crate) use budget::Budget;
pub(crate) use scan::{Criteria, Scan};
pub(crate) use scope::Scope;
pub(crate) use series::Point;
pub(crate) use window::{Mark, Window};
