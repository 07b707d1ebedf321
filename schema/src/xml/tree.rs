use minidom::Element;
use rxml::parser::CommentMode;
use rxml::{Event, Options, Reader};

use crate::Invalid;

/// The deepest nesting accepted. `Element` recurses to clone, write and drop.
pub const MAX_DEPTH: usize = 64;

/// Reads one XML document, within [`MAX_DEPTH`].
pub fn parse(document: &[u8]) -> Result<Element, Invalid> {
    let options =
        Options { max_token_length: document.len().max(64), comments: CommentMode::Discard, ..Options::default() };
    let mut reader = Reader::with_options(document, options);
    let (mut open, mut root) = (Vec::<Element>::new(), None);
    while let Some(event) = reader.read().map_err(|error| Invalid::new(format!("not well-formed XML: {error}")))? {
        match event {
            Event::StartElement(_, _, _) if open.len() == MAX_DEPTH => {
                return Err(Invalid::new(format!("XML is nested deeper than {MAX_DEPTH} levels")));
            }
            Event::StartElement(_, (namespace, name), attributes) => {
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
