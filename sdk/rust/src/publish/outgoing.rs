//! Prepares an item for sending.
//!
//! Its id and time are fixed here, once, so that every attempt sends the same item. An item that XMPP could
//! never carry is refused here too, before it is queued.

use bytes::Bytes;
use ctxstore_schema::xml::{Xml, read_new_item, write_new_item};

use crate::link::check_size;
use crate::{ErrorKind, ItemId, NewItem, NodeName, Result, Time};

/// Larger content is uploaded in chunks.
const INLINE_BYTES: usize = 32 * 1024;
/// Roughly what a queued item takes in memory besides its content and description.
const OVERHEAD_BYTES: usize = 512;

/// An item that is ready to be sent any number of times: its id and time are fixed.
#[derive(Debug, PartialEq)]
pub(crate) struct OutgoingItem {
    pub node: NodeName,
    pub id: ItemId,
    pub item: NewItem,
    /// Whether an earlier run of the program may have sent it.
    pub maybe_sent: bool,
}

/// Makes the ids of one producer: the time, which rises strictly, and a random suffix that no other has.
pub(crate) struct IdGenerator {
    last: Time,
    suffix: u64,
}

impl Default for IdGenerator {
    fn default() -> Self {
        Self { last: Time::MIN, suffix: rand::random() }
    }
}

impl IdGenerator {
    /// Fails if the item can never be sent as it is.
    pub fn prepare(&mut self, node: NodeName, mut item: NewItem) -> Result<OutgoingItem> {
        item.check()?;
        let now = Time::now();
        self.last = now.max(Time::from_micros(self.last.micros() + 1));
        item.time = item.time.or_else(|| Time::recognize(item.id.as_ref()?.as_str())).or(Some(now));
        item.if_absent |= item.id.is_none();
        let id = item.id.take().map_or_else(|| format!("{}-{:016x}", self.last, self.suffix).parse(), Ok)?;
        let outgoing = OutgoingItem { node, id, item, maybe_sent: false };
        if outgoing.item.description_bytes() > 0 {
            outgoing.check_description()?;
        }
        Ok(outgoing)
    }
}

impl OutgoingItem {
    pub fn accounted_bytes(&self) -> usize {
        OVERHEAD_BYTES + self.item.description_bytes() + self.item.content.as_ref().map_or(0, Bytes::len)
    }

    /// The content, if it is too large to go with the rest.
    pub fn large_content(&self) -> Option<&Bytes> {
        self.item.content.as_ref().filter(|content| content.len() > INLINE_BYTES)
    }

    /// The `<entry>` without the content.
    pub fn description(&self) -> Xml {
        let mut item = self.item.clone();
        item.content = None;
        Xml::build(|xml| write_new_item(xml, &item))
    }

    /// XML cannot hold control characters, and they would be replaced without a word.
    fn check_description(&self) -> Result<()> {
        let description = self.description();
        check_size(&description)?;
        if !description.as_str().contains(char::REPLACEMENT_CHARACTER) {
            return Ok(());
        }
        let written = read_new_item(&description.to_element()?)?.unwrap_or_default();
        if (&written.attributes, &written.location) == (&self.item.attributes, &self.item.location) {
            return Ok(());
        }
        Err(ErrorKind::Invalid
            .because("an attribute or the location holds a control character, which XMPP cannot carry"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn prepare(ids: &mut IdGenerator, item: NewItem) -> Result<OutgoingItem> {
        ids.prepare("a".parse().unwrap(), item)
    }

    #[test]
    fn ids_rise_and_differ_between_producers_with_equal_clocks() {
        let ahead =
            || IdGenerator { last: "2999-01-01T00:00:00Z".parse().unwrap(), ..IdGenerator::default() };
        let mut one = ahead();
        let mut other = ahead();
        let first = prepare(&mut one, NewItem::default()).unwrap();
        assert!(first.item.if_absent && first.id < prepare(&mut one, NewItem::default()).unwrap().id);
        assert_ne!(first.id, prepare(&mut other, NewItem::default()).unwrap().id);
    }

    #[test]
    fn a_given_id_replaces_and_may_be_the_time() {
        let time: Time = "2026-03-10T13:00:00Z".parse().unwrap();
        let outgoing = prepare(&mut IdGenerator::default(), NewItem::default().with_id(time.into())).unwrap();
        assert_eq!((outgoing.item.if_absent, outgoing.item.time), (false, Some(time)));
    }

    #[test]
    fn text_that_xml_would_alter_is_refused() {
        let note =
            |text| prepare(&mut IdGenerator::default(), NewItem::default().with_attribute("note", text));
        assert!(note("a\u{1}b").is_err());
        assert!(note("<a>\u{fffd}").is_ok());
    }
}
