//! The JSON form of a published item, in which [`Item`] is both written and read.

use std::borrow::Cow;

use bytes::Bytes;
use jid::BareJid;
use serde::ser::SerializeStruct;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::value::RawValue;

use crate::content::SMALL_CONTENT_BYTES;
use crate::{Attributes, Item, ItemId, ItemRef, Location, MediaType, NodeName, Time};

/// An item as JSON. [`Item`] serialises to this form and reads it back.
#[derive(Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema), schema(as = Item))]
pub struct ItemJson {
    /// The leaf that holds the item.
    node: NodeName,
    /// Unique in the node.
    id: ItemId,
    /// Its number in the node, in order of publication.
    seq: u64,
    /// When it was observed.
    time: Time,
    /// When the store accepted it.
    published: Time,
    /// Who published it.
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    publisher: BareJid,
    /// The type of its content; null if it has none.
    content_type: Option<MediaType>,
    /// The character set of the stored bytes, if they are text in another than UTF-8.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    charset: Option<String>,
    /// The length of its content in bytes.
    size: u64,
    /// Explicit attributes and those that the content adds.
    #[cfg_attr(feature = "openapi", schema(value_type = std::collections::BTreeMap<String, crate::Value>))]
    attributes: Attributes,
    /// Where it was observed.
    location: Option<Box<Location>>,
    /// When it stops being served.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    expires: Option<Time>,
    /// The items it was made from.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    caused_by: Vec<ItemRef>,
    /// The path that serves its bytes.
    #[serde(default)]
    content_url: String,
    /// Content of up to 4 KiB: a JSON value for JSON types, a string for other text.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "openapi", schema(value_type = serde_json::Value, required = false))]
    content: Option<Box<RawValue>>,
}

/// The HTTP path that serves an item's bytes.
pub fn content_url(node: &NodeName, id: &ItemId) -> String {
    let mut url = String::with_capacity(24 + node.as_str().len() + id.as_str().len());
    url.push_str("/api/v1/content/");
    // Clients resolve dot segments and may merge slashes; such names go as one segment.
    let plain_path = node.as_str().split('/').all(|segment| !matches!(segment, "" | "." | ".."));
    percent_encode(&mut url, node.as_str(), if plain_path { b"/" } else { b"" });
    url.push_str("?id=");
    percent_encode(&mut url, id.as_str(), b":");
    url
}

fn percent_encode(url: &mut String, text: &str, keep: &[u8]) {
    for byte in text.bytes() {
        if byte.is_ascii_alphanumeric() || b"-._~".contains(&byte) || keep.contains(&byte) {
            url.push(byte.into());
        } else {
            url.push_str(&format!("%{byte:02X}"));
        }
    }
}

fn inline_text(item: &Item) -> Option<Cow<'_, str>> {
    (item.size <= SMALL_CONTENT_BYTES as u64).then(|| item.text())?
}

fn inline_content<'a>(item: &Item, text: &'a str) -> Option<Cow<'a, RawValue>> {
    if !item.content_type.as_ref()?.is_json() {
        return serde_json::value::to_raw_value(text).ok().map(Cow::Owned);
    }
    let valid: &RawValue = serde_json::from_str(text).ok()?;
    if !valid.get().bytes().any(|byte| matches!(byte, b'\n' | b'\r')) {
        return Some(Cow::Borrowed(valid));
    }
    // In valid JSON a line break is only white space. Without any, an item is one line of NDJSON or SSE.
    RawValue::from_string(valid.get().replace(['\n', '\r'], " ")).ok().map(Cow::Owned)
}

impl From<&Item> for ItemJson {
    fn from(item: &Item) -> Self {
        Self {
            node: item.node.clone(),
            id: item.id.clone(),
            seq: item.seq,
            time: item.time,
            published: item.published,
            publisher: item.publisher.clone(),
            content_type: item.content_type.clone(),
            charset: item.charset.clone(),
            size: item.size,
            attributes: item.attributes.clone(),
            location: item.location.clone(),
            expires: item.expires,
            caused_by: item.caused_by.clone(),
            content_url: content_url(&item.node, &item.id),
            content: inline_text(item).and_then(|text| Some(inline_content(item, &text)?.into_owned())),
        }
    }
}

impl From<ItemJson> for Item {
    fn from(json: ItemJson) -> Self {
        let is_json = json.content_type.as_ref().is_some_and(MediaType::is_json);
        let text = json.content.as_deref().and_then(|raw| {
            if is_json { Some(Cow::Borrowed(raw.get())) } else { serde_json::from_str(raw.get()).ok() }
        });
        let content = text.map(|text| Bytes::from(text.into_owned()));
        Self {
            time: json.time,
            content_type: json.content_type,
            // Inline content has been converted to UTF-8.
            charset: json.charset.filter(|_| content.is_none()),
            size: json.size,
            attributes: json.attributes,
            location: json.location,
            expires: json.expires,
            caused_by: json.caused_by,
            content,
            ..Item::new(json.node, json.id, json.seq, json.published, json.publisher)
        }
    }
}

impl Serialize for Item {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        // Field by field, since an `ItemJson` would be a copy of everything.
        let text = inline_text(self);
        let content = text.as_deref().and_then(|text| inline_content(self, text));
        let optional =
            [self.charset.is_some(), self.expires.is_some(), !self.caused_by.is_empty(), content.is_some()];
        let mut fields = serializer
            .serialize_struct("ItemJson", 11 + optional.iter().filter(|&&is_set| is_set).count())?;
        fields.serialize_field("node", &self.node)?;
        fields.serialize_field("id", &self.id)?;
        fields.serialize_field("seq", &self.seq)?;
        fields.serialize_field("time", &self.time)?;
        fields.serialize_field("published", &self.published)?;
        fields.serialize_field("publisher", &self.publisher)?;
        fields.serialize_field("content_type", &self.content_type)?;
        if let Some(charset) = &self.charset {
            fields.serialize_field("charset", &Some(charset))?;
        }
        fields.serialize_field("size", &self.size)?;
        fields.serialize_field("attributes", &self.attributes)?;
        fields.serialize_field("location", &self.location)?;
        if self.expires.is_some() {
            fields.serialize_field("expires", &self.expires)?;
        }
        if !self.caused_by.is_empty() {
            fields.serialize_field("caused_by", &self.caused_by)?;
        }
        fields.serialize_field("content_url", &content_url(&self.node, &self.id))?;
        if content.is_some() {
            fields.serialize_field("content", &content)?;
        }
        fields.end()
    }
}

impl<'de> Deserialize<'de> for Item {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        ItemJson::deserialize(deserializer).map(Item::from)
    }
}

#[cfg(feature = "openapi")]
impl utoipa::PartialSchema for Item {
    fn schema() -> utoipa::openapi::RefOr<utoipa::openapi::Schema> {
        ItemJson::schema()
    }
}

#[cfg(feature = "openapi")]
impl utoipa::ToSchema for Item {
    fn schemas(schemas: &mut Vec<(String, utoipa::openapi::RefOr<utoipa::openapi::Schema>)>) {
        ItemJson::schemas(schemas);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn json_content_is_embedded_on_one_line_with_its_digits() {
        let publisher = "alice@localhost".parse().unwrap();
        let mut item =
            Item::new("a b/c".parse().unwrap(), "x&y".parse().unwrap(), 1, Time::default(), publisher);
        item.content_type = Some(MediaType::json());
        item.content = Some(Bytes::from("{\n\"n\":1.50}"));
        let json = serde_json::to_string(&item).unwrap();
        assert!(
            json.ends_with(r#""content_url":"/api/v1/content/a%20b/c?id=x%26y","content":{ "n":1.50}}"#),
            "{json}"
        );
    }

    #[test]
    fn an_item_is_written_as_its_json_form_is() {
        let time = Time::default();
        let bare = Item::new("a b".parse().unwrap(), time.into(), 1, time, "example.org".parse().unwrap());
        let mut full = bare.clone();
        full.content_type = Some(MediaType::json());
        full.charset = Some("latin1".to_owned());
        full.content = Some("{\n\"t\": 1}".into());
        full.attributes.insert("t".to_owned(), 1.into());
        full.location = Some(Location::at(1.0, 2.0).into());
        full.expires = Some(time);
        full.caused_by.push(bare.reference());
        for item in [bare, full] {
            let form = serde_json::to_string(&ItemJson::from(&item)).unwrap();
            assert_eq!(serde_json::to_string(&item).unwrap(), form);
        }
    }
}
