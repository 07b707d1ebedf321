//! What the reader of each format yields.

use ctxstore_schema::{NewItem, NodeName, Time};

use super::columns::composed;
use super::error::ImportError;

/// An item, with its node if the file names one.
#[derive(Debug)]
pub(super) struct ParsedRow {
    pub node: Option<NodeName>,
    pub item: NewItem,
    /// The item as the first release read the row, if that differs. The id is made from it, so that a store
    /// which has the row from then does not get it twice.
    pub as_released: Option<Box<NewItem>>,
}

impl ParsedRow {
    pub fn new(node: Option<NodeName>, item: NewItem) -> Self {
        Self { node, item, as_released: None }
    }
}

/// Each row's line, and what it says.
pub(super) type ParsedRows<'a> = Box<dyn Iterator<Item = (usize, Result<ParsedRow, ImportError>)> + 'a>;

pub(super) fn timed(mut item: NewItem, time: Option<Time>) -> NewItem {
    item.time = time;
    item
}

/// The node that is a level below `top` for each of a row's `parts`. `None` if there are no parts.
pub(super) fn node_below(
    top: Option<&NodeName>,
    parts: impl IntoIterator<Item = impl AsRef<str>>,
) -> Result<Option<NodeName>, ImportError> {
    let mut name = String::new();
    for part in parts {
        if part.as_ref().is_empty() {
            return Err(ImportError::BadRow("the value that names its node is missing".to_owned()));
        }
        name.extend(["/", &NodeName::escape_part(&composed(part.as_ref()))]);
    }
    Ok(match (top, name.strip_prefix('/')) {
        (_, None) => None,
        (None, Some(name)) => Some(name.parse()?),
        (Some(top), Some(_)) => Some(format!("{top}{name}").parse()?),
    })
}
