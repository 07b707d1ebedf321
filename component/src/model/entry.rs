//! An item as the store holds it, and its form as a row.
//!
//! An [`Entry`] never changes once it is shared. Turning it into an [`ItemRow`] and back loses nothing.

use std::borrow::Cow;
use std::sync::OnceLock;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use bytes::Bytes;
use ctxstore_schema::{Attributes, Invalid, Item, ItemRef, Location, NodeName, Time};
use ctxstore_segment::{ItemView, OwnedItem};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::NodeId;
use super::node::is_default;

/// An item's place in the whole store. Its order is the order of commits, on all instances.
pub(crate) type Pos = i64;

/// Names content that is too large for its item's row.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct BlobId(pub i64);

/// An item with what the store knows beside it.
#[derive(Debug)]
pub(crate) struct Entry {
    pub node: NodeId,
    pub pos: Pos,
    /// The position of the first item of this id, if this one replaced it.
    pub first_pos: Option<Pos>,
    /// What it counts towards its node's bytes.
    pub accounted_bytes: u64,
    pub blob: Option<BlobId>,
    /// Which attributes were given, not taken from the content.
    pub explicit_keys: Vec<String>,
    pub explicit_location: bool,
    /// Whether a cause lay in a private collection when the item was published.
    pub has_private_cause: bool,
    /// Whether its row does not match its checksum. Such an item is read only to be removed.
    pub is_damaged: bool,
    pub item: Item,
    json: OnceLock<Bytes>,
}

impl Entry {
    pub fn new(node: NodeId, pos: Pos, item: Item) -> Self {
        Self {
            node,
            pos,
            first_pos: None,
            accounted_bytes: 0,
            blob: None,
            explicit_keys: Vec::new(),
            explicit_location: false,
            has_private_cause: false,
            is_damaged: false,
            item,
            json: OnceLock::new(),
        }
    }

    /// An item of a segment.
    pub fn unpacked(node: NodeId, sealed: OwnedItem) -> Self {
        let OwnedItem { pos, first_pos, accounted_bytes, explicit_keys, explicit_location, item } = sealed;
        Self { first_pos, accounted_bytes, explicit_keys, explicit_location, ..Self::new(node, pos, item) }
    }

    /// The form in which it goes into a segment.
    pub fn view(&self) -> ItemView<'_> {
        ItemView {
            pos: self.pos,
            first_pos: self.first_pos,
            accounted_bytes: self.accounted_bytes,
            explicit_keys: &self.explicit_keys,
            explicit_location: self.explicit_location,
            item: &self.item,
        }
    }

    /// A copy that names these causes in place of its own.
    pub fn with_causes(&self, causes: Vec<ItemRef>) -> Self {
        let mut item = self.item.clone();
        item.caused_by = causes;
        Self { item, explicit_keys: self.explicit_keys.clone(), json: OnceLock::new(), ..*self }
    }

    pub fn explicit_attributes(&self) -> Attributes {
        let given = self.explicit_keys.iter().filter_map(|key| self.item.attributes.get_key_value(key));
        given.map(|(key, value)| (key.clone(), value.clone())).collect()
    }

    pub fn given_location(&self) -> Option<Box<Location>> {
        self.item.location.clone().filter(|_| self.explicit_location)
    }

    /// The item as one line of JSON, made once however many streams send it.
    pub fn json(&self) -> &Bytes {
        self.json.get_or_init(|| serde_json::to_vec(&self.item).unwrap_or_default().into())
    }
}

/// The `meta` column. Its short names are part of the storage format.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Meta<'a> {
    #[serde(rename = "a", skip_serializing_if = "Attributes::is_empty")]
    attributes: Cow<'a, Attributes>,
    #[serde(rename = "k", skip_serializing_if = "<[_]>::is_empty")]
    explicit_keys: Cow<'a, [String]>,
    #[serde(rename = "l", skip_serializing_if = "Option::is_none")]
    location: Cow<'a, Option<Box<Location>>>,
    #[serde(rename = "g", skip_serializing_if = "is_default")]
    explicit_location: bool,
    #[serde(rename = "c", skip_serializing_if = "<[_]>::is_empty")]
    caused_by: Cow<'a, [ItemRef]>,
    #[serde(rename = "p", skip_serializing_if = "is_default")]
    has_private_cause: bool,
    #[serde(rename = "e", skip_serializing_if = "Option::is_none")]
    charset: Cow<'a, Option<String>>,
    #[serde(rename = "x", skip_serializing_if = "Option::is_none")]
    extension_xml: Cow<'a, Option<String>>,
}

/// An entry as the `items` table holds it.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct ItemRow {
    pub pos: Pos,
    pub node: NodeId,
    pub seq: i64,
    pub id: String,
    pub time: i64,
    pub published: i64,
    pub expires: Option<i64>,
    pub first_pos: Option<Pos>,
    #[serde(rename = "weight")]
    pub accounted_bytes: i64,
    pub publisher: String,
    pub content_type: Option<String>,
    pub size: i64,
    pub blob: Option<i64>,
    pub meta: String,
    #[serde(serialize_with = "to_base64", deserialize_with = "from_base64")]
    pub content: Option<Bytes>,
}

fn to_base64<S: Serializer>(content: &Option<Bytes>, serializer: S) -> Result<S::Ok, S::Error> {
    content.as_ref().map(|bytes| BASE64_STANDARD.encode(bytes)).serialize(serializer)
}

fn from_base64<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Bytes>, D::Error> {
    let text = Option::<String>::deserialize(deserializer)?;
    text.map(|text| BASE64_STANDARD.decode(text).map(Bytes::from))
        .transpose()
        .map_err(serde::de::Error::custom)
}

impl From<&Entry> for ItemRow {
    fn from(entry: &Entry) -> Self {
        let item = &entry.item;
        let meta = Meta {
            attributes: Cow::Borrowed(&item.attributes),
            explicit_keys: Cow::Borrowed(&entry.explicit_keys),
            location: Cow::Borrowed(&item.location),
            explicit_location: entry.explicit_location,
            has_private_cause: entry.has_private_cause,
            caused_by: Cow::Borrowed(&item.caused_by),
            charset: Cow::Borrowed(&item.charset),
            extension_xml: Cow::Borrowed(&item.extension_xml),
        };
        Self {
            pos: entry.pos,
            node: entry.node,
            seq: item.seq as i64,
            id: item.id.as_str().to_owned(),
            time: item.time.micros(),
            published: item.published.micros(),
            expires: item.expires.map(Time::micros),
            first_pos: entry.first_pos,
            accounted_bytes: entry.accounted_bytes as i64,
            publisher: item.publisher.as_str().to_owned(),
            content_type: item.content_type.as_ref().map(|media| media.as_str().to_owned()),
            size: item.size as i64,
            blob: entry.blob.map(|blob| blob.0),
            meta: serde_json::to_string(&meta).unwrap_or_default(),
            content: item.content.clone(),
        }
    }
}

impl ItemRow {
    /// `name` is the name of the row's node.
    pub fn into_entry(self, name: NodeName) -> Result<Entry, Invalid> {
        let damaged = |error: &dyn std::fmt::Display| Invalid::new(format!("item row {}: {error}", self.pos));
        let meta: Meta = serde_json::from_str(&self.meta).map_err(|error| damaged(&error))?;
        let publisher = self.publisher.parse().map_err(|error| damaged(&error))?;
        let published = Time::from_micros(self.published);
        let mut item = Item::new(name, self.id.parse()?, self.seq as u64, published, publisher);
        item.time = Time::from_micros(self.time);
        item.expires = self.expires.map(Time::from_micros);
        item.content_type = self.content_type.as_deref().map(str::parse).transpose()?;
        item.size = self.size as u64;
        item.content = self.content;
        item.attributes = meta.attributes.into_owned();
        item.location = meta.location.into_owned();
        item.caused_by = meta.caused_by.into_owned();
        item.charset = meta.charset.into_owned();
        item.extension_xml = meta.extension_xml.into_owned();
        Ok(Entry {
            first_pos: self.first_pos,
            accounted_bytes: self.accounted_bytes as u64,
            blob: self.blob.map(BlobId),
            explicit_keys: meta.explicit_keys.into_owned(),
            explicit_location: meta.explicit_location,
            has_private_cause: meta.has_private_cause,
            ..Entry::new(self.node, self.pos, item)
        })
    }
}

impl Serialize for Entry {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        (&self.item.node, ItemRow::from(self)).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Entry {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (name, row) = <(NodeName, ItemRow)>::deserialize(deserializer)?;
        row.into_entry(name).map_err(serde::de::Error::custom)
    }
}
