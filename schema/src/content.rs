//! What content says about itself: its likely type, and the attributes it adds to its item.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8};
use serde::de::{self, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};

use crate::{Attributes, Invalid, Location, MAX_ATTRIBUTES, MediaType, Value, attributes, xml};

pub use crate::not_a_number::repair_json;

/// Content up to this many bytes adds attributes, and travels inside listings and events.
pub const SMALL_CONTENT_BYTES: usize = 4096;
/// JSON adds attributes up to this many bytes.
pub const MAX_EXTRACTED_JSON_BYTES: usize = 64 * 1024;

/// Text up to this many bytes becomes the attribute `value`.
pub const SHORT_TEXT_BYTES: usize = 256;

/// Dotted paths repeat their beginnings, so without a cap the attributes could be many times the content.
const MAX_DERIVED_BYTES: usize = 2 * SMALL_CONTENT_BYTES;
/// A list of samples would crowd out every other attribute.
const MAX_LIST_ENTRIES: usize = 16;
const MAX_NAMED_LEFT_OUT: usize = 3;

/// What content adds to its item.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct DerivedAttributes {
    /// JSON scalars by dotted path, XML attributes and leaves, or a bare `value`.
    pub attributes: Attributes,
    /// The location, if the content is one.
    pub location: Option<Box<Location>>,
    /// What the attributes take.
    bytes: usize,
    left_out: Option<Box<LeftOut>>,
}

/// What gave no attribute.
#[derive(Clone, Debug, PartialEq)]
enum LeftOut {
    /// The content is over this limit.
    All(usize),
    Fields {
        first: Vec<String>,
        count: usize,
    },
}

/// Which of a JSON document's scalars to take.
#[derive(Clone, Copy, PartialEq)]
enum Scalars {
    All,
    OutsideLists,
    InsideLists,
}

/// Another name for [`DerivedAttributes`].
pub type Facts = DerivedAttributes;

impl DerivedAttributes {
    /// What content adds to its item. Large or unreadable content adds nothing.
    pub fn of(content_type: &MediaType, charset: Option<&str>, content: &[u8]) -> Self {
        let mut derived = Self::default();
        if !content_type.is_textual() || content.len() > extraction_limit(content_type) {
            return Self::of_large(content_type);
        }
        let Some(text) = decode(content, charset) else { return derived };
        if content_type.is_json() && content.len() > SMALL_CONTENT_BYTES {
            // Lists make most of a large document, such as the gateways that heard a sensor. They get the room that is left.
            let json = serde_json::from_str(&text).unwrap_or_default();
            derived.add_json_at("", &json, Scalars::OutsideLists);
            derived.add_json_at("", &json, Scalars::InsideLists);
        } else if content_type.is_json() {
            return Self::of_json(&text).unwrap_or_default();
        } else if content_type.is_xml() {
            return xml::parse(text.as_bytes())
                .map(|root| xml::derived_attributes(&root))
                .unwrap_or_default();
        } else {
            derived.add_text("value", &text);
            if content_type.as_str() == "text/plain" && is_json_object(content) {
                derived.add_json(repair_json(&text).as_deref().unwrap_or(&text));
            }
        }
        derived
    }

    /// What content that is too large to be read adds: nothing.
    #[doc(hidden)]
    pub fn of_large(content_type: &MediaType) -> Self {
        let has_fields =
            content_type.is_json() || (content_type.is_xml() && !content_type.matches("image/*"));
        Self {
            left_out: has_fields.then(|| Box::new(LeftOut::All(extraction_limit(content_type)))),
            ..Self::default()
        }
    }

    /// If fields of the content gave no attribute: a sentence that says which, and why.
    pub fn left_out(&self) -> Option<String> {
        Some(match self.left_out.as_deref()? {
            LeftOut::All(limit) => format!(
                "The content is stored, but its fields cannot be searched, because it has more than {} KiB.",
                limit / 1024
            ),
            LeftOut::Fields { first, count } => {
                let more = if *count > first.len() {
                    format!(" and {} more", count - first.len())
                } else {
                    String::new()
                };
                format!(
                    "These fields are stored in the content, but cannot be searched: {}{more}. An item gets at most {MAX_ATTRIBUTES} attributes in {} KiB from its content, and none from a list of more than {MAX_LIST_ENTRIES} entries.",
                    first.join(", "),
                    MAX_DERIVED_BYTES / 1024
                )
            }
        })
    }

    fn leave_out(&mut self, key: &str) {
        let none_yet = || Box::new(LeftOut::Fields { first: Vec::new(), count: 0 });
        if let LeftOut::Fields { first, count } = &mut **self.left_out.get_or_insert_with(none_yet) {
            *count += 1;
            first.extend((*count <= MAX_NAMED_LEFT_OUT).then(|| Invalid::quote(key)));
        }
    }

    /// What small JSON content adds to its item; `None` if it cannot be read.
    #[doc(hidden)]
    pub fn of_json(text: &str) -> Option<Self> {
        let mut derived = Self::default();
        match serde_json::from_str(text) {
            Ok(FlatObject(attributes)) => derived.attributes = attributes,
            Err(_) => derived.add_json_at("", &serde_json::from_str(text).ok()?, Scalars::All),
        }
        derived.bytes = derived.attributes.iter().map(|(key, value)| derived_bytes(key, value)).sum();
        Some(derived)
    }

    pub(crate) fn add(&mut self, key: &str, value: Value) {
        let bytes = self.bytes + derived_bytes(key, &value);
        let has_room = self.attributes.len() < MAX_ATTRIBUTES && bytes <= MAX_DERIVED_BYTES;
        if has_room && attributes::check_one(key, &value).is_ok() {
            self.bytes = bytes;
            self.attributes.entry(key.to_owned()).or_insert(value);
        } else {
            self.leave_out(key);
        }
    }

    pub(crate) fn add_text(&mut self, key: &str, text: &str) {
        let text = text.trim();
        if !text.is_empty() && text.len() <= SHORT_TEXT_BYTES {
            self.add(key, Value::infer(text));
        }
    }

    pub(crate) fn add_json(&mut self, text: &str) {
        if let Ok(json) = serde_json::from_str(text) {
            self.add_json_at("", &json, Scalars::All);
        }
    }

    fn add_json_at(&mut self, path: &str, json: &serde_json::Value, wanted: Scalars) {
        let below = |key: &str| if path.is_empty() { key.to_owned() } else { format!("{path}.{key}") };
        match json {
            serde_json::Value::Object(fields) => {
                fields.iter().for_each(|(key, field)| self.add_json_at(&below(key), field, wanted));
            }
            serde_json::Value::Array(_) if wanted == Scalars::OutsideLists => {}
            serde_json::Value::Array(entries) if entries.len() > MAX_LIST_ENTRIES => {
                self.leave_out(if path.is_empty() { "value" } else { path })
            }
            serde_json::Value::Array(entries) => {
                entries
                    .iter()
                    .enumerate()
                    .for_each(|(n, entry)| self.add_json_at(&below(&n.to_string()), entry, Scalars::All));
            }
            _ if wanted == Scalars::InsideLists => {}
            scalar => {
                if let Some(value) = Value::from_json(scalar) {
                    self.add(if path.is_empty() { "value" } else { path }, value);
                }
            }
        }
    }
}

fn extraction_limit(content_type: &MediaType) -> usize {
    if content_type.is_json() { MAX_EXTRACTED_JSON_BYTES } else { SMALL_CONTENT_BYTES }
}

fn derived_bytes(key: &str, value: &Value) -> usize {
    key.len() + value.as_text().map_or(0, str::len)
}

/// An object of scalars that are all valid attributes. Most readings are one, and are read without building a tree.
struct FlatObject(Attributes);

impl<'de> Deserialize<'de> for FlatObject {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self(Attributes::new()))
    }
}

impl<'de> Visitor<'de> for FlatObject {
    type Value = Self;

    fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("an object of scalars")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some((key, value)) = map.next_entry::<String, Value>()? {
            if self.0.len() == MAX_ATTRIBUTES || attributes::check_one(&key, &value).is_err() {
                return Err(de::Error::custom("not all of its fields are attributes"));
            }
            self.0.insert(key, value);
        }
        Ok(self)
    }
}

/// Content as text, by its byte-order mark, else its character set, else UTF-8. `None` if it is not valid.
pub fn decode<'a>(content: &'a [u8], charset: Option<&str>) -> Option<Cow<'a, str>> {
    let (encoding, mark) = match (Encoding::for_bom(content), charset) {
        (Some(marked), _) => marked,
        (None, Some(label)) => (Encoding::for_label(label.as_bytes())?, 0),
        (None, None) => (UTF_8, 0),
    };
    encoding.decode_without_bom_handling_and_without_replacement(&content[mark..])
}

/// Guesses the type of unlabelled content from its bytes. `complete` is false for the start of a longer one.
pub fn sniff(content: &[u8], complete: bool) -> MediaType {
    const SIGNATURES: &[(usize, &[u8], &str)] = &[
        (0, b"\xff\xd8\xff", "image/jpeg"),
        (0, b"\x89PNG\r\n\x1a\n", "image/png"),
        (0, b"GIF87a", "image/gif"),
        (0, b"GIF89a", "image/gif"),
        (8, b"WEBPVP8", "image/webp"),
        (8, b"WAVEfmt ", "audio/wav"),
        (4, b"ftypisom", "video/mp4"),
        (4, b"ftypmp4", "video/mp4"),
        (0, b"\x1a\x45\xdf\xa3", "video/webm"),
        (0, b"%PDF-", "application/pdf"),
    ];
    let signed =
        SIGNATURES.iter().find(|(at, mark, _)| content.get(*at..).is_some_and(|c| c.starts_with(mark)));
    if let Some((_, _, name)) = signed {
        return MediaType::known(name);
    }
    let text = match std::str::from_utf8(content) {
        Err(cut) if !complete && cut.error_len().is_none() => decode(&content[..cut.valid_up_to()], None),
        _ => decode(content, None),
    };
    let Some(text) = text.filter(|text| !text.contains('\0')) else {
        return MediaType::known("application/octet-stream");
    };
    let text = text.trim();
    if text.starts_with(['{', '[']) && (!complete || is_json(text) || repair_json(text).is_some()) {
        MediaType::json()
    } else if text.starts_with('<') && complete && xml::parse(text.as_bytes()).is_ok() {
        MediaType::xml()
    } else {
        MediaType::text()
    }
}

/// Whether the bytes are a JSON object, perhaps one that [`repair_json`] must mend first.
#[doc(hidden)]
pub fn is_json_object(content: &[u8]) -> bool {
    content.trim_ascii_start().starts_with(b"{") && sniff(content, true).is_json()
}

pub(crate) fn is_json(text: &str) -> bool {
    serde_json::from_str::<serde::de::IgnoredAny>(text).is_ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn attributes(content_type: &str, content: &[u8]) -> String {
        let (media, charset) = MediaType::with_charset(content_type).unwrap();
        serde_json::to_string(&DerivedAttributes::of(&media, charset.as_deref(), content).attributes).unwrap()
    }

    #[test]
    fn small_content_adds_attributes() {
        assert_eq!(attributes("text/plain", b"21.5\r\n"), r#"{"value":21.5}"#);
        assert_eq!(attributes("text/plain;charset=latin1", b"K\xfcche"), r#"{"value":"Küche"}"#);
        assert_eq!(attributes("application/json", b"\xef\xbb\xbf7"), r#"{"value":7}"#);
        assert_eq!(
            attributes("application/json", br#"{"battery":{"level":0.4},"a":[true],"none":null}"#),
            r#"{"a.0":true,"battery.level":0.4}"#
        );
        assert_eq!(attributes("application/xml", b"<r unit='Cel'>3</r>"), r#"{"unit":"Cel","value":3}"#);
        assert_eq!(attributes("image/png", b"21.5"), "{}");
    }

    #[test]
    fn a_flat_object_reads_as_it_does_through_a_tree() {
        let many: Vec<_> = (0..200).rev().map(|n| format!(r#""{n}":1"#)).collect();
        let many = format!("{{{}}}", many.join(","));
        let odd = [
            r#"{"a":1,"a":2}"#,
            r#"{"":1}"#,
            r#"{"a\n":1,"b":-0.0}"#,
            r#"{"n":12345678901234567890,"e":1E3}"#,
        ];
        for text in odd.into_iter().chain([r#"{"a":1,"a":null}"#, r#"{"t":"2026-01-01T00:00:00Z"}"#, &many]) {
            let mut through_tree = DerivedAttributes::default();
            through_tree.add_json(text);
            assert_eq!(
                DerivedAttributes::of_json(text).unwrap().attributes,
                through_tree.attributes,
                "{text}"
            );
        }
    }

    #[test]
    fn long_paths_do_not_multiply_the_content() {
        let fields: Vec<_> = (0..128).map(|n| format!(r#""{n}":1"#)).collect();
        let content = format!(r#"{{"{}":{{{}}}}}"#, "k".repeat(240), fields.join(","));
        assert!(attributes("application/json", content.as_bytes()).len() < MAX_DERIVED_BYTES + 1024);
    }

    #[test]
    fn unlabelled_content_gets_the_obvious_type() {
        for (content, expected) in [
            (&b"21.5"[..], "text/plain"),
            (b"{\"temp\":21.5}", "application/json"),
            (b"[warn] door", "text/plain"),
            (b"<a xmlns='urn:x'/>", "application/xml"),
            (b"\xff\xd8\xff\xe0", "image/jpeg"),
            (b"\x00\x01", "application/octet-stream"),
        ] {
            assert_eq!(sniff(content, true).as_str(), expected);
        }
    }
}
