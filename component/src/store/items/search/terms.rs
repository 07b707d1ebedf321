//! The rows of the `terms` index. They are part of the storage format: an item's rows are
//! computed again to delete them, and old rows must answer new searches.
//!
//! | what | key | value |
//! | --- | --- | --- |
//! | a number, a boolean, or text that spells one | its name | the number, in an order-keeping code |
//! | a time, or text that spells one | its name | microseconds |
//! | other text | its first word | its name and the whole text |
//! | each further word of the item | the word | 0 |
//! | the point | fixed | its cell on a Z-order curve |
//! | each cause | fixed | its node and id |
//!
//! Names and texts are hashed. A collision only adds a candidate, which the evaluator then drops.

use std::collections::HashSet;

use ctxstore_schema::filter::index;
use ctxstore_schema::{Item, ItemRef, Value};

/// A key and a value.
pub(super) type Term = (i64, i64);

/// The location's fields that are indexed like attributes of the same name.
pub(super) const PLACE_FIELDS: [&str; 3] = ["building", "floor", "room"];
pub(super) const POINT_KEY: i64 = 1;
const CAUSE_KEY: i64 = 2;
/// Marks an item with more words than are indexed. It is a candidate for every word.
pub(super) const WORDY: Term = (3, 0);
const MAX_WORDS: usize = 256;
/// A cell of the grid is at most 2.4 m wide.
const GRID_BITS: u32 = 24;

/// The terms of an item. They do not depend on `item.node`.
pub(in crate::store::items) fn of(item: &Item) -> Vec<Term> {
    let mut terms: Vec<Term> = item.attributes.iter().map(|(name, value)| of_value(name, value)).collect();
    if let Some(location) = &item.location {
        terms.extend(PLACE_FIELDS.iter().filter_map(|name| Some(of_value(name, &location.get(name)?))));
        terms.extend(location.point().map(|(lat, lon)| (POINT_KEY, interleave(row(lat), column(lon)))));
    }
    terms.extend(item.caused_by.iter().map(of_cause));
    add_words(item, &mut terms);
    terms
}

fn add_words(item: &Item, terms: &mut Vec<Term>) {
    let texts = index::texts(item);
    if texts.is_empty() {
        return;
    }
    let mut known: HashSet<i64> = terms.iter().map(|(key, _)| *key).collect();
    let words = texts.iter().flat_map(|text| index::words(text));
    let mut new_keys = words.map(|word| word_key(&word)).filter(|key| known.insert(*key));
    terms.extend(new_keys.by_ref().take(MAX_WORDS).map(|key| (key, 0)));
    terms.extend(new_keys.next().map(|_| WORDY));
}

/// The term of a named value. Values that a filter finds equal have the same term.
pub(super) fn of_value(name: &str, value: &Value) -> Term {
    if let Some(number) = index::number(value) {
        return (hash(&["number", name]), ordered(number));
    }
    if let Some(time) = index::time(value) {
        return (hash(&["time", name]), time.micros());
    }
    let text = value.as_text().unwrap_or_default();
    (word_key(&index::words(text).next().unwrap_or_default()), hash(&[name, text]))
}

pub(super) fn of_cause(cause: &ItemRef) -> Term {
    (CAUSE_KEY, hash(&[cause.node.as_str(), cause.id.as_str()]))
}

pub(super) fn word_key(word: &str) -> i64 {
    hash(&["word", word])
}

/// 32-bit FNV-1a, with a byte that UTF-8 lacks after each part. SQLite stores it in four bytes.
fn hash(parts: &[&str]) -> i64 {
    let bytes = parts.iter().flat_map(|part| part.bytes().chain([0xff]));
    let hash = bytes.fold(0x811c_9dc5_u32, |hash, byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193));
    hash.cast_signed().into()
}

/// An integer that sorts as the number does.
fn ordered(number: f64) -> i64 {
    let magnitude = number.abs().to_bits().cast_signed();
    if number < 0.0 { -magnitude } else { magnitude }
}

pub(super) fn row(lat: f64) -> u32 {
    grid_line((lat + 90.0) / 180.0)
}

pub(super) fn column(lon: f64) -> u32 {
    grid_line((lon + 180.0) / 360.0)
}

fn grid_line(fraction: f64) -> u32 {
    ((fraction * f64::from(1u32 << GRID_BITS)) as u32).min((1 << GRID_BITS) - 1)
}

/// A cell's number on the Z-order curve, on which every aligned square is one range.
pub(super) fn interleave(row: u32, column: u32) -> i64 {
    let spread = |line: u32| (0..GRID_BITS).map(|bit| i64::from(line >> bit & 1) << (2 * bit)).sum::<i64>();
    spread(row) << 1 | spread(column)
}
