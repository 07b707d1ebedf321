//! Items as they are sent to the store and as it serves them, and its receipts for them.

use std::time::Duration;

use bytes::Bytes;
use jid::BareJid;
use serde::{Deserialize, Serialize};

use crate::{Attributes, Invalid, ItemId, Location, MediaType, NodeName, Time, Value, attributes};

/// The most items that one item may name in `caused_by`.
pub const MAX_CAUSES: usize = 64;

/// The most bytes that attributes, location, causes and extension XML may take together.
const MAX_DESCRIPTION_BYTES: usize = 64 * 1024;

/// Names an item in any node.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct ItemRef {
    /// The item's node.
    pub node: NodeName,
    /// The item's id.
    pub id: ItemId,
}

/// A published item. Its JSON form is [`crate::ItemJson`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Item {
    /// The leaf that holds it.
    pub node: NodeName,
    /// Unique in the node.
    pub id: ItemId,
    /// Its number in the node, from 1, in order of publication.
    pub seq: u64,
    /// When it was observed.
    pub time: Time,
    /// When the store accepted it.
    pub published: Time,
    /// Who published it.
    pub publisher: BareJid,
    /// The type of its content; `None` if it has no content.
    pub content_type: Option<MediaType>,
    /// The character set of textual content that is not UTF-8.
    pub charset: Option<String>,
    /// The length of its content in bytes.
    pub size: u64,
    /// Its explicit attributes and those that its content adds.
    pub attributes: Attributes,
    /// Where it was observed.
    pub location: Option<Box<Location>>,
    /// When it stops being served.
    pub expires: Option<Time>,
    /// The items it was made from.
    pub caused_by: Vec<ItemRef>,
    /// The content, if it is at hand: always up to [`crate::content::SMALL_CONTENT_BYTES`].
    pub content: Option<Bytes>,
    /// XML that came inside `<item-attr>` and is no attribute or location, kept for XMPP readers.
    pub extension_xml: Option<String>,
}

impl Item {
    /// An item without content or attributes, observed when it was published.
    pub fn new(node: NodeName, id: ItemId, seq: u64, published: Time, publisher: BareJid) -> Self {
        Self {
            node,
            id,
            seq,
            time: published,
            published,
            publisher,
            content_type: None,
            charset: None,
            size: 0,
            attributes: Attributes::new(),
            location: None,
            expires: None,
            caused_by: Vec::new(),
            content: None,
            extension_xml: None,
        }
    }

    /// The reference by which other items name this one.
    pub fn reference(&self) -> ItemRef {
        ItemRef { node: self.node.clone(), id: self.id.clone() }
    }

    /// The content as text, if it is at hand, of a textual type, and valid in its character set.
    pub fn text(&self) -> Option<std::borrow::Cow<'_, str>> {
        self.content_type.as_ref().filter(|media| media.is_textual())?;
        crate::content::decode(self.content.as_ref()?, self.charset.as_deref())
    }
}

/// An item to publish.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct NewItem {
    /// Its id; a timestamp is generated if there is none.
    pub id: Option<ItemId>,
    /// When it was observed. Default: the id if that is a timestamp, else the time of publication.
    pub time: Option<Time>,
    /// When it stops being served.
    pub expires: Option<Time>,
    /// Explicit attributes.
    pub attributes: Attributes,
    /// Where it was observed.
    pub location: Option<Box<Location>>,
    /// The items it was made from.
    pub caused_by: Vec<ItemRef>,
    /// The type of the content. Default: the node's, else a guess from the bytes.
    pub content_type: Option<MediaType>,
    /// The character set of textual content that is not UTF-8.
    pub charset: Option<String>,
    /// The content.
    pub content: Option<Bytes>,
    /// See [`Item::extension_xml`].
    pub extension_xml: Option<String>,
    /// Do nothing if the node has an item with this id. That makes a retry safe.
    pub if_absent: bool,
}

impl NewItem {
    /// An item with this content.
    pub fn new(content_type: MediaType, content: impl Into<Bytes>) -> Self {
        Self { content_type: Some(content_type), content: Some(content.into()), ..Self::default() }
    }

    /// Sets the id.
    pub fn with_id(mut self, id: ItemId) -> Self {
        self.id = Some(id);
        self
    }

    /// Sets the time of observation.
    pub fn with_time(mut self, time: Time) -> Self {
        self.time = Some(time);
        self
    }

    /// Adds an attribute.
    pub fn with_attribute(mut self, key: impl Into<String>, value: impl Into<Value>) -> Self {
        self.attributes.insert(key.into(), value.into());
        self
    }

    /// Sets the location.
    pub fn with_location(mut self, location: Location) -> Self {
        self.location = Some(Box::new(location));
        self
    }

    /// Adds an item that this one was made from.
    pub fn with_cause(mut self, cause: ItemRef) -> Self {
        self.caused_by.push(cause);
        self
    }

    /// The bytes that everything but the content takes, roughly.
    pub fn description_bytes(&self) -> usize {
        attribute_bytes(&self.attributes)
            + self
                .location
                .iter()
                .flat_map(|location| location.fields())
                .map(|(_, value)| value_bytes(&value))
                .sum::<usize>()
            + self
                .caused_by
                .iter()
                .map(|cause| cause.node.as_str().len() + cause.id.as_str().len())
                .sum::<usize>()
            + self.extension_xml.as_ref().map_or(0, String::len)
    }

    /// Checks the limits that hold on every node.
    pub fn check(&self) -> Result<(), Invalid> {
        attributes::check(&self.attributes)?;
        self.location.as_deref().map_or(Ok(()), Location::check)?;
        if self.caused_by.len() > MAX_CAUSES {
            return Err(Invalid::new(format!("caused_by names more than {MAX_CAUSES} items")));
        }
        if self.description_bytes() > MAX_DESCRIPTION_BYTES {
            return Err(Invalid::new(format!(
                "attributes, location and causes take more than {MAX_DESCRIPTION_BYTES} bytes; put bulk in the content"
            )));
        }
        Ok(())
    }
}

/// What attributes add to [`NewItem::description_bytes`].
#[doc(hidden)]
pub fn attribute_bytes(attributes: &Attributes) -> usize {
    attributes.iter().map(|(key, value)| key.len() + value_bytes(value)).sum()
}

fn value_bytes(value: &Value) -> usize {
    value.as_text().map_or(8, str::len)
}

/// The store's acknowledgement of one published item.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Receipt {
    /// The leaf that holds the item.
    pub node: NodeName,
    /// The item's id.
    pub id: ItemId,
    /// The item's number in its node.
    pub seq: u64,
    /// When the item was observed.
    pub time: Time,
    /// Whether nothing was written, because `if_absent` found the item or it has given way to a summary.
    #[serde(default)]
    pub duplicate: bool,
    /// Set if the item's time suggests a wrong clock.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub time_warning: Option<TimeWarning>,
    /// What the publisher may not expect, such as fields that cannot be searched. It is for people.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
}

/// How an item's time is far from the time of its publication.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum TimeWarning {
    /// More than five minutes later. Until then, the item is not its node's latest while the node has a current one.
    Ahead,
    /// More than five years earlier, as from a device that has not set its clock.
    Behind,
}

impl TimeWarning {
    /// How far ahead a time may be and still count as current.
    pub const AHEAD: Duration = Duration::from_secs(5 * 60);
    const BEHIND: Duration = Duration::from_secs(5 * 365 * 86_400);

    /// The warning for an item with these times, if it gets one.
    pub fn of(time: Time, published: Time) -> Option<Self> {
        let micros_ahead = i128::from(time.micros() - published.micros());
        if micros_ahead > Self::AHEAD.as_micros() as i128 {
            Some(Self::Ahead)
        } else {
            (-micros_ahead > Self::BEHIND.as_micros() as i128).then_some(Self::Behind)
        }
    }
}

impl Receipt {
    /// The receipt for an item that was written.
    pub fn new(node: NodeName, id: ItemId, seq: u64, time: Time) -> Self {
        Self { node, id, seq, time, duplicate: false, time_warning: None, warnings: Vec::new() }
    }
}
