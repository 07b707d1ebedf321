//! Searching items and nodes.
