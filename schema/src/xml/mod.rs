//! The XML forms of the data model, and XML handling that is safe on untrusted input.

mod facts;
mod tree;

pub use facts::facts;
pub use tree::{MAX_DEPTH, parse};
