//! An item on its way in, and whether its content fits the node.

use std::sync::Arc;

use ctxstore_schema::content::{self, DerivedAttributes};
use ctxstore_schema::limits::MAX_CONTENT_BYTES;
use ctxstore_schema::{Attributes, Facet, MediaType, NewItem, Time, attribute_bytes, xml};
use parking_lot::Mutex;
use serde::de::IgnoredAny;

use super::content::Staged;
use super::{ErrorKind, MAX_BUFFERED_CONTENT_BYTES, Result};
use crate::model::Node;

/// Parsed content takes many times its bytes while it waits for the writer.
const MAX_PARSED_AHEAD_BYTES: usize = 256;

/// An item to publish.
#[derive(Clone, Debug, Default)]
pub(crate) struct Draft {
    pub item: NewItem,
    /// Valid attributes that many drafts have, in place of `item.attributes`. A presealed item needs no copy of them.
    pub shared_attributes: Option<Arc<Attributes>>,
    /// Content from [`super::Upload::finish`], in place of `item.content`.
    pub staged: Option<Arc<Staged>>,
    /// Set if the caller has parsed the content already. It is then taken as well-formed.
    pub parsed: Option<Parsed>,
    /// Add the fields of its JSON object to those of the item with its id.
    pub merge: bool,
    /// Whose item it is, if not the caller's. Only an admin may say.
    pub publisher: Option<jid::BareJid>,
}

/// What parsed content adds to its item. The item takes it, so a batch that is tried again parses anew.
#[derive(Debug)]
pub(crate) struct Parsed(Mutex<Option<DerivedAttributes>>);

impl Clone for Parsed {
    fn clone(&self) -> Self {
        Self(Mutex::new(self.0.lock().clone()))
    }
}

impl From<DerivedAttributes> for Parsed {
    fn from(derived: DerivedAttributes) -> Self {
        Self(Mutex::new(Some(derived)))
    }
}

impl From<NewItem> for Draft {
    fn from(item: NewItem) -> Self {
        Self { item, ..Self::default() }
    }
}

impl Draft {
    /// Parses short content that is labelled as JSON now, which spares the one writer that work. Flaws are left for it to find.
    pub(super) fn parse_ahead(&mut self) {
        self.own_attributes();
        self.parsed =
            self.item.content_type.as_ref().and_then(|media| self.short_json(media)).map(Parsed::from);
    }

    fn own_attributes(&mut self) {
        if let Some(shared) = self.shared_attributes.take() {
            self.item.attributes = Attributes::clone(&shared);
        }
    }

    /// A copy whose item has the shared attributes, if there are any.
    pub(super) fn with_own_attributes(&self) -> Option<Self> {
        let mut draft = self.shared_attributes.is_some().then(|| self.clone())?;
        draft.own_attributes();
        Some(draft)
    }

    pub(super) fn attributes(&self) -> &Attributes {
        self.shared_attributes.as_deref().unwrap_or(&self.item.attributes)
    }

    /// See [`NewItem::description_bytes`].
    pub(super) fn description_bytes(&self) -> usize {
        self.item.description_bytes() + self.shared_attributes.as_deref().map_or(0, attribute_bytes)
    }

    /// Those of its description, and of the content that it holds itself.
    pub fn bytes(&self) -> usize {
        self.description_bytes() + self.item.content.as_ref().map_or(0, |content| content.len())
    }

    /// What the content adds to its item, if it is short JSON without a flaw.
    fn short_json(&self, media: &MediaType) -> Option<DerivedAttributes> {
        let bytes = self
            .item
            .content
            .as_ref()
            .filter(|bytes| bytes.len() <= MAX_PARSED_AHEAD_BYTES && media.is_json())?;
        DerivedAttributes::of_json(&content::decode(bytes, self.item.charset.as_deref())?)
    }

    /// A copy with null for each `nan`, if it is for a JSON node and has any. The other fields are worth keeping.
    pub(super) fn with_repaired_json(&self, node: &Node) -> Option<Self> {
        if self.parsed.is_some() || !node.content_type.as_ref()?.is_json() {
            return None;
        }
        let text = content::decode(self.item.content.as_ref()?, self.item.charset.as_deref())?;
        let repaired = content::repair_json(&text)?;
        let mut draft = self.clone();
        draft.item.content = Some(repaired.into());
        draft.item.charset = None;
        Some(draft)
    }

    /// What its publisher should hear of how its content was read.
    pub(super) fn warning(
        &self,
        node: &Node,
        (media, derived): &(MediaType, DerivedAttributes),
    ) -> Option<String> {
        let name = &node.name;
        let is_text_node = node.content_type.is_some() && media.as_str() == "text/plain";
        if is_text_node && self.item.content.as_deref().is_some_and(content::is_json_object) {
            return Some(format!(
                "This looks like JSON, but {name} holds text, so readers get it as a string. An owner can correct that: ctxstore configure {name} --type application/json"
            ));
        }
        derived.left_out()
    }

    /// When it was observed, if it says so itself or by its id.
    pub(super) fn time(&self) -> Option<Time> {
        self.item.time.or_else(|| Time::recognize(self.item.id.as_ref()?.as_str()))
    }

    /// The length of its content, if it has any.
    pub(super) fn size(&self) -> Option<u64> {
        self.staged.as_ref().map(|staged| staged.size).or(self
            .item
            .content
            .as_ref()
            .map(|bytes| bytes.len() as u64))
    }

    /// The type it is labelled with, or else the one that its bytes suggest.
    pub(super) fn apparent_type(&self) -> Option<MediaType> {
        self.item.content_type.clone().or_else(|| match (&self.staged, &self.item.content) {
            (Some(staged), _) => Some(content::sniff(&staged.start, false)),
            (None, bytes) => bytes.as_ref().map(|bytes| content::sniff(bytes, true)),
        })
    }

    /// Checks the content against the node, and returns its type and what it adds to the item.
    pub(super) fn examine(
        &self,
        node: &Node,
        facet: Facet,
    ) -> Result<Option<(MediaType, DerivedAttributes)>> {
        let Some(size) = self.size() else {
            let needs_content =
                facet == Facet::Content || (node.content_type.is_none() && node.config.deliver_payloads);
            if needs_content {
                return Err(
                    ErrorKind::PayloadRequired.because(format!("an item of {} needs a payload", node.name))
                );
            }
            return Ok(None);
        };
        check_size(node, size)?;
        let media = self.type_in(node)?;
        let derive = |bytes| DerivedAttributes::of(&media, self.item.charset.as_deref(), bytes);
        let derived = match (&self.parsed, &self.item.content) {
            (Some(Parsed(derived)), Some(bytes)) => derived.lock().take().unwrap_or_else(|| derive(bytes)),
            (None, Some(_)) if let Some(derived) = self.short_json(&media) => derived,
            (None, Some(bytes)) => {
                self.check_well_formed(node, &media, bytes)?;
                derive(bytes)
            }
            (_, None) => DerivedAttributes::of_large(&media),
        };
        Ok(Some((media, derived)))
    }

    fn type_in(&self, node: &Node) -> Result<MediaType> {
        let mismatch = |media: &MediaType, holds: &str| {
            Err(ErrorKind::TypeMismatch.because(format!("the node {} holds {holds}, not {media}", node.name)))
        };
        match (&node.content_type, &self.item.content_type) {
            (Some(own), Some(label)) if own != label => mismatch(label, own.as_str()),
            (Some(_), Some(label)) => Ok(label.clone()),
            (Some(own), None) => match self.apparent_type() {
                Some(seen) if self.size() != Some(0) && contradicts(&seen, own) => {
                    mismatch(&seen, own.as_str())
                }
                _ => Ok(own.clone()),
            },
            (None, _) => match self.apparent_type().unwrap_or_else(MediaType::xml) {
                media if media.is_textual() => Ok(media),
                media => mismatch(&media, "XML, JSON or text (it is a plain node)"),
            },
        }
    }

    /// JSON must parse. So must the XML of a plain node, since it travels as XML.
    fn check_well_formed(&self, node: &Node, media: &MediaType, bytes: &[u8]) -> Result<()> {
        if !media.is_json() && node.content_type.is_some() {
            return Ok(());
        }
        let problem = match content::decode(bytes, self.item.charset.as_deref()) {
            None => Some("the content is not valid text; name its charset if it is not UTF-8".to_owned()),
            Some(text) if media.is_json() => serde_json::from_str::<IgnoredAny>(&text)
                .err()
                .map(|error| format!("the content is not valid JSON: {error}")),
            Some(text) if media.is_xml() => xml::parse(text.as_bytes()).err().map(|error| error.to_string()),
            Some(_) => None,
        };
        problem.map_or(Ok(()), |problem| Err(ErrorKind::InvalidPayload.because(problem)))
    }
}

/// Whether unlabelled bytes are plainly not of the node's type. Most types cannot be told by their bytes.
fn contradicts(seen: &MediaType, own: &MediaType) -> bool {
    let is_picture =
        |media: &MediaType| matches!(media.as_str(), "image/jpeg" | "image/png" | "image/gif" | "image/webp");
    let seen_is_certain = is_picture(seen) || (seen.is_textual() && is_picture(own));
    seen != own && seen_is_certain && (own.is_textual() || is_picture(own))
}

pub(super) fn size_limit(node: &Node) -> u64 {
    let ours =
        if node.content_type.is_some() { MAX_CONTENT_BYTES } else { MAX_BUFFERED_CONTENT_BYTES as u64 };
    node.config.max_payload_size.map_or(ours, |own| own.min(ours))
}

pub(super) fn check_size(node: &Node, size: u64) -> Result<()> {
    let limit = size_limit(node);
    if size <= limit {
        return Ok(());
    }
    Err(ErrorKind::PayloadTooBig
        .because(format!("the content has {size} bytes; {} takes at most {limit}", node.name)))
}
