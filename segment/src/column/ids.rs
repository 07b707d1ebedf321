//! The ids. Each is a pattern with up to one time and one number cut out of it.
//!
//! An id has no control characters, so these mark the cuts. An id is looked up by cutting it in the same way:
//! [`split`] is part of the format.

use std::cmp::Ordering;
use std::sync::OnceLock;
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::Relaxed;

use ctxstore_schema::MAX_NAME_BYTES;

use super::integers;
use super::texts::{Texts, TextsWriter};
use crate::content::stamp::Stamp;
use crate::wire::Reader;
use crate::{Arrival, Effort, Result, ensure};

const STAMP: u8 = 1;
/// The last two bytes of a pattern may be one of these and the least number of digits.
const DECIMAL: u8 = 2;
const HEX: u8 = 3;

/// What the times in ids are stored relative to.
#[derive(Clone, Copy)]
enum Base {
    /// The id that the store would generate: the time of publication, or just after the id before.
    Generated,
    Time,
    Published,
    Nothing,
}

impl Base {
    const ALL: [Self; 4] = [Self::Generated, Self::Time, Self::Published, Self::Nothing];

    fn of(self, time: i64, published: i64, previous: i64) -> i64 {
        match self {
            Self::Generated => published.max(previous.wrapping_add(1)),
            Self::Time => time,
            Self::Published => published,
            Self::Nothing => 0,
        }
    }
}

/// Cuts the first time out of an id, and then the number at its end. What is left goes to `pattern`.
fn split(id: &[u8], pattern: &mut Vec<u8>) -> (Option<Stamp>, i64) {
    pattern.clear();
    let found = (0..id.len().saturating_sub(18)).find_map(|at| Some((at, Stamp::parse(&id[at..])?)));
    let mut rest = id;
    if let Some((at, (_, length))) = found {
        pattern.extend_from_slice(&id[..at]);
        pattern.push(STAMP);
        rest = &id[at + length..];
    }
    let (mark, digits) = number_at_end(rest, found.is_some());
    pattern.extend_from_slice(&rest[..rest.len() - digits.len()]);
    if let Some(&first) = digits.first() {
        let is_padded = mark == HEX || first == b'0';
        pattern.extend([mark, b'0' + if is_padded { digits.len() as u8 } else { 1 }]);
    }
    let append =
        |number: u64, &digit| number * radix(mark) + u64::from(char::from(digit).to_digit(16).unwrap_or(0));
    (found.map(|(_, (stamp, _))| stamp), digits.iter().fold(0, append) as i64)
}

fn radix(mark: u8) -> u64 {
    if mark == HEX { 16 } else { 10 }
}

fn number_at_end(text: &[u8], follows_stamp: bool) -> (u8, &[u8]) {
    let end = |most, is_digit: fn(&&u8) -> bool| {
        &text[text.len() - text.iter().rev().take(most).take_while(is_digit).count()..]
    };
    let hex = end(16, |byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'));
    let decimal = end(18, |byte| byte.is_ascii_digit());
    if hex.len() >= 8 && (follows_stamp || hex.len() > decimal.len() + 1) {
        (HEX, hex)
    } else {
        (DECIMAL, decimal)
    }
}

fn spell_number(out: &mut Vec<u8>, mark: u8, width: u8, number: i64) {
    let start = out.len();
    let mut rest = number as u64;
    while rest > 0 || out.len() - start < usize::from(width.wrapping_sub(b'0')) {
        let (digit, higher) = if mark == HEX { (rest % 16, rest / 16) } else { (rest % 10, rest / 10) };
        out.push(b"0123456789abcdef"[digit as usize]);
        rest = higher;
    }
    out[start..].reverse();
}

/// Gives the bytes of the dictionary.
pub(crate) fn write(
    out: &mut Vec<u8>,
    items: &[Arrival<'_>],
    times: &[i64],
    published: &[i64],
    effort: Effort,
) -> Result<usize> {
    let mut patterns = TextsWriter::default();
    let mut pattern = Vec::new();
    let mut micros = Vec::with_capacity(items.len());
    let mut spellings = Vec::with_capacity(items.len());
    let mut numbers = Vec::with_capacity(items.len());
    for (arrival, &published) in items.iter().zip(published) {
        let (stamp, number) = split(arrival.id.as_bytes(), &mut pattern);
        let stamp = stamp.unwrap_or(Stamp { micros: published, spelling: 0 });
        patterns.push(&pattern);
        micros.push(stamp.micros);
        spellings.push(stamp.spelling);
        numbers.push(number);
    }
    let relative = |base: Base| {
        let previous = |row: usize| row.checked_sub(1).map_or(i64::MIN, |before| micros[before]);
        let offset = |row| micros[row] - base.of(times[row], published[row], previous(row));
        (0..micros.len()).map(offset).collect()
    };
    patterns.write(out, effort)?;
    integers::write_smoothest(out, Base::ALL.into_iter().map(relative), effort)?;
    integers::write(out, &spellings, effort)?;
    integers::write(out, &numbers, effort)?;
    Ok(patterns.bytes())
}

pub(crate) struct Ids {
    patterns: Texts,
    /// The default where the id has no time.
    stamps: Vec<Stamp>,
    numbers: Vec<i64>,
    lookups: AtomicU8,
    /// The rows in the order of their keys, made once there have been a few lookups.
    order: OnceLock<Vec<u16>>,
}

impl Ids {
    pub fn read(reader: &mut Reader<'_>, times: &[i64], published: &[i64]) -> Result<Self> {
        let count = times.len();
        let patterns = Texts::read(reader, count)?;
        ensure(patterns.entries().all(|pattern| pattern.len() <= MAX_NAME_BYTES + 1), "an id is too long")?;
        let has_stamp: Vec<bool> = patterns.entries().map(|pattern| pattern.contains(&STAMP)).collect();
        let base = Base::ALL[reader.count(Base::ALL.len() - 1)?];
        let offsets = integers::read(reader, count)?;
        let spellings = integers::read(reader, count)?;
        let mut micros = i64::MIN;
        let stamp = |row: usize| {
            micros = offsets[row].wrapping_add(base.of(times[row], published[row], micros));
            let is_used = has_stamp[patterns.rows()[row] as usize];
            if is_used { Stamp { micros, spelling: spellings[row] } } else { Stamp::default() }
        };
        let stamps = (0..count).map(stamp).collect();
        let numbers = integers::read(reader, count)?;
        Ok(Self { patterns, stamps, numbers, lookups: AtomicU8::new(0), order: OnceLock::new() })
    }

    pub fn spell(&self, row: usize, out: &mut Vec<u8>) {
        let (text, number) = match self.patterns.get(row) {
            [text @ .., mark @ (DECIMAL | HEX), width] => (text, Some((*mark, *width))),
            text => (text, None),
        };
        let mut parts = text.splitn(2, |&byte| byte == STAMP);
        out.extend_from_slice(parts.next().unwrap_or_default());
        if let Some(after) = parts.next() {
            self.stamps[row].spell(out);
            out.extend_from_slice(after);
        }
        if let Some((mark, width)) = number {
            spell_number(out, mark, width, self.numbers[row]);
        }
    }

    /// The order of each id to the text. Ids that start with a canonical time are seldom spelled.
    pub fn compare(&self, text: &[u8]) -> Vec<Ordering> {
        let leads: Vec<bool> =
            self.patterns.entries().map(|pattern| pattern.first() == Some(&STAMP)).collect();
        let pivot = Stamp::first_canonical_from(text);
        let mut id = Vec::new();
        let order = |(row, (stamp, &pattern)): (usize, (&Stamp, &u32))| {
            if leads[pattern as usize] && stamp.is_canonical() && stamp.micros != pivot {
                return stamp.micros.cmp(&pivot);
            }
            id.clear();
            self.spell(row, &mut id);
            id.as_slice().cmp(text)
        };
        self.stamps.iter().zip(self.patterns.rows()).enumerate().map(order).collect()
    }

    fn key(&self, row: usize) -> (Stamp, i64, &[u8]) {
        (self.stamps[row], self.numbers[row], self.patterns.get(row))
    }

    /// The first row with this id.
    pub fn find(&self, id: &str) -> Option<usize> {
        const SCANS_BEFORE_SORTING: u8 = 4;
        if id.bytes().any(|byte| byte < b' ') {
            return None;
        }
        let mut pattern = Vec::new();
        let (stamp, number) = split(id.as_bytes(), &mut pattern);
        let key = (stamp.unwrap_or_default(), number, pattern.as_slice());
        if self.order.get().is_none() && self.lookups.fetch_add(1, Relaxed) < SCANS_BEFORE_SORTING {
            return (0..self.stamps.len()).find(|&row| self.stamps[row] == key.0 && self.key(row) == key);
        }
        let order = self.order.get_or_init(|| {
            let mut order: Vec<u16> = (0..self.stamps.len() as u16).collect();
            order.sort_by_key(|&row| self.key(row.into()));
            order
        });
        let place = order.partition_point(|&row| self.key(row.into()) < key);
        order.get(place).map(|&row| row.into()).filter(|&row| self.key(row) == key)
    }
}
