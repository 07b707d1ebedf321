//! What the reader of each format yields.

use ctxstore_schema::{NewItem, NodeName};

use super::error::ImportError;

/// An item, with its node if the file names one.
#[derive(Debug)]
pub(super) struct ParsedRow {
    pub node: Option<NodeName>,
    pub item: NewItem,
}

/// Each row's line, and what it says.
pub(super) type ParsedRows<'a> = Box<dyn Iterator<Item = (usize, Result<ParsedRow, ImportError>)> + 'a>;
