//! Reads a segment.
//!
//! Parsing checks the checksum and finds the blocks. Everything else is decoded when first needed, and kept.
//! Every column that every item has holds exactly [`Segment::len`] rows.

mod item;
mod layout;
mod search;

use std::sync::OnceLock;

use bytes::Bytes;
use jid::BareJid;
use layout::Layout;

use crate::column::ids::Ids;
use crate::column::integers;
use crate::column::texts::Texts;
use crate::wire::{Reader, utf8};
use crate::{Error, MAX_ITEMS, MAX_TEXT_BYTES, Result, ensure};

/// Something that is decoded once, whether that succeeds or not.
struct Lazy<T>(OnceLock<Result<T>>);

impl<T> Lazy<T> {
    fn new() -> Self {
        Self(OnceLock::new())
    }

    fn get(&self, decode: impl FnOnce() -> Result<T>) -> Result<&T> {
        self.0.get_or_init(decode).as_ref().map_err(Error::clone)
    }

    fn decoded(&self) -> Option<&T> {
        self.0.get()?.as_ref().ok()
    }
}

/// A block, and what it decodes to.
struct Block<T> {
    bytes: Bytes,
    value: Lazy<T>,
}

impl<T> Block<T> {
    fn next(reader: &mut Reader<'_>, data: &Bytes) -> Result<Self> {
        Ok(Self { bytes: data.slice_ref(reader.block()?), value: Lazy::new() })
    }

    fn is_packed(&self) -> bool {
        self.value.decoded().is_none()
    }

    fn get(&self, decode: impl FnOnce(&mut Reader<'_>) -> Result<T>) -> Result<&T> {
        self.value.get(|| {
            let mut reader = Reader(&self.bytes);
            let value = decode(&mut reader)?;
            reader.finish().map(|()| value)
        })
    }
}

/// Some thousands of one node's items, in columns.
pub struct Segment {
    len: usize,
    /// The bytes of the data, and of all dictionaries once decoded.
    bytes: usize,
    positions: Block<Vec<i64>>,
    has_first_pos: Block<Vec<i64>>,
    creation_positions: Block<Vec<i64>>,
    seqs: Block<Vec<i64>>,
    /// What `size` has above the length of the content.
    size_excess: Block<Vec<i64>>,
    /// What `accounted_bytes` has above `size`.
    overheads: Block<Vec<i64>>,
    times: Block<Vec<i64>>,
    published: Block<Vec<i64>>,
    publishers: Block<Texts>,
    ids: Block<Ids>,
    layout: Layout,
    jids: Lazy<Vec<BareJid>>,
    sizes: Lazy<Vec<u64>>,
}

impl std::fmt::Debug for Segment {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Segment").field("len", &self.len).finish_non_exhaustive()
    }
}

impl Segment {
    /// Checks the checksum, and reads the templates.
    pub fn parse(data: Bytes) -> Result<Self, Error> {
        let reader = &mut Reader::framed(&data)?;
        let len = reader.count(MAX_ITEMS)?;
        ensure(len > 0, "there are no items")?;
        let mut segment = Self {
            len,
            bytes: data.len(),
            positions: Block::next(reader, &data)?,
            has_first_pos: Block::next(reader, &data)?,
            creation_positions: Block::next(reader, &data)?,
            seqs: Block::next(reader, &data)?,
            size_excess: Block::next(reader, &data)?,
            overheads: Block::next(reader, &data)?,
            times: Block::next(reader, &data)?,
            published: Block::next(reader, &data)?,
            publishers: Block::next(reader, &data)?,
            ids: Block::next(reader, &data)?,
            layout: Layout::read(reader, &data, len)?,
            jids: Lazy::new(),
            sizes: Lazy::new(),
        };
        ensure(reader.0.is_empty(), "bytes are left over")?;
        let dictionaries =
            segment.layout.text_blocks().chain([&segment.publishers.bytes, &segment.ids.bytes]);
        let text_bytes =
            dictionaries.map(|block| Ok(Texts::declared_bytes(block)? as u64)).sum::<Result<u64>>()?;
        ensure(text_bytes <= MAX_TEXT_BYTES as u64, "there is too much text")?;
        segment.bytes += text_bytes as usize;
        Ok(segment)
    }

    /// How many items it holds, which is at least one.
    #[allow(clippy::len_without_is_empty)]
    pub fn len(&self) -> usize {
        self.len
    }

    /// About what it takes once everything is decoded.
    pub fn memory_bytes(&self) -> usize {
        const BYTES_AN_ITEM: usize = 9 * 8 + 4 + 30;
        size_of::<Self>() + self.bytes + self.len * BYTES_AN_ITEM + self.layout.memory_bytes()
    }

    /// About what it takes now. That is much less than [`Segment::memory_bytes`] while only numbers have been scanned.
    pub fn memory_bytes_so_far(&self) -> usize {
        let runs = [
            &self.has_first_pos,
            &self.creation_positions,
            &self.seqs,
            &self.size_excess,
            &self.overheads,
            &self.published,
        ];
        let is_packed = runs.into_iter().all(Block::is_packed)
            && self.publishers.is_packed()
            && self.ids.is_packed()
            && self.layout.is_packed();
        if !is_packed {
            return self.memory_bytes();
        }
        let positions_and_times = 2 * 8 * self.len;
        size_of::<Self>() + self.bytes + positions_and_times + self.layout.packed_bytes()
    }

    fn run<'a>(&self, block: &'a Block<Vec<i64>>) -> Result<&'a [i64]> {
        Ok(block.get(|reader| integers::read(reader, self.len))?)
    }

    /// Each item's `pos`.
    pub fn positions(&self) -> Result<&[i64], Error> {
        self.run(&self.positions)
    }

    /// Each item's `first_pos`, or its `pos` where it has none.
    pub fn creation_positions(&self) -> Result<&[i64], Error> {
        let decode = |reader: &mut Reader<'_>| {
            Ok(integers::plus(integers::read(reader, self.len)?, self.positions()?))
        };
        Ok(self.creation_positions.get(decode)?)
    }

    /// Each item's `time`, in microseconds.
    pub fn times(&self) -> Result<&[i64], Error> {
        self.run(&self.times)
    }

    /// Each item's `published`, in microseconds.
    pub fn published(&self) -> Result<&[i64], Error> {
        let decode = |reader: &mut Reader<'_>| {
            let stands_alone = reader.flag()?;
            let values = integers::read(reader, self.len)?;
            Ok(if stands_alone { values } else { integers::plus(values, self.times()?) })
        };
        Ok(self.published.get(decode)?)
    }

    /// What each item counts towards its node's bytes. This decodes the content, whose length is part of it.
    pub fn accounted_bytes(&self) -> Result<Vec<u64>, Error> {
        let overheads = self.run(&self.overheads)?;
        Ok(self.sizes()?.iter().zip(overheads).map(|(size, &more)| size.wrapping_add_signed(more)).collect())
    }

    /// Whether each item's publisher is this bare JID.
    pub fn published_by(&self, publisher: &str) -> Result<Vec<bool>, Error> {
        let publishers = self.publishers()?;
        let wanted = publishers.entries().position(|entry| entry == publisher.as_bytes());
        Ok(publishers.rows().iter().map(|&entry| Some(entry as usize) == wanted).collect())
    }

    /// The index of the item with this id.
    pub fn find_id(&self, id: &str) -> Result<Option<usize>, Error> {
        Ok(self.ids()?.find(id))
    }

    fn ids(&self) -> Result<&Ids> {
        self.ids.get(|reader| Ids::read(reader, self.times()?, self.published()?))
    }

    fn publishers(&self) -> Result<&Texts> {
        self.publishers.get(|reader| Texts::read(reader, self.len))
    }

    fn publisher(&self, index: usize) -> Result<&BareJid> {
        let publishers = self.publishers()?;
        let parse = |entry| utf8(entry)?.parse().map_err(|_| Error::Damaged("a publisher is invalid"));
        let jids = self.jids.get(|| publishers.entries().map(parse).collect())?;
        Ok(&jids[publishers.rows()[index] as usize])
    }
}
