//! The columns that templates name. Each has one row for each item whose template names it.

pub(crate) mod decimals;
pub(crate) mod ids;
pub(crate) mod integers;
pub(crate) mod texts;

use decimals::Decimals;
use texts::{Texts, TextsWriter};

use crate::content::decimal::Decimal;
use crate::content::stamp::Stamp;
use crate::content::{Cell, Kind};
use crate::wire::Reader;
use crate::{Effort, Result};

pub(crate) enum Column {
    Decimals(Decimals),
    Stamps { follows_time: bool, micros: Vec<i64>, spellings: Vec<i64> },
    Texts(Texts),
}

impl Column {
    pub fn read(kind: Kind, bytes: &[u8], count: usize) -> Result<Self> {
        let mut reader = Reader(bytes);
        let column = match kind {
            Kind::Decimal => Self::Decimals(Decimals::read(&mut reader, count)?),
            Kind::Stamp => Self::Stamps {
                follows_time: reader.flag()?,
                micros: integers::read(&mut reader, count)?,
                spellings: integers::read(&mut reader, count)?,
            },
            Kind::Text => Self::Texts(Texts::read(&mut reader, count)?),
        };
        reader.finish()?;
        Ok(column)
    }

    /// `time` gives the time of the row's item, and is asked only if the column needs it.
    pub fn get(&self, row: usize, time: impl FnOnce() -> Result<i64>) -> Result<Cell<'_>> {
        Ok(match self {
            Self::Decimals(decimals) => Cell::Decimal(decimals.get(row)),
            Self::Stamps { follows_time, micros, spellings } => {
                let base = if *follows_time { time()? } else { 0 };
                Cell::Stamp(Stamp { micros: micros[row].wrapping_add(base), spelling: spellings[row] })
            }
            Self::Texts(texts) => Cell::text(texts.get(row)),
        })
    }
}

/// Takes cells of one kind.
pub(crate) enum ColumnWriter {
    Decimals(Vec<Decimal>),
    Stamps { micros: Vec<i64>, spellings: Vec<i64>, times: Vec<i64> },
    Texts(TextsWriter),
}

impl ColumnWriter {
    pub fn new(kind: Kind, capacity: usize) -> Self {
        match kind {
            Kind::Decimal => Self::Decimals(Vec::with_capacity(capacity)),
            Kind::Stamp => Self::Stamps { micros: Vec::new(), spellings: Vec::new(), times: Vec::new() },
            Kind::Text => Self::Texts(TextsWriter::default()),
        }
    }

    pub fn kind(&self) -> Kind {
        match self {
            Self::Decimals(_) => Kind::Decimal,
            Self::Stamps { .. } => Kind::Stamp,
            Self::Texts(_) => Kind::Text,
        }
    }

    pub fn text_bytes(&self) -> usize {
        if let Self::Texts(texts) = self { texts.bytes() } else { 0 }
    }

    /// `time` is the time of the cell's item.
    pub fn push(&mut self, cell: &Cell<'_>, time: i64) {
        match (self, cell) {
            (Self::Decimals(rows), Cell::Decimal(decimal)) => rows.push(*decimal),
            (Self::Stamps { micros, spellings, times }, Cell::Stamp(stamp)) => {
                micros.push(stamp.micros);
                spellings.push(stamp.spelling);
                times.push(time);
            }
            (Self::Texts(texts), Cell::Text(text)) => texts.push(text),
            _ => unreachable!("a cell goes only to a column of its kind"),
        }
    }

    pub fn write(&self, out: &mut Vec<u8>, effort: Effort) -> Result<()> {
        match self {
            Self::Decimals(rows) => decimals::write(out, rows, effort),
            Self::Stamps { micros, spellings, times } => {
                integers::write_smoothest(out, [micros.clone(), integers::minus(micros, times)], effort)?;
                integers::write(out, spellings, effort)
            }
            Self::Texts(texts) => texts.write(out, effort),
        }
    }
}
