//! Searches: SQL narrows the candidates, and the filter's evaluator decides.

pub(super) mod terms;
