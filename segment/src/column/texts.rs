//! A column of byte strings: a dictionary of the distinct ones, and an entry's number for each row.
//!
//! Every row of a [`Texts`] names an entry that exists.

use foldhash::HashMap;

use super::integers;
use crate::wire::{Put, Reader};
use crate::{Effort, MAX_TEXT_BYTES, Result, ensure};

#[derive(Default)]
pub(crate) struct Texts {
    joined: Vec<u8>,
    /// Where each entry ends in `joined`.
    ends: Vec<u32>,
    rows: Vec<u32>,
}

impl Texts {
    /// The bytes of the dictionary, which are the first thing in the column.
    pub fn declared_bytes(column: &[u8]) -> Result<usize> {
        Reader(column).count(MAX_TEXT_BYTES)
    }

    pub fn read(reader: &mut Reader<'_>, count: usize) -> Result<Self> {
        let bytes = reader.count(MAX_TEXT_BYTES)?;
        let joined = reader.packed(bytes)?.into_owned();
        let entries = reader.count(count)?;
        let mut ends = Vec::with_capacity(entries);
        let mut end = 0;
        for length in integers::read(reader, entries)? {
            ensure(length as u64 <= (bytes - end) as u64, "a text lies past its dictionary")?;
            end += length as usize;
            ends.push(end as u32);
        }
        let rows = integers::read(reader, count)?;
        ensure(rows.iter().all(|&entry| (entry as u64) < entries as u64), "a text is not in its dictionary")?;
        Ok(Self { joined, ends, rows: rows.into_iter().map(|entry| entry as u32).collect() })
    }

    fn entry(&self, entry: usize) -> &[u8] {
        let start = entry.checked_sub(1).map_or(0, |before| self.ends[before]);
        &self.joined[start as usize..self.ends[entry] as usize]
    }

    pub fn entries(&self) -> impl Iterator<Item = &[u8]> {
        (0..self.ends.len()).map(|entry| self.entry(entry))
    }

    /// The number of each row's entry.
    pub fn rows(&self) -> &[u32] {
        &self.rows
    }

    pub fn get(&self, row: usize) -> &[u8] {
        self.entry(self.rows[row] as usize)
    }
}

#[derive(Default)]
pub(crate) struct TextsWriter {
    texts: Texts,
    known: HashMap<Box<[u8]>, u32>,
}

impl TextsWriter {
    pub fn push(&mut self, text: &[u8]) {
        let last = self.texts.rows.last().filter(|&&last| self.texts.entry(last as usize) == text);
        let entry = last.or_else(|| self.known.get(text)).copied().unwrap_or_else(|| self.add(text));
        self.texts.rows.push(entry);
    }

    fn add(&mut self, text: &[u8]) -> u32 {
        let entry = self.texts.ends.len() as u32;
        self.texts.joined.extend_from_slice(text);
        self.texts.ends.push(self.texts.joined.len() as u32);
        self.known.insert(text.into(), entry);
        entry
    }

    pub fn bytes(&self) -> usize {
        self.texts.joined.len()
    }

    pub fn write(&self, out: &mut Vec<u8>, effort: Effort) -> Result<()> {
        let lengths: Vec<i64> = self.texts.entries().map(|entry| entry.len() as i64).collect();
        let rows: Vec<i64> = self.texts.rows.iter().map(|&entry| entry.into()).collect();
        out.count(self.bytes());
        out.packed(&self.texts.joined, effort)?;
        out.count(lengths.len());
        integers::write(out, &lengths, effort)?;
        integers::write(out, &rows, effort)
    }
}
