//! Decides what a table's columns are called and what they hold, and reads the value of each cell.
//!
//! A column's kind and decimal mark follow from the `ColumnStats` of all its cells, so a late row can
//! settle how an early one is read. A number whose decimal mark stays ambiguous is a fatal error.

use ctxstore_schema::{Invalid, Value};
use unicode_normalization::UnicodeNormalization;

use super::codes::CodesSeen;
use super::dates::is_digits;
use super::error::ImportError;
use super::numbers::{MarksSeen, Number};
use super::options::{ColumnKind, DecimalMark};
use super::units::{self, UnitsSeen};

/// How loggers say that there is no reading.
const MISSING: [&str; 14] = [
    "nan",
    "-nan",
    "na",
    "n/a",
    "#n/a",
    "null",
    "none",
    "-",
    "--",
    "---",
    "unknown",
    "unavailable",
    "undefined",
    "#div/0!",
];

pub(super) fn is_missing(cell: &str) -> bool {
    MISSING.iter().any(|word| cell.eq_ignore_ascii_case(word))
}

fn flag(cell: &str) -> Option<bool> {
    [("true", true), ("false", false)]
        .into_iter()
        .find(|(word, _)| cell.eq_ignore_ascii_case(word))
        .map(|(_, flag)| flag)
}

/// Whether a cell with this text could be read as a number or a boolean.
pub(crate) fn looks_typed(text: &str) -> bool {
    flag(text).is_some() || Number::read(text).is_some()
}

/// Accents as single characters, as keyboards type them, so that a search finds the text.
pub(super) fn composed(text: &str) -> String {
    if text.is_ascii() { text.to_owned() } else { text.nfc().collect() }
}

/// An attribute's name: `Temp (°C)` is `temp (°C)`, and `pH` and `batteryLevel` stay.
pub(super) fn attribute_name(heading: &str, keep_case: bool) -> String {
    let heading = composed(&heading.split_whitespace().collect::<Vec<_>>().join(" "));
    if keep_case {
        return heading;
    }
    let (name, unit) = heading.split_at(heading.find(['(', '[']).unwrap_or(heading.len()));
    let fold = |word: &str| {
        let is_mixed = word.chars().skip(1).any(char::is_uppercase) && word.chars().any(char::is_lowercase);
        if is_mixed { word.to_owned() } else { word.to_lowercase() }
    };
    name.split_inclusive([' ', '_', '.', '-']).map(fold).chain([unit.to_owned()]).collect()
}

/// What the cells of a column look like.
#[derive(Clone, Default)]
pub(super) struct ColumnStats {
    numbers: u64,
    others: u64,
    /// Whether it has whole numbers with leading zeros, as codes do.
    padded: bool,
    marks_seen: MarksSeen,
    codes: CodesSeen,
    units: UnitsSeen,
}

impl ColumnStats {
    pub fn observe(&mut self, cell: &str) {
        if cell.is_empty() || is_missing(cell) {
            return;
        }
        let number = Number::read(cell);
        self.codes.observe(cell, number.is_some());
        match number {
            Some(number) => {
                self.numbers += 1;
                self.marks_seen.observe(number);
                self.padded |= cell.len() > 1 && cell.starts_with('0') && is_digits(cell);
            }
            None => {
                self.others += 1;
                self.units.observe(cell);
            }
        }
    }

    pub fn is_empty(&self) -> bool {
        self.numbers + self.others == 0
    }

    pub fn marks_seen(&self) -> MarksSeen {
        if self.has_unit() { self.marks_seen.and(self.units.marks_seen) } else { self.marks_seen }
    }

    /// Whether most cells are a number with a unit, and all those with the same.
    fn has_unit(&self) -> bool {
        self.is_mostly_units() && self.units.common(self.numbers).is_some()
    }

    fn is_mostly_units(&self) -> bool {
        self.units.are_surely_units() && self.units.cells * 2 > self.numbers + self.others
    }

    /// The unit to drop from the cells. The user's word that they are numbers makes any suffix one.
    pub fn unit(&self, is_given_as_numbers: bool) -> Option<String> {
        let unit = self.units.common(self.numbers).filter(|_| is_given_as_numbers || self.has_unit());
        unit.map(str::to_owned)
    }

    pub fn has_several_units(&self) -> bool {
        self.is_mostly_units() && !self.has_unit()
    }

    /// Whether it has both numbers and text.
    pub fn is_mixed(&self) -> bool {
        self.numbers > 0 && self.others > 0
    }

    pub fn kind(&self, name: &str) -> ColumnKind {
        match self.kind_by_count() {
            _ if self.has_unit() => ColumnKind::Number,
            kind if self.numbers > 0 && self.codes.make_text(name, kind == ColumnKind::Number) => {
                ColumnKind::Text
            }
            kind => kind,
        }
    }

    pub fn kind_by_count(&self) -> ColumnKind {
        match self {
            Self { padded: true, .. } if self.marks_seen.is_empty() => ColumnKind::Text,
            Self { numbers, others, .. } if numbers >= others => ColumnKind::Number,
            _ => ColumnKind::Mixed,
        }
    }
}

pub(super) struct Column {
    pub name: String,
    pub kind: ColumnKind,
    /// The kind that the first release gave it, which ids still follow.
    pub released_kind: ColumnKind,
    /// The unit that its numbers are given in, if the cells have one.
    pub unit: Option<String>,
    /// The decimal mark, if the user or the file has settled it.
    pub mark: Option<DecimalMark>,
    /// Whether the user has: then a number with the other mark is none.
    pub strict: bool,
    /// Whether commas separate the cells. A point is then a decimal mark unless the file shows otherwise.
    pub defaults_to_point: bool,
}

impl Column {
    /// `None` for a cell without a reading.
    pub fn value(&self, kind: ColumnKind, cell: &str) -> Result<Option<Value>, ImportError> {
        let text = || Value::text(&composed(cell));
        Ok(match kind {
            _ if cell.is_empty() => None,
            ColumnKind::Skip => None,
            ColumnKind::Text => Some(text()),
            ColumnKind::Mixed
                if cell.starts_with(['0', '+', '(']) && !cell.contains(['.', ',']) && cell != "0" =>
            {
                Some(text())
            }
            ColumnKind::Mixed => Some(self.typed(cell)?.unwrap_or_else(text)),
            ColumnKind::Number if is_missing(cell) => None,
            ColumnKind::Number => Some(Value::Number(self.quantity(cell)?.ok_or_else(|| {
                let name = &self.name;
                let cell = Invalid::quote(cell);
                ImportError::BadRow(format!(
                    "{cell} in the column {name} is not a number; --column '{name}=mixed' accepts it"
                ))
            })?)),
        })
    }

    /// The number or boolean that the cell is, if it is one.
    pub fn typed(&self, cell: &str) -> Result<Option<Value>, ImportError> {
        Ok(self.number(cell)?.map(Value::Number).or(flag(cell).map(Value::Bool)))
    }

    /// A number, perhaps with the column's unit.
    fn quantity(&self, cell: &str) -> Result<Option<f64>, ImportError> {
        match (self.number(cell)?, self.unit.as_ref().and_then(|own| Some((own, units::split(cell)?)))) {
            (None, Some((own, (digits, unit)))) => {
                Ok(self.number(digits)?.and_then(|number| units::convert(number, unit, own)))
            }
            (number, _) => Ok(number),
        }
    }

    fn number(&self, cell: &str) -> Result<Option<f64>, ImportError> {
        let mark = self.mark.or((self.defaults_to_point && cell.contains('.')).then_some(DecimalMark::Point));
        Ok(match (Number::read(cell), mark) {
            (None, _) => None,
            (Some(Number::Marked(own, _)), Some(mark)) if self.strict && own != mark => None,
            (Some(Number::Plain(number) | Number::Marked(_, number)), _) => Some(number),
            (Some(Number::Either { point, .. }), Some(DecimalMark::Point)) => Some(point),
            (Some(Number::Either { comma, .. }), Some(DecimalMark::Comma)) => Some(comma),
            (Some(Number::Either { point, comma }), None) => {
                return Err(ImportError::ask(
                    format!(
                        "{} in the column {} is ambiguous. Give --decimal point for {point}, or --decimal comma for {comma}",
                        Invalid::quote(cell),
                        self.name
                    ),
                    "decimal",
                    [("point", point), ("comma", comma)],
                ));
            }
        })
    }
}
