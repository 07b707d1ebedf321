//! The smallest parts of the format: varints, blocks, packed bytes, and the frame around everything.
//!
//! A [`Reader`] never reads past its end, and gives no count above the limit that its caller names.

use std::borrow::Cow;

use crate::{Effort, Error, Result, ensure};

const VERSION: u8 = 1;
const CUT_SHORT: Error = Error::Damaged("the bytes end too soon");

/// The start of a segment or a summary.
pub(crate) fn open_frame() -> Vec<u8> {
    let mut out = Vec::with_capacity(256);
    out.push(VERSION);
    out
}

pub(crate) fn close_frame(mut out: Vec<u8>) -> Vec<u8> {
    let checksum = crc32fast::hash(&out);
    out.extend(checksum.to_le_bytes());
    out
}

/// Writes what [`Reader`] reads.
pub(crate) trait Put {
    fn unsigned(&mut self, number: u64);
    fn block(&mut self, bytes: &[u8]);
    /// Bytes that are compressed if that pays.
    fn packed(&mut self, bytes: &[u8], effort: Effort) -> Result<()>;

    fn signed(&mut self, number: i64) {
        self.unsigned(((number << 1) ^ (number >> 63)) as u64);
    }

    fn count(&mut self, count: usize) {
        self.unsigned(count as u64);
    }

    fn flag(&mut self, flag: bool) {
        self.unsigned(flag.into());
    }

    fn text(&mut self, text: &str) {
        self.block(text.as_bytes());
    }

    fn option<T>(&mut self, value: Option<T>, write: impl FnOnce(&mut Self, T)) {
        self.flag(value.is_some());
        if let Some(value) = value {
            write(self, value);
        }
    }

    fn list<T>(&mut self, entries: &[T], mut write: impl FnMut(&mut Self, &T)) {
        self.count(entries.len());
        entries.iter().for_each(|entry| write(self, entry));
    }
}

impl Put for Vec<u8> {
    fn unsigned(&mut self, mut number: u64) {
        while number >= 0x80 {
            self.push(number as u8 | 0x80);
            number >>= 7;
        }
        self.push(number as u8);
    }

    fn block(&mut self, bytes: &[u8]) {
        self.count(bytes.len());
        self.extend_from_slice(bytes);
    }

    fn packed(&mut self, bytes: &[u8], effort: Effort) -> Result<()> {
        let (least_bytes, level) = match effort {
            Effort::Fast => (512, 1),
            Effort::Small => (256, 9),
        };
        let compressed = (bytes.len() >= least_bytes).then(|| zstd::bulk::compress(bytes, level));
        let compressed = compressed.transpose().map_err(Error::codec)?;
        let smaller = compressed.filter(|compressed| compressed.len() < bytes.len());
        self.block(smaller.as_deref().unwrap_or(bytes));
        Ok(())
    }
}

pub(crate) struct Reader<'a>(pub &'a [u8]);

impl<'a> Reader<'a> {
    /// What lies between the version and the checksum, if both are right.
    pub fn framed(bytes: &'a [u8]) -> Result<Self> {
        let (body, checksum) = bytes.split_last_chunk().ok_or(CUT_SHORT)?;
        ensure(crc32fast::hash(body) == u32::from_le_bytes(*checksum), "the checksum is wrong")?;
        let mut reader = Self(body);
        match reader.byte()? {
            VERSION => Ok(reader),
            other => Err(Error::Version(other)),
        }
    }

    pub fn byte(&mut self) -> Result<u8> {
        self.array().map(|[byte]| byte)
    }

    pub fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        let (array, rest) = self.0.split_first_chunk().ok_or(CUT_SHORT)?;
        self.0 = rest;
        Ok(*array)
    }

    pub fn unsigned(&mut self) -> Result<u64> {
        let mut number = 0;
        for shift in (0..64).step_by(7) {
            let byte = self.byte()?;
            number |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(number);
            }
        }
        Err(Error::Damaged("a number is too long"))
    }

    pub fn signed(&mut self) -> Result<i64> {
        self.unsigned().map(|number| (number >> 1) as i64 ^ -((number & 1) as i64))
    }

    pub fn count(&mut self, most: usize) -> Result<usize> {
        let count = self.unsigned()?;
        ensure(count <= most as u64, "a count is too large")?;
        Ok(count as usize)
    }

    pub fn flag(&mut self) -> Result<bool> {
        Ok(self.count(1)? == 1)
    }

    pub fn block(&mut self) -> Result<&'a [u8]> {
        let length = self.count(usize::MAX)?;
        let (block, rest) = self.0.split_at_checked(length).ok_or(CUT_SHORT)?;
        self.0 = rest;
        Ok(block)
    }

    pub fn text(&mut self) -> Result<&'a str> {
        utf8(self.block()?)
    }

    /// Packed bytes, whose `length` the caller knows and has bounded.
    pub fn packed(&mut self, length: usize) -> Result<Cow<'a, [u8]>> {
        let block = self.block()?;
        if block.len() == length {
            return Ok(block.into());
        }
        let bytes = zstd::bulk::decompress(block, length).map_err(Error::codec)?;
        ensure(bytes.len() == length, "compressed text has the wrong length")?;
        Ok(bytes.into())
    }

    pub fn option<T>(&mut self, read: impl FnOnce(&mut Self) -> Result<T>) -> Result<Option<T>> {
        self.flag()?.then(|| read(self)).transpose()
    }

    pub fn list<T>(&mut self, most: usize, mut read: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        (0..self.count(most)?).map(|_| read(self)).collect()
    }

    pub fn finish(self) -> Result<()> {
        ensure(self.0.is_empty(), "bytes are left over")
    }
}

pub(crate) fn utf8(bytes: &[u8]) -> Result<&str> {
    str::from_utf8(bytes).map_err(|_| Error::Damaged("a text is not UTF-8"))
}
