//! Parses untrusted XML into a tree.
//!
//! The parser does not recurse, and it bounds the depth, the number of elements and the copies of
//! namespaces, so that a small document cannot exhaust the stack or the memory.

use minidom::Element;
use rxml::parser::CommentMode;
use rxml::{Event, Options, Reader};

use crate::Invalid;

/// The deepest nesting accepted. `Element` recurses to clone, write and drop.
pub const MAX_DEPTH: usize = 64;

/// The most elements in one document. Each takes about a kilobyte as a tree.
const MAX_ELEMENTS: usize = 50_000;

/// Every element and attribute gets a copy of its namespace. Together the copies may take this many times
/// the document's length, plus [`NAMESPACE_ALLOWANCE`].
const NAMESPACE_FACTOR: usize = 16;
const NAMESPACE_ALLOWANCE: usize = 64 * 1024;

/// Reads one XML document, within [`MAX_DEPTH`].
pub fn parse(document: &[u8]) -> Result<Element, Invalid> {
    parse_within(document, MAX_DEPTH)
}

/// Reads one XML document without recursion. `max_depth` may exceed [`MAX_DEPTH`] by the levels around a payload.
pub fn parse_within(document: &[u8], max_depth: usize) -> Result<Element, Invalid> {
    let document = document.strip_prefix(b"\xef\xbb\xbf").unwrap_or(document).trim_ascii_start();
    let max_token_length = document.len().max(64);
    let options = Options { max_token_length, comments: CommentMode::Discard, ..Options::default() };
    let mut reader = Reader::with_options(document, options);
    let mut open = Vec::<Element>::new();
    let mut root = None;
    let mut elements = 0;
    let mut namespace_bytes = 0;
    while let Some(event) =
        reader.read().map_err(|error| Invalid::new(format!("not well-formed XML: {error}")))?
    {
        match event {
            Event::StartElement(..) if open.len() == max_depth => {
                let limit = max_depth.min(MAX_DEPTH);
                return Err(Invalid::new(format!("XML is nested deeper than {limit} levels")));
            }
            Event::StartElement(_, (namespace, name), attributes) => {
                elements += 1;
                namespace_bytes +=
                    namespace.len() + attributes.iter().map(|((space, _), _)| space.len()).sum::<usize>();
                if elements > MAX_ELEMENTS {
                    return Err(Invalid::new(format!("the XML has more than {MAX_ELEMENTS} elements")));
                }
                if namespace_bytes > NAMESPACE_FACTOR * document.len() + NAMESPACE_ALLOWANCE {
                    return Err(Invalid::new("the XML uses a very long namespace too often; shorten it"));
                }
                let mut element = Element::bare(name.as_str(), namespace.as_str());
                *element.attrs_mut() = attributes;
                open.push(element);
            }
            Event::Text(_, text) => {
                if let Some(element) = open.last_mut() {
                    element.append_text(text);
                }
            }
            Event::EndElement(_) => match (open.pop(), open.last_mut()) {
                (Some(done), Some(parent)) => drop(parent.append_child(done)),
                (done, _) => root = done,
            },
            Event::XmlDeclaration(..) => {}
        }
    }
    root.ok_or_else(|| Invalid::new("not well-formed XML: there is no element"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn depth_is_capped_and_token_length_is_not() {
        let nested = |depth| "<a>".repeat(depth) + &"</a>".repeat(depth);
        assert!(parse(nested(MAX_DEPTH).as_bytes()).is_ok());
        for depth in [MAX_DEPTH + 1, 100_000] {
            assert!(parse(nested(depth).as_bytes()).unwrap_err().to_string().contains("deeper"));
        }
        let long = "x".repeat(20_000);
        assert_eq!(parse(format!("<a b='{long}'/>").as_bytes()).unwrap().attr("b"), Some(long.as_str()));
    }

    #[test]
    fn only_one_whole_document_is_read() {
        assert!(parse(b"\xef\xbb\xbf<?xml version='1.0'?>\r\n<a><!-- note --></a>\n").is_ok());
        for bad in ["", "<a>", "<a/><b/>", "<a/>junk", "<p:a/>", "<a>\u{1}</a>", "<!DOCTYPE a><a/>"] {
            assert!(parse(bad.as_bytes()).is_err(), "{bad:?}");
        }
    }
}
