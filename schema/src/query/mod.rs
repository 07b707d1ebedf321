//! Searches and their results.
