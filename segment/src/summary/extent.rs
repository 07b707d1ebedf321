//! What values one field takes. Its ranges cover every value that is, or spells, a number or a time.

use ctxstore_schema::Value;
use ctxstore_schema::filter::index;

use super::bloom::{self, Bloom};
use crate::Result;
use crate::wire::{Put, Reader};

const NUMBERS: u8 = 1;
const TIMES: u8 = 2;
const TEXT: u8 = 4;
const FILTER: u8 = 8;

#[derive(Clone, Debug, Default)]
pub(super) struct Extent {
    pub numbers: Option<(f64, f64)>,
    pub times: Option<(i64, i64)>,
    pub has_text: bool,
    /// Of all its numbers, if their range says little.
    pub filter: Option<Bloom>,
}

impl Extent {
    pub fn add(&mut self, value: &Value) {
        match value {
            Value::Number(number) => self.add_number(*number),
            Value::Time(time) => self.add_time(time.micros()),
            _ => {
                self.has_text |= value.as_text().is_some();
                index::number(value).into_iter().for_each(|number| self.add_number(number));
                index::time(value).into_iter().for_each(|time| self.add_time(time.micros()));
            }
        }
    }

    fn add_number(&mut self, number: f64) {
        let (least, most) = self.numbers.unwrap_or((number, number));
        self.numbers = Some((least.min(number), most.max(number)));
    }

    fn add_time(&mut self, micros: i64) {
        let (least, most) = self.times.unwrap_or((micros, micros));
        self.times = Some((least.min(micros), most.max(micros)));
    }

    /// Whether a value may be at least `bound` if `above`, and at most `bound` if `below`, but for text
    /// that is compared with text.
    pub fn may_reach(&self, bound: &Value, above: bool, below: bool) -> bool {
        fn reaches<T: PartialOrd>(range: Option<(T, T)>, bound: Option<T>, above: bool, below: bool) -> bool {
            range
                .zip(bound)
                .is_some_and(|((least, most), bound)| (!above || most >= bound) && (!below || least <= bound))
        }
        reaches(self.numbers, index::number(bound), above, below)
            || reaches(self.times, index::time(bound).map(|time| time.micros()), above, below)
    }

    /// Whether a value may equal this one, but for text that is compared with text.
    pub fn may_equal(&self, value: &Value) -> bool {
        let is_ruled_out = self.times.is_none()
            && self
                .filter
                .as_ref()
                .zip(index::number(value))
                .is_some_and(|(filter, number)| !filter.may_hold(number_key(number)));
        !is_ruled_out && self.may_reach(value, true, true)
    }

    /// Numbers are rounded outwards to 32 bits.
    pub fn write(&self, out: &mut Vec<u8>) {
        let flag = |is_set: bool, flag: u8| if is_set { flag } else { 0 };
        out.push(
            flag(self.numbers.is_some(), NUMBERS)
                | flag(self.times.is_some(), TIMES)
                | flag(self.has_text, TEXT)
                | flag(self.filter.is_some(), FILTER),
        );
        if let Some((least, most)) = self.numbers {
            out.extend((-rounded_up(-least)).to_le_bytes());
            out.extend(rounded_up(most).to_le_bytes());
        }
        if let Some((least, most)) = self.times {
            out.signed(least);
            out.signed(most - least);
        }
        if let Some(filter) = &self.filter {
            Bloom::write(out, filter);
        }
    }

    pub fn read(reader: &mut Reader<'_>) -> Result<Self> {
        let flags = reader.byte()?;
        let mut extent = Self { has_text: flags & TEXT != 0, ..Self::default() };
        if flags & NUMBERS != 0 {
            let least = f32::from_le_bytes(reader.array()?);
            let most = f32::from_le_bytes(reader.array()?);
            extent.numbers = Some((least.into(), most.into()));
        }
        if flags & TIMES != 0 {
            let least = reader.signed()?;
            extent.times = Some((least, least.wrapping_add(reader.signed()?)));
        }
        if flags & FILTER != 0 {
            extent.filter = Some(Bloom::read(reader)?);
        }
        Ok(extent)
    }
}

/// Adding zero makes -0 and 0 one key.
pub(super) fn number_key(number: f64) -> u64 {
    bloom::key(&[&(number + 0.0).to_le_bytes()])
}

fn rounded_up(number: f64) -> f32 {
    let near = number as f32;
    if f64::from(near) < number { near.next_up() } else { near }
}
