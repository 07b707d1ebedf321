//! Paging (XEP-0059), ordering (XEP-0413), and cutting a list to what fits in a stanza.

use std::collections::VecDeque;

use ctxstore_schema::xml::{Xml, read_flag};
use ctxstore_schema::{Invalid, ItemId};
use minidom::Element;
use xmpp_parsers::ns::RSM;

use super::stanza_error::{Condition, StanzaError};
use crate::service::{Anchor, Order, PageRequest};

pub const ORDER_BY: &str = "urn:xmpp:order-by:1";
/// Libervia still sends this one.
pub const OLD_ORDER_BY: &str = "urn:xmpp:order-by:0";

/// What a `<set>` takes, apart from its two cursors.
const SET_BYTES: usize = 160;

#[derive(Default, PartialEq)]
pub enum PageAnchor {
    #[default]
    First,
    Last,
    After(String),
    Before(String),
    Index(u64),
}

/// The page that a request asks for.
#[derive(Default)]
pub struct Paging {
    /// Whether the request has a `<set>`.
    pub asked: bool,
    pub max: Option<u64>,
    pub place: PageAnchor,
}

fn unknown_cursor(cursor: &str) -> StanzaError {
    StanzaError::new(
        Condition::ItemNotFound,
        format!("the list has no entry {} to page from", Invalid::quote(cursor)),
    )
}

impl Paging {
    pub fn inside(parent: &Element) -> Result<Self, StanzaError> {
        let Some(set) = parent.get_child("set", RSM) else { return Ok(Self::default()) };
        let text = |name| set.get_child(name, RSM).map(Element::text);
        let number = |name| {
            let parsed = text(name).map(|text| text.trim().parse::<u64>()).transpose();
            parsed.map_err(|_| StanzaError::bad_request(format!("<{name}> must be a whole number")))
        };
        let place = match (text("after").filter(|after| !after.is_empty()), text("before"), number("index")?)
        {
            (None, None, None) => PageAnchor::First,
            (Some(after), None, None) => PageAnchor::After(after),
            (None, Some(before), None) if before.is_empty() => PageAnchor::Last,
            (None, Some(before), None) => PageAnchor::Before(before),
            (None, None, Some(index)) => PageAnchor::Index(index),
            _ => return Err(StanzaError::bad_request("give only one of <after>, <before> and <index>")),
        };
        Ok(Self { asked: true, max: number("max")?, place })
    }

    pub fn is_backwards(&self) -> bool {
        matches!(self.place, PageAnchor::Last | PageAnchor::Before(_))
    }

    /// This page of a leaf's items, in the order that `parent` asks for.
    pub fn page_request(&self, parent: &Element) -> Result<PageRequest, StanzaError> {
        let id = |cursor: &str| cursor.parse::<ItemId>().map_err(|_| unknown_cursor(cursor));
        let anchor = match &self.place {
            PageAnchor::First => Anchor::First,
            PageAnchor::Last => Anchor::Last,
            PageAnchor::After(cursor) => Anchor::After(id(cursor)?),
            PageAnchor::Before(cursor) => Anchor::Before(id(cursor)?),
            PageAnchor::Index(index) => Anchor::Index(*index),
        };
        let mut page_request =
            PageRequest { anchor, max: self.max.unwrap_or(u64::MAX), ..PageRequest::default() };
        // Neither order has ties, so a second `<order>` would change nothing.
        if let Some(order) =
            parent.get_child("order", ORDER_BY).or_else(|| parent.get_child("order", OLD_ORDER_BY))
        {
            page_request.descending = order.attr("desc").map_or(Ok(false), read_flag)?;
            page_request.order = match order.attr("by") {
                Some("creation") => Order::Creation,
                Some("modification") => Order::Publication,
                _ => {
                    return Err(StanzaError::new(
                        Condition::NotImplemented,
                        "order by creation or by modification",
                    ));
                }
            };
        }
        Ok(page_request)
    }

    /// This page of a list that is in memory.
    pub fn select<T>(
        &self,
        all: &[T],
        room: usize,
        cursor: impl Fn(&T) -> &str,
        write: impl Fn(&mut Xml, &T),
    ) -> Result<PageWriter, StanzaError> {
        let find = |wanted: &str| {
            all.iter().position(|each| cursor(each) == wanted).ok_or_else(|| unknown_cursor(wanted))
        };
        let size = |number: u64| usize::try_from(number).unwrap_or(usize::MAX);
        let edge = match &self.place {
            PageAnchor::First => 0,
            PageAnchor::Last => all.len(),
            PageAnchor::After(wanted) => find(wanted)? + 1,
            PageAnchor::Before(wanted) => find(wanted)?,
            PageAnchor::Index(index) => size(*index).min(all.len()),
        };
        let max = self.max.map_or(usize::MAX, size);
        let range = if self.is_backwards() {
            edge.saturating_sub(max)..edge
        } else {
            edge..all.len().min(edge.saturating_add(max))
        };
        let mut writer = PageWriter::new(self, room, range.start as u64, range.len(), all.len() as u64);
        while let Some(each) = writer.next_of(&all[range.clone()]) {
            writer.add(cursor(each), Xml::build(|xml| write(xml, each)));
        }
        Ok(writer)
    }
}

/// As much of a page as fits in a stanza. It fills from the end that the request is anchored at.
pub struct PageWriter {
    parts: VecDeque<(String, Xml)>,
    room: usize,
    is_full: bool,
    backwards: bool,
    /// Whether the reply needs a `<set>` even if it holds the whole list.
    asked: bool,
    page_index: u64,
    page_len: usize,
    count: u64,
}

impl PageWriter {
    /// For a page of `page_len` entries from `page_index` on, in a list of `count`.
    pub fn new(paging: &Paging, room: usize, page_index: u64, page_len: usize, count: u64) -> Self {
        let backwards = paging.is_backwards();
        let asked = paging.asked;
        let room = room.saturating_sub(SET_BYTES);
        Self { parts: VecDeque::new(), room, is_full: false, backwards, asked, page_index, page_len, count }
    }

    /// The entry of the page to add next, until the stanza is full or has them all.
    pub fn next_of<'a, T>(&self, page: &'a [T]) -> Option<&'a T> {
        let done = self.parts.len();
        let at = if self.backwards { page.len().checked_sub(done + 1)? } else { done };
        page.get(at).filter(|_| !self.is_full)
    }

    /// The most bytes that an entry with this cursor can take, on a page of its own.
    pub fn room_for_one(room: usize, cursor: &str) -> usize {
        room.saturating_sub(SET_BYTES + 2 * escaped_len(cursor))
    }

    /// The first entry is always taken, so that paging never stalls.
    pub fn add(&mut self, cursor: &str, part: Xml) {
        let other_end = if self.backwards { self.parts.back() } else { self.parts.front() };
        let needed = |other: &str| part.routed_len() + escaped_len(cursor) + escaped_len(other);
        self.is_full = other_end.is_some_and(|(other, _)| needed(other) > self.room);
        if !self.is_full {
            self.room = self.room.saturating_sub(part.routed_len());
            let part = (cursor.to_owned(), part);
            if self.backwards { self.parts.push_front(part) } else { self.parts.push_back(part) }
        }
    }

    pub fn len(&self) -> usize {
        self.parts.len()
    }

    pub fn write_list(&self, xml: &mut Xml) {
        self.parts.iter().for_each(|(_, part)| xml.append(part));
    }

    pub fn write_list_reversed(&self, xml: &mut Xml) {
        self.parts.iter().rev().for_each(|(_, part)| xml.append(part));
    }

    /// The cursors of the first and the last entry.
    pub fn ends(&self) -> Option<(&str, &str)> {
        self.parts.front().zip(self.parts.back()).map(|(first, last)| (&*first.0, &*last.0))
    }

    /// Writes the `<set>`, if one was asked for or the list is not all there.
    pub fn write_set(&self, xml: &mut Xml) {
        if self.asked || (self.parts.len() as u64) < self.count {
            let cut = if self.backwards { self.page_len - self.parts.len() } else { 0 };
            write_set(xml, self.ends(), Some(self.page_index + cut as u64), Some(self.count));
        }
    }
}

fn escaped_len(text: &str) -> usize {
    text.len() + 5 * text.matches(['<', '>', '&', '"', '\'']).count()
}

/// Writes a `<set>` with the first and last cursor of a page, unless the page is empty.
pub fn write_set(xml: &mut Xml, ends: Option<(&str, &str)>, index: Option<u64>, count: Option<u64>) {
    xml.tag_in("set", RSM).children(|xml| {
        if let Some((first, last)) = ends {
            xml.tag("first").optional("index", index).text(first);
            xml.tag("last").text(last);
        }
        count.into_iter().for_each(|count| xml.tag("count").text(count));
    });
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_page_that_is_cut_keeps_its_anchored_end() {
        let all: Vec<String> = (0..100).map(|number| format!("{number:02}")).collect();
        for (place, expected) in
            [(PageAnchor::After("09".into()), ("10", "10", "19")), (PageAnchor::Last, ("90", "90", "99"))]
        {
            let paging = Paging { asked: true, max: Some(50), place };
            let writer = paging
                .select(&all, SET_BYTES + 95, String::as_str, |xml, text| xml.tag("a").text(text))
                .unwrap();
            let set = Xml::build(|xml| writer.write_set(xml)).to_element().unwrap();
            let first = set.get_child("first", RSM).unwrap();
            let last = set.get_child("last", RSM).unwrap();
            assert_eq!((first.attr("index").unwrap(), &*first.text(), &*last.text()), expected);
        }
    }
}
