//! Reads and writes one item as a line of NDJSON.
//!
//! A line that is written reads back as an equal item, with its content byte for byte.

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use bytes::Bytes;
use serde::de::{DeserializeOwned, IgnoredAny};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::value::RawValue;

use super::plain_line::PlainLine;
use crate::content::DerivedAttributes;
use crate::{Attributes, Invalid, Item, ItemId, ItemRef, Location, MediaType, NewItem, NodeName, Time};

/// More than the largest valid attributes, location or causes take, however they are escaped.
const MAX_FIELD_BYTES: usize = 512 * 1024;

/// One line of NDJSON. It is read with [`str::parse`] and written, without the line break, by `Display`.
///
/// Content survives byte for byte: what JSON cannot hold as it is goes as `content_base64`.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Line {
    /// The node; `None` is the one that the batch is sent to.
    pub node: Option<NodeName>,
    /// The item.
    pub item: NewItem,
}

impl Line {
    /// A line for this node.
    pub fn new(node: Option<NodeName>, item: NewItem) -> Self {
        Self { node, item }
    }
}

/// The line that publishes a stored item again. It has content only if the item has it at hand.
impl From<Item> for Line {
    fn from(mut item: Item) -> Self {
        if let (Some(media), Some(content)) = (&item.content_type, &item.content) {
            // The content adds these again; as explicit ones they would count against the limit.
            let added = DerivedAttributes::of(media, item.charset.as_deref(), content).attributes;
            item.attributes.retain(|key, value| added.get(key) != Some(value));
        }
        let new_item = NewItem {
            id: Some(item.id),
            time: Some(item.time),
            expires: item.expires,
            attributes: item.attributes,
            location: item.location,
            caused_by: item.caused_by,
            content_type: item.content_type,
            charset: item.charset,
            content: item.content,
            extension_xml: item.extension_xml,
            if_absent: false,
        };
        Self::new(Some(item.node), new_item)
    }
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "an object")]
struct LineJson<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    node: Option<NodeName>,
    #[serde(skip_serializing_if = "Option::is_none")]
    id: Option<ItemId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    time: Option<Time>,
    #[serde(skip_serializing_if = "Option::is_none")]
    expires: Option<Time>,
    #[serde(skip_serializing_if = "Option::is_none", deserialize_with = "bounded")]
    attributes: Option<Attributes>,
    #[serde(skip_serializing_if = "Option::is_none", deserialize_with = "strict_location")]
    location: Option<Box<Location>>,
    #[serde(skip_serializing_if = "Option::is_none", deserialize_with = "bounded")]
    caused_by: Option<Vec<ItemRef>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    extension_xml: Option<String>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    if_absent: bool,
    #[serde(borrow, skip_serializing_if = "Option::is_none")]
    content_type: Option<Text<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    charset: Option<String>,
    #[serde(borrow, skip_serializing_if = "Option::is_none", deserialize_with = "null_is_a_value")]
    content: Option<&'a RawValue>,
    #[serde(skip_serializing_if = "Option::is_none")]
    content_base64: Option<String>,
    // What a listing adds, and the store assigns anew.
    #[serde(skip_serializing)]
    size: Option<u64>,
    #[serde(skip_serializing, rename = "seq")]
    _seq: IgnoredAny,
    #[serde(skip_serializing, rename = "published")]
    _published: IgnoredAny,
    #[serde(skip_serializing, rename = "publisher")]
    _publisher: IgnoredAny,
    #[serde(skip_serializing, rename = "content_url")]
    _content_url: IgnoredAny,
}

/// A string that is copied only if it has escapes.
#[derive(Serialize, Deserialize)]
#[serde(transparent)]
struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

fn null_is_a_value<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<&'de RawValue>, D::Error> {
    <&RawValue>::deserialize(deserializer).map(Some)
}

/// Refuses a huge collection before it is built, which would take many times its size.
fn bounded<'de, D: Deserializer<'de>, T: DeserializeOwned>(deserializer: D) -> Result<T, D::Error> {
    let json = <&RawValue>::deserialize(deserializer)?.get();
    if json.len() > MAX_FIELD_BYTES {
        return Err(serde::de::Error::custom(format!("a field is longer than {MAX_FIELD_BYTES} bytes")));
    }
    serde_json::from_str(json).map_err(|error| serde::de::Error::custom(super::json_cause(&error)))
}

/// Refuses unknown fields, which `Location` would drop, and takes `"floor": 3` as well as `"floor": "3"`.
fn strict_location<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Box<Location>>, D::Error> {
    type Fields = serde_json::Map<String, serde_json::Value>;
    let Some(fields) = bounded::<_, Option<Fields>>(deserializer)? else { return Ok(None) };
    let mut location = Location::default();
    for (field, value) in &fields {
        let set = match value {
            serde_json::Value::Null => Ok(()),
            serde_json::Value::String(text) => location.set(field, text),
            serde_json::Value::Number(number) => location.set(field, &number.to_string()),
            _ => Err(Invalid::new(format!("location {} must be text or a number", Invalid::quote(field)))),
        };
        set.map_err(serde::de::Error::custom)?;
    }
    Ok((location != Location::default()).then(|| Box::new(location)))
}

fn inline_bytes(raw: &RawValue, is_json: bool, body: &Bytes) -> Result<Option<Bytes>, Invalid> {
    Ok(match raw.get() {
        "null" if !is_json => None,
        string if !is_json && string.starts_with('"') => {
            Some(serde_json::from_str::<String>(string).map_err(|error| super::json_error(&error))?.into())
        }
        json if body.as_ptr_range().contains(&json.as_ptr()) => Some(body.slice_ref(json.as_bytes())),
        json => Some(Bytes::copy_from_slice(json.as_bytes())),
    })
}

/// Reads lines. It remembers the last node and content type, which most lines repeat.
#[derive(Default)]
pub(super) struct LineReader {
    node: Option<NodeName>,
    media: Option<MediaType>,
    /// The bytes that the lines lie in, if content may be a slice of them.
    body: Bytes,
}

impl LineReader {
    pub fn sharing(body: Bytes) -> Self {
        Self { body, ..Self::default() }
    }

    fn label(&mut self, text: &str) -> Result<(MediaType, Option<String>), Invalid> {
        if let Some(media) = self.media.as_ref().filter(|media| media.as_str() == text) {
            return Ok((media.clone(), None));
        }
        MediaType::with_charset(text).inspect(|(media, _)| self.media = Some(media.clone()))
    }

    /// `None` unless the line is a [`PlainLine`] without a flaw.
    pub fn read_plain(&mut self, text: &str) -> Option<Line> {
        let (line, content) = PlainLine::read(text)?;
        if let Some(name) =
            line.node.filter(|&name| self.node.as_ref().is_none_or(|last| last.as_str() != name))
        {
            self.node = Some(name.parse().ok()?);
        }
        let content_type =
            line.content_type.map(|text| self.label(text)).transpose().ok()?.map(|(media, _)| media);
        let item = NewItem {
            id: line.id.map(str::parse).transpose().ok()?,
            time: line.time.map(str::parse).transpose().ok()?,
            content: inline_bytes(content, content_type.as_ref().is_some_and(MediaType::is_json), &self.body)
                .ok()?,
            content_type,
            ..NewItem::default()
        };
        Some(Line::new(line.node.and_then(|_| self.node.clone()), item))
    }

    pub fn read(&mut self, text: &str) -> Result<Line, Invalid> {
        // serde would also read an array, field by field.
        if !text.trim_start().starts_with('{') {
            return Err(Invalid::new(r#"a line must be a JSON object, such as {"content": 21.5}"#));
        }
        let json: LineJson<'_> = serde_json::from_str(text).map_err(|error| super::json_error(&error))?;
        let label = json.content_type.map(|text| self.label(&text.0)).transpose()?;
        let (content_type, label_charset) = label.unzip();
        let is_json = content_type.as_ref().is_some_and(MediaType::is_json);
        let inline = json.content.map(|raw| inline_bytes(raw, is_json, &self.body)).transpose()?.flatten();
        let (content, charset) = match (inline, json.content_base64) {
            (Some(_), Some(_)) => return Err(Invalid::new("give content or content_base64, not both")),
            // Inline text is UTF-8, whatever it once was.
            (Some(inline), None) => (Some(inline), None),
            (None, Some(encoded)) => {
                let bytes = super::decode_base64("content_base64", &encoded)?;
                (Some(bytes.into()), json.charset.or(label_charset.flatten()))
            }
            (None, None) if json.size.is_some_and(|size| size > 0) => {
                return Err(Invalid::new(
                    "it has a size but no content; an export has what a listing leaves out",
                ));
            }
            (None, None) => (json.size.and(content_type.as_ref()).map(|_| Bytes::new()), None),
        };
        let item = NewItem {
            id: json.id,
            time: json.time,
            expires: json.expires,
            attributes: json.attributes.unwrap_or_default(),
            location: json.location,
            caused_by: json.caused_by.unwrap_or_default(),
            content_type,
            charset,
            content,
            extension_xml: json.extension_xml,
            if_absent: json.if_absent,
        };
        Ok(Line::new(json.node, item))
    }
}

/// The content as JSON, if reading that back gives the same bytes.
fn exact_inline(item: &NewItem) -> Option<Box<RawValue>> {
    let text = std::str::from_utf8(item.content.as_ref()?).ok().filter(|_| item.charset.is_none())?;
    match &item.content_type {
        Some(media) if media.is_json() => {
            let raw: &RawValue = serde_json::from_str(text).ok()?;
            (raw.get() == text && !text.contains(['\n', '\r'])).then(|| raw.to_owned())
        }
        Some(media) if !media.is_textual() => None,
        _ => serde_json::value::to_raw_value(text).ok(),
    }
}

impl Serialize for Line {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let item = &self.item;
        let content = exact_inline(item);
        let json = LineJson {
            node: self.node.clone(),
            id: item.id.clone(),
            time: item.time,
            expires: item.expires,
            attributes: (!item.attributes.is_empty()).then(|| item.attributes.clone()),
            location: item.location.clone(),
            caused_by: (!item.caused_by.is_empty()).then(|| item.caused_by.clone()),
            extension_xml: item.extension_xml.clone(),
            if_absent: item.if_absent,
            content_type: item.content_type.as_ref().map(|media| Text(media.as_str().into())),
            charset: item.charset.clone(),
            content_base64: item.content.as_ref().filter(|_| content.is_none()).map(|c| STANDARD.encode(c)),
            content: content.as_deref(),
            ..LineJson::default()
        };
        json.serialize(serializer)
    }
}

impl FromStr for Line {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        LineReader::default().read(text)
    }
}

impl fmt::Display for Line {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&serde_json::to_string(self).map_err(|_| fmt::Error)?)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn content(line: &str) -> Option<Bytes> {
        line.parse::<Line>().unwrap().item.content
    }

    #[test]
    fn a_string_is_the_text_itself_unless_the_type_is_json() {
        assert_eq!(content(r#"{"content":"a\nb"}"#).unwrap(), "a\nb");
        assert_eq!(content(r#"{"content":21.50}"#).unwrap(), "21.50");
        assert_eq!(content(r#"{"content":"a","content_type":"application/json"}"#).unwrap(), "\"a\"");
        assert_eq!(content(r#"{"content":null,"content_type":"application/json"}"#).unwrap(), "null");
        assert_eq!(content(r#"{"content":null}"#), None);
    }

    #[test]
    fn a_listed_item_is_a_line_unless_its_content_was_left_out() {
        let publisher = "alice@localhost".parse().unwrap();
        let mut item = Item::new("a".parse().unwrap(), "x".parse().unwrap(), 1, Time::default(), publisher);
        item.content_type = Some(MediaType::text());
        item.size = 2;
        let listed = |item: &Item| serde_json::to_string(item).unwrap().parse::<Line>();
        assert!(listed(&item).unwrap_err().to_string().contains("no content"));
        item.content = Some("hi".into());
        assert_eq!(listed(&item).unwrap(), Line::from(item));
    }

    #[test]
    fn nothing_is_dropped_silently() {
        for bad in
            [r#"{"location":{"latitude":1}}"#, r#"{"content":1,"content_base64":""}"#, "[]", r#"{"t":1}"#]
        {
            assert!(bad.parse::<Line>().is_err(), "{bad}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(3), ..ProptestConfig::default() })]

        #[test]
        fn content_survives_byte_for_byte(
            media in prop::sample::select(&["text/plain", "application/json", "image/png"][..]),
            bytes in prop_oneof![any::<Vec<u8>>(), "[ \n]?(null|1\\.0|\"a\"|\\[\n?\\]|\\PC*) ?".prop_map(String::into_bytes)],
        ) {
            let line = Line::new(None, NewItem::new(media.parse().unwrap(), bytes));
            prop_assert!(!line.to_string().contains('\n'));
            prop_assert_eq!(line.to_string().parse::<Line>().unwrap(), line);
        }
    }
}
