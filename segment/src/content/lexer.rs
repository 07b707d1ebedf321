//! Finds the parts of content that vary, and guesses which attribute each gives.
//!
//! Slots are in order and do not overlap, whatever the bytes. Nothing else is promised or needed: a bad cut
//! or a wrong name costs space, never correctness, so this is no part of the format.

use std::ops::Range;

use super::Cell;

/// The attribute that bare content gives.
const BARE: &[u8] = b"value";
/// Names are cut here, so that deep nesting cannot multiply the content.
const MAX_NAME_BYTES: usize = 256;

pub(crate) struct Slot {
    pub name: Vec<u8>,
    pub range: Range<usize>,
}

impl Slot {
    fn new(path: &[u8], range: Range<usize>) -> Self {
        let name = if path.is_empty() { BARE } else { &path[..path.len().min(MAX_NAME_BYTES)] };
        Self { name: name.to_vec(), range }
    }
}

/// One slot for everything but the space around it.
pub(crate) fn whole(content: &[u8]) -> Vec<Slot> {
    vec![Slot::new(BARE, trimmed(content, 0..content.len()))]
}

fn trimmed(content: &[u8], range: Range<usize>) -> Range<usize> {
    let rest = content[range.clone()].trim_ascii_start();
    let start = range.end - rest.len();
    start..start + rest.trim_ascii_end().len()
}

/// Where the first byte from `start` on that `stops` lies, or else the end.
fn until(content: &[u8], start: usize, stops: impl Fn(u8) -> bool) -> usize {
    (start..content.len()).find(|&at| stops(content[at])).unwrap_or(content.len())
}

fn descend(path: &mut Vec<u8>, name: &[u8]) {
    if !path.is_empty() {
        path.push(b'.');
    }
    path.extend_from_slice(name);
}

/// The numbers and times in plain text, each named by its place and the word before it.
pub(crate) fn plain(content: &[u8]) -> Vec<Slot> {
    let mut slots: Vec<Slot> = Vec::new();
    let mut at = 0;
    while at < content.len() {
        let Some((_, length)) = Cell::leading(&content[at..]) else {
            at = until(content, at, |byte| !byte.is_ascii_digit()).max(at + 1);
            continue;
        };
        let before = &content[slots.last().map_or(0, |slot| slot.range.end)..at];
        slots.push(Slot::new(before, at..at + length));
        at += length;
    }
    slots
}

/// An object or array that is open.
struct Container {
    path_length: usize,
    /// The number of the next entry, in an array.
    next_entry: Option<usize>,
}

/// The scalars of JSON, without their quotes, by dotted path.
pub(crate) fn json(content: &[u8]) -> Vec<Slot> {
    let mut slots = Vec::new();
    let mut path = Vec::new();
    let mut open: Vec<Container> = Vec::new();
    let mut at = 0;
    while let Some(&byte) = content.get(at) {
        let start = at;
        at += 1;
        match byte {
            b'{' | b'[' => {
                open.push(Container { path_length: path.len(), next_entry: (byte == b'[').then_some(0) });
                start_entry(&mut open, &mut path);
            }
            b'}' | b']' => drop(open.pop()),
            b',' => start_entry(&mut open, &mut path),
            b'"' => {
                let text = at..string_end(content, at);
                at = until(content, text.end + 1, |byte| !byte.is_ascii_whitespace());
                match content.get(at) {
                    Some(b':') => descend(&mut path, &content[text]),
                    _ => slots.push(Slot::new(&path, text)),
                }
            }
            b'-' | b'0'..=b'9' | b'a'..=b'z' | b'A'..=b'Z' => {
                at = until(content, at, |byte| b",]}\"".contains(&byte) || byte.is_ascii_whitespace());
                slots.push(Slot::new(&path, start..at));
            }
            _ => {}
        }
    }
    slots
}

fn start_entry(open: &mut [Container], path: &mut Vec<u8>) {
    let Some(container) = open.last_mut() else { return };
    path.truncate(container.path_length);
    if let Some(entry) = &mut container.next_entry {
        descend(path, entry.to_string().as_bytes());
        *entry += 1;
    }
}

fn string_end(content: &[u8], mut at: usize) -> usize {
    loop {
        at = until(content, at, |byte| byte == b'"' || byte == b'\\');
        if content.get(at) != Some(&b'\\') {
            return at;
        }
        at += 2;
    }
}

/// The texts and attribute values of XML, by dotted path below the root.
pub(crate) fn xml(content: &[u8]) -> Vec<Slot> {
    let mut slots = Vec::new();
    let mut path = Vec::new();
    let mut open = Vec::new();
    let mut at = 0;
    while at < content.len() {
        let start = until(content, at, |byte| byte == b'<');
        add_text(content, trimmed(content, at..start), &path, &mut slots);
        let end = until(content, start, |byte| byte == b'>');
        match content.get(start + 1) {
            None | Some(b'?' | b'!') => {}
            Some(b'/') => path.truncate(open.pop().unwrap_or(0)),
            Some(_) => {
                let name_end =
                    until(content, start, |byte| b"/>".contains(&byte) || byte.is_ascii_whitespace());
                open.push(path.len());
                if open.len() > 1 {
                    descend(&mut path, local_name(&content[start + 1..name_end]));
                }
                add_attributes(&content[..end], name_end, &mut path, &mut slots);
                if content[end - 1] == b'/' {
                    path.truncate(open.pop().unwrap_or(0));
                }
            }
        }
        at = end + 1;
    }
    slots
}

fn local_name(name: &[u8]) -> &[u8] {
    name.rsplit(|&byte| byte == b':').next().unwrap_or(name)
}

/// XMPP carries JSON as the text of the root element.
fn add_text(content: &[u8], text: Range<usize>, path: &[u8], slots: &mut Vec<Slot>) {
    if path.is_empty() && content[text.clone()].starts_with(b"{") {
        let moved =
            |slot: Slot| Slot { range: slot.range.start + text.start..slot.range.end + text.start, ..slot };
        slots.extend(json(&content[text.clone()]).into_iter().map(moved));
    } else if !text.is_empty() {
        slots.push(Slot::new(path, text));
    }
}

/// `tag` ends where the tag does, and its attributes start at `at`.
fn add_attributes(tag: &[u8], mut at: usize, path: &mut Vec<u8>, slots: &mut Vec<Slot>) {
    let path_length = path.len();
    loop {
        let equals = until(tag, at, |byte| byte == b'=');
        let quote = until(tag, equals, |byte| byte == b'"' || byte == b'\'');
        let Some(&mark) = tag.get(quote) else { return };
        let name = tag[at..equals].trim_ascii();
        let end = until(tag, quote + 1, |byte| byte == mark);
        if !name.starts_with(b"xmlns") {
            descend(path, name);
            slots.push(Slot::new(path, quote + 1..end));
            path.truncate(path_length);
        }
        at = end + 1;
    }
}
