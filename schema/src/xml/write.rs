//! Writes XML that is always well-formed.
//!
//! All text and attribute values are escaped, and characters that XML forbids become U+FFFD. A tag closes
//! itself when it is dropped.

use std::fmt::{self, Display, Write};

use minidom::{Element, Node};
use rxml::XMLNS_XML;
use serde::Serialize;

use super::{MAX_DEPTH, ns, parse_within};
use crate::Invalid;

/// A sequence of XML elements that is well-formed whatever text goes into it.
///
/// Characters that XML forbids become U+FFFD.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Xml(String, /** What servers add by escaping quotes. */ usize);

/// An element whose attributes are being written. Dropping it leaves the element empty.
pub struct Tag<'a> {
    xml: &'a mut Xml,
    name: &'static str,
    has_content: bool,
}

impl Xml {
    /// No elements.
    pub fn new() -> Self {
        Self::default()
    }

    /// The elements that `write` adds.
    pub fn build(write: impl FnOnce(&mut Xml)) -> Self {
        let mut xml = Self(String::with_capacity(256), 0);
        write(&mut xml);
        xml
    }

    /// Starts an element in the namespace of its parent.
    pub fn tag(&mut self, name: &'static str) -> Tag<'_> {
        self.0.push('<');
        self.0.push_str(name);
        Tag { xml: self, name, has_content: false }
    }

    /// Starts an element in this namespace.
    pub fn tag_in(&mut self, name: &'static str, namespace: &'static str) -> Tag<'_> {
        self.tag(name).attr("xmlns", namespace)
    }

    /// Adds elements that were written before.
    pub fn append(&mut self, other: &Xml) {
        self.0.push_str(&other.0);
        self.1 += other.1;
    }

    /// Adds a value as XEP-0335 JSON.
    pub fn json(&mut self, value: &impl Serialize) {
        let json = serde_json::to_string(value).unwrap_or_else(|_| "null".to_owned());
        // JSON escapes the other characters that XML forbids by itself.
        self.tag_in("json", ns::JSON)
            .text(json.replace('\u{fffe}', "\\ufffe").replace('\u{ffff}', "\\uffff"));
    }

    /// Adds a tree. One that an XMPP server's parser might refuse is an error, and adds nothing.
    pub fn element(&mut self, element: &Element) -> Result<(), Invalid> {
        let (start, growth) = (self.0.len(), self.1);
        write_tree(self, element, None, 1).inspect_err(|_| {
            self.0.truncate(start);
            self.1 = growth;
        })
    }

    /// The text.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The length in bytes.
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// The length in bytes once an XMPP server has passed it on: servers write each quote as an entity.
    pub fn routed_len(&self) -> usize {
        self.0.len() + self.1
    }

    /// Whether there are no elements.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The one element that this holds, as a tree.
    pub fn to_element(&self) -> Result<Element, Invalid> {
        parse_within(self.0.as_bytes(), 2 * MAX_DEPTH)
    }
}

impl From<Xml> for String {
    fn from(xml: Xml) -> Self {
        xml.0
    }
}

impl Tag<'_> {
    /// Adds an attribute. Each name may be given once.
    pub fn attr(self, name: &'static str, value: impl Display) -> Self {
        write_attribute(self.xml, "", name, value);
        self
    }

    /// Adds an attribute if there is a value.
    pub fn optional(self, name: &'static str, value: Option<impl Display>) -> Self {
        match value {
            Some(value) => self.attr(name, value),
            None => self,
        }
    }

    /// Ends the element with this text in it.
    pub fn text(self, text: impl Display) {
        self.children(|xml| write_text(xml, text));
    }

    /// Ends the element with the children that `write` adds.
    pub fn children<T>(mut self, write: impl FnOnce(&mut Xml) -> T) -> T {
        self.has_content = true;
        self.xml.0.push('>');
        write(self.xml)
    }

    /// Ends the element with these children.
    pub fn wrap(self, children: &Xml) {
        self.children(|xml| xml.append(children));
    }
}

impl Drop for Tag<'_> {
    fn drop(&mut self) {
        if self.has_content {
            self.xml.0.extend(["</", self.name, ">"]);
        } else {
            self.xml.0.push_str("/>");
        }
    }
}

/// Whether XML has no way to write this character.
pub(super) fn is_forbidden(c: char) -> bool {
    matches!(c, '\0'..='\u{8}' | '\u{b}' | '\u{c}' | '\u{e}'..='\u{1f}' | '\u{fffe}' | '\u{ffff}')
}

struct Escaped<'a> {
    out: &'a mut Xml,
    in_attribute: bool,
}

impl Write for Escaped<'_> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        let mut copied = 0;
        for (at, c) in text.char_indices() {
            let replacement = match c {
                '<' => "&lt;",
                '>' => "&gt;",
                '&' => "&amp;",
                '\r' => "&#13;",
                '\'' if self.in_attribute => "&apos;",
                '\n' if self.in_attribute => "&#10;",
                '\t' if self.in_attribute => "&#9;",
                '"' | '\'' => {
                    self.out.1 += "&quot;".len() - 1;
                    continue;
                }
                _ if is_forbidden(c) => "\u{fffd}",
                _ => continue,
            };
            self.out.0.extend([&text[copied..at], replacement]);
            copied = at + c.len_utf8();
        }
        self.out.0.push_str(&text[copied..]);
        Ok(())
    }
}

fn write_text(out: &mut Xml, text: impl Display) {
    // A `Display` that fails leaves shorter text, which is still well-formed.
    let _ = write!(Escaped { out, in_attribute: false }, "{text}");
}

fn write_attribute(out: &mut Xml, prefix: &str, name: &str, value: impl Display) {
    out.0.extend([" ", prefix, name, "='"]);
    let _ = write!(Escaped { out, in_attribute: true }, "{value}");
    out.0.push('\'');
}

fn write_tree(
    out: &mut Xml,
    element: &Element,
    inherited: Option<&str>,
    depth: usize,
) -> Result<(), Invalid> {
    if depth > MAX_DEPTH {
        return Err(Invalid::new(format!("XML is nested deeper than {MAX_DEPTH} levels")));
    }
    let name = portable_name(element.name())?;
    let namespace = element.ns();
    out.0.extend(["<", name]);
    if inherited != Some(&namespace) {
        write_attribute(out, "", "xmlns", portable_namespace(&namespace)?);
    }
    for (number, ((space, key), value)) in element.attrs().iter().enumerate() {
        let prefix = match space.as_str() {
            "" if key.as_str() == "xmlns" => continue,
            "" => String::new(),
            // Prosody passes other `xml:` attributes on in a form that ends the receiver's stream.
            XMLNS_XML if matches!(key.as_str(), "lang" | "space" | "base" | "id") => "xml:".to_owned(),
            space => {
                write_attribute(out, "xmlns:", &format!("a{number}"), portable_namespace(space)?);
                format!("a{number}:")
            }
        };
        write_attribute(out, &prefix, portable_name(key)?, value);
    }
    if element.nodes().next().is_none() {
        out.0.push_str("/>");
        return Ok(());
    }
    out.0.push('>');
    for node in element.nodes() {
        match node {
            Node::Element(child) => write_tree(out, child, Some(&namespace), depth + 1)?,
            Node::Text(text) => write_text(out, text),
        }
    }
    out.0.extend(["</", name, ">"]);
    Ok(())
}

/// Both servers parse with expat, which knows fewer name characters than today's XML and ends the
/// stream at any other. These are letters of the major scripts that it accepts.
fn portable_name(name: &str) -> Result<&str, Invalid> {
    let starts = |c: char| {
        matches!(u32::from(c),
            0x41..=0x5a | 0x5f | 0x61..=0x7a | 0xc0..=0xd6 | 0xd8..=0xf6 | 0xf8..=0x131 | 0x134..=0x13e
            | 0x141..=0x148 | 0x14a..=0x17e | 0x388..=0x38a | 0x38e..=0x3a1 | 0x3a3..=0x3ce | 0x401..=0x40c
            | 0x40e..=0x44f | 0x451..=0x45c | 0x5d0..=0x5ea | 0x621..=0x63a | 0x641..=0x64a | 0x905..=0x939
            | 0xe01..=0xe2e | 0x1ea0..=0x1ef9 | 0x3041..=0x3094 | 0x30a1..=0x30fa | 0x4e00..=0x9fa5
            | 0xac00..=0xd7a3)
    };
    let continues = |c: char| {
        starts(c)
            || matches!(u32::from(c),
                0x2d | 0x2e | 0x30..=0x39 | 0xb7 | 0x93e..=0x94d | 0xe30..=0xe3a | 0xe40..=0xe4e | 0x30fc)
    };
    if name.starts_with(starts) && name.chars().all(continues) {
        return Ok(name);
    }
    Err(Invalid::new(format!(
        "the XML name {} has characters that XMPP servers refuse",
        Invalid::quote(name)
    )))
}

/// Expat also ends the stream at a namespace that holds its user's separator, or a reserved one.
fn portable_namespace(namespace: &str) -> Result<&str, Invalid> {
    let reserved = [XMLNS_XML, rxml::XMLNS_XMLNS].contains(&namespace);
    if reserved || namespace.contains(|c: char| c.is_control() || c == '}') {
        return Err(Invalid::new(format!("XMPP cannot carry this use of {}", Invalid::quote(namespace))));
    }
    Ok(namespace)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::super::{parse, read_json};
    use super::*;

    fn rewritten(document: &str) -> Result<Xml, Invalid> {
        let mut xml = Xml::new();
        xml.element(&parse(document.as_bytes()).unwrap()).map(|()| xml)
    }

    #[test]
    fn trees_keep_their_namespaces() {
        let document =
            "<p:a xmlns:p='urn:1' p:k='1' xml:lang='de'><p:b xmlns:p='urn:2' p:k='2'/><größe/></p:a>";
        assert_eq!(rewritten(document).unwrap().to_element().unwrap(), parse(document.as_bytes()).unwrap());
        assert_eq!(rewritten("<a/>").unwrap().as_str(), "<a xmlns=''/>");
    }

    #[test]
    fn quotes_count_as_servers_write_them() {
        let mut xml = Xml::build(|xml| xml.tag("a").attr("b", "\"'").text("\"'"));
        xml.append(&rewritten("<c>\"</c>").unwrap());
        assert_eq!(xml.routed_len(), "<a b='&quot;&apos;'>&quot;&apos;</a><c xmlns=''>&quot;</c>".len());
    }

    #[test]
    fn what_would_end_a_stream_is_refused() {
        for document in
            ["<\u{1f600}/>", "<a \u{2135}='1'/>", "<a xmlns='a&#10;b'/>", "<xml:a/>", "<a xml:b='1'/>"]
        {
            assert!(rewritten(document).is_err(), "{document}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(3), ..ProptestConfig::default() })]

        #[test]
        fn any_text_stays_text(text in "[\\x00-\\x7f\u{fffe}\u{ffff}é\u{1f600}]{0,40}") {
            let element = Xml::build(|xml| xml.tag("a").attr("b", &text).text(&text)).to_element().unwrap();
            let expected = text.replace(is_forbidden, "\u{fffd}");
            prop_assert_eq!((element.attr("b").unwrap(), &element.text()), (expected.as_str(), &expected));
            let element = Xml::build(|xml| xml.tag("a").children(|xml| xml.json(&text))).to_element().unwrap();
            prop_assert_eq!(read_json::<String>(&element).unwrap(), text);
        }
    }
}
