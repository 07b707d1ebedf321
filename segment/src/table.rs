//! A small table of numbers in columns, in which the store keeps the summaries of old readings.

use crate::column::integers;
use crate::wire::{self, Put, Reader};
use crate::{Effort, Error, Result, ensure};

/// The most values in a table, which bounds a reader's memory.
const MAX_CELLS: usize = 1 << 24;
const MAX_COLUMNS: usize = 64;
/// A column of floats is multiplied by at most this power of ten to make it whole.
const MAX_SCALE: usize = 9;
/// In place of a scale: the column holds the floats' bits.
const BITS: usize = MAX_SCALE + 1;

/// Columns of one length. Every value comes back exactly.
#[derive(Clone, Debug, Default, PartialEq)]
#[allow(missing_docs)]
pub struct Table {
    pub integers: Vec<Vec<i64>>,
    pub floats: Vec<Vec<f64>>,
}

impl Table {
    /// Its bytes, with a checksum. It needs a column of integers.
    pub fn encode(&self) -> Result<Vec<u8>, Error> {
        let rows = self.integers.first().map_or(0, Vec::len);
        let columns = self.integers.len() + self.floats.len();
        let mut lengths = self.integers.iter().map(Vec::len).chain(self.floats.iter().map(Vec::len));
        if columns > MAX_COLUMNS || rows * columns > MAX_CELLS || lengths.any(|length| length != rows) {
            return Err(Error::Refused("the table is too large, or its columns differ in length"));
        }
        let mut out = wire::open_frame();
        out.count(self.integers.len());
        out.count(self.floats.len());
        out.count(rows);
        for column in &self.integers {
            integers::write(&mut out, column, Effort::Small)?;
        }
        for column in &self.floats {
            let whole = (0..=MAX_SCALE).find_map(|scale| Some((scale, scaled(column, scale)?)));
            let (scale, values) =
                whole.unwrap_or_else(|| (BITS, column.iter().map(|n| n.to_bits() as i64).collect()));
            out.count(scale);
            integers::write(&mut out, &values, Effort::Small)?;
        }
        Ok(wire::close_frame(out))
    }

    /// Checks the checksum and reads everything.
    pub fn decode(bytes: &[u8]) -> Result<Self, Error> {
        let mut reader = Reader::framed(bytes)?;
        let integer_columns = reader.count(MAX_COLUMNS)?;
        let float_columns = reader.count(MAX_COLUMNS - integer_columns)?;
        let rows = reader.count(MAX_CELLS)?;
        ensure(rows * (integer_columns + float_columns) <= MAX_CELLS, "the table is too large")?;
        let mut table = Self::default();
        for _ in 0..integer_columns {
            table.integers.push(integers::read(&mut reader, rows)?);
        }
        for _ in 0..float_columns {
            let scale = reader.count(BITS)?;
            let values = integers::read(&mut reader, rows)?;
            table.floats.push(values.into_iter().map(|value| unscaled(value, scale)).collect());
        }
        reader.finish().map(|()| table)
    }
}

fn power(scale: usize) -> f64 {
    10_u64.pow(scale as u32) as f64
}

/// The numbers as integers, if those give them back.
fn scaled(numbers: &[f64], scale: usize) -> Option<Vec<i64>> {
    let exactly = |number: &f64| {
        let whole = (number * power(scale)).round() as i64;
        (unscaled(whole, scale).to_bits() == number.to_bits()).then_some(whole)
    };
    numbers.iter().map(exactly).collect()
}

fn unscaled(value: i64, scale: usize) -> f64 {
    if scale == BITS { f64::from_bits(value as u64) } else { value as f64 / power(scale) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_numbers_come_back_and_damage_is_noticed() {
        let floats = [[21.5, 21.75, -3.0], [0.1 + 0.2, f64::MAX, 1e-300], [0.0; 3]].map(Vec::from).into();
        let table = Table { integers: vec![vec![i64::MIN, 0, i64::MAX]], floats };
        let bytes = table.encode().unwrap();
        assert_eq!(Table::decode(&bytes).unwrap(), table);
        for at in 0..bytes.len() {
            let mut damaged = bytes.clone();
            damaged[at] ^= 1;
            assert!(Table::decode(&damaged).is_err() && Table::decode(&bytes[..at]).is_err());
        }
    }
}
