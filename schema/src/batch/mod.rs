//! Batches of items: NDJSON in both directions, and SenML JSON.

mod line;
mod plain_line;
pub mod senml;

pub use line::Line;

use base64::Engine;
use base64::engine::general_purpose::{STANDARD_NO_PAD, URL_SAFE_NO_PAD};
use bytes::Bytes;

use crate::{Invalid, NewItem, NodeName};

/// The most items in one batch.
pub const MAX_BATCH_ITEMS: usize = 10_000;

/// The most bytes in one batch, as it is sent.
pub const MAX_BATCH_BYTES: usize = 32 * 1024 * 1024;

/// An item of a batch, with the node it is for.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct BatchRecord {
    /// Its line in NDJSON or its place in a SenML pack, from 1.
    pub line: usize,
    /// The node to publish it to.
    pub node: NodeName,
    /// The item.
    pub item: NewItem,
}

/// Another name for [`BatchRecord`].
pub type Record = BatchRecord;

/// A line or record that cannot be published.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: {cause}")]
#[non_exhaustive]
pub struct BadLine {
    /// Its line in NDJSON or its place in a SenML pack, from 1.
    pub line: usize,
    /// What is wrong with it.
    pub cause: Invalid,
}

/// Reads NDJSON lazily, skipping blank lines. A line that names no node is for `default_node`.
pub fn ndjson<'a>(
    text: &'a str,
    default_node: Option<&'a NodeName>,
) -> impl Iterator<Item = Result<BatchRecord, BadLine>> + 'a {
    ndjson_sharing(text, Bytes::new(), default_node)
}

/// Like [`ndjson`]. If the text lies in `body`, JSON content is a slice of that and keeps all of it alive.
#[doc(hidden)]
pub fn ndjson_sharing<'a>(
    text: &'a str,
    body: Bytes,
    default_node: Option<&'a NodeName>,
) -> impl Iterator<Item = Result<BatchRecord, BadLine>> + 'a {
    let lines = text.trim_start_matches('\u{feff}').lines().zip(1..);
    let mut reader = line::LineReader::sharing(body);
    lines.filter(|(text, _)| !text.trim().is_empty()).map(move |(text, line)| {
        let mut read = || {
            let Line { node, item } = reader.read_plain(text).map_or_else(|| reader.read(text), Ok)?;
            let node = node.or_else(|| default_node.cloned());
            Ok(BatchRecord { line, node: node.ok_or_else(|| Invalid::new("it names no node"))?, item })
        };
        read().map_err(|cause| BadLine { line, cause })
    })
}

/// The parser's message with a column in place of its "line 1", which would contradict the batch's line.
fn json_error(error: &serde_json::Error) -> Invalid {
    Invalid::new(format!("{} (column {})", json_cause(error), error.column()))
}

fn json_cause(error: &serde_json::Error) -> String {
    let message = error.to_string();
    message.rsplit_once(" at line ").map_or(message.as_str(), |(cause, _)| cause).chars().take(400).collect()
}

/// Takes either alphabet, with or without padding and the line breaks of the `base64` command.
fn decode_base64(field: &str, text: &str) -> Result<Vec<u8>, Invalid> {
    let text: String = text.split_ascii_whitespace().collect();
    let engine = if text.contains(['-', '_']) { URL_SAFE_NO_PAD } else { STANDARD_NO_PAD };
    engine
        .decode(text.trim_end_matches('='))
        .map_err(|error| Invalid::new(format!("{field} is not base64: {error}")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lines_are_counted_across_blank_ones() {
        let node = "a".parse().unwrap();
        let text = "\u{feff}{\"content\":1}\r\n\r\n{\"node\":\"b\"}\n{\"contnet\":1}";
        let records: Vec<_> = ndjson(text, Some(&node)).collect();
        let placed = |n: usize| records[n].as_ref().map(|r| (r.line, r.node.as_str())).unwrap();
        assert_eq!([placed(0), placed(1)], [(1, "a"), (3, "b")]);
        let error = records[2].as_ref().unwrap_err().to_string();
        assert!(error.starts_with("line 4: unknown field `contnet`"), "{error}");
        assert_eq!(ndjson("{}", None).next().unwrap().unwrap_err().to_string(), "line 1: it names no node");
    }
}
