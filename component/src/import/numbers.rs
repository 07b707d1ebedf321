//! Parses numbers as locales and spreadsheets write them.
//!
//! A cell is read with both decimal marks, and the result says which of them fit. Choosing between them is
//! left to the column.

use ctxstore_schema::limits::EXACT_INTEGERS;
use unicode_normalization::UnicodeNormalization;

use super::options::DecimalMark;

/// What a cell means with each decimal mark.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Number {
    /// The same with both, as `12`.
    Plain(f64),
    /// A number with only one of them, as `12,5`.
    Marked(DecimalMark, f64),
    /// As `1,234`.
    Either { point: f64, comma: f64 },
}

impl Number {
    pub fn read(cell: &str) -> Option<Self> {
        // Compatibility forms cover full-width digits and the many narrow spaces, but would turn 10² into 102.
        let plain: String;
        let cell = if cell.is_ascii() {
            cell
        } else {
            let folds = |c: char| c.is_whitespace() || matches!(c, '\u{ff01}'..='\u{ff5e}');
            let fold = |c: char| if folds(c) { c.nfkc().next().unwrap_or(c) } else { c };
            plain = cell.chars().map(fold).collect::<String>().replace(['−', '–'], "-").replace('’', "'");
            &plain
        };
        let bracketed = cell.strip_prefix('(').and_then(|cell| cell.strip_suffix(')'));
        let negative = bracketed.or(cell.strip_prefix('-')).or(cell.strip_suffix('-'));
        let (sign, digits) =
            negative.map_or((1.0, cell.strip_prefix('+').unwrap_or(cell)), |digits| (-1.0, digits));
        let read = |mark, other| unsigned(digits, mark, other).map(|number| sign * number);
        match (read('.', ','), read(',', '.')) {
            (Some(point), Some(comma)) if point == comma => Some(Self::Plain(point)),
            (Some(point), Some(comma)) => Some(Self::Either { point, comma }),
            (Some(point), None) => Some(Self::Marked(DecimalMark::Point, point)),
            (None, comma) => comma.map(|comma| Self::Marked(DecimalMark::Comma, comma)),
        }
    }
}

fn unsigned(text: &str, mark: char, other: char) -> Option<f64> {
    let is_digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    let (mantissa, exponent) = text.split_once(['e', 'E']).map_or((text, None), |(m, e)| (m, Some(e)));
    let (whole, fraction) = mantissa.split_once(mark).unwrap_or((mantissa, ""));
    if !is_digits(fraction) || (whole.is_empty() && fraction.is_empty()) {
        return None;
    }
    let mut digits = whole.to_owned();
    if !is_digits(whole) {
        let separator = whole.chars().find(|&c| c == other || c == ' ' || c == '\'')?;
        let (first, rest) = whole.split_once(separator)?;
        let grouped = (1..=3).contains(&first.len()) && !first.starts_with('0') && exponent.is_none();
        digits = whole.replace(separator, "");
        if !grouped || !is_digits(&digits) || rest.split(separator).any(|group| group.len() != 3) {
            return None;
        }
    }
    let number: f64 = format!("0{digits}.{fraction}0e{}", exponent.unwrap_or("0")).parse().ok()?;
    // A whole number that would lose digits as a float is a serial number, and stays text.
    let is_serial = exponent.is_none() && fraction.is_empty() && number >= EXACT_INTEGERS as f64;
    (number.is_finite() && !is_serial).then_some(number)
}

/// Which decimal marks some cells have shown beyond doubt.
#[derive(Clone, Copy, Default)]
pub(super) struct MarksSeen {
    point: bool,
    comma: bool,
}

impl MarksSeen {
    pub fn observe(&mut self, number: Number) {
        self.point |= matches!(number, Number::Marked(DecimalMark::Point, _));
        self.comma |= matches!(number, Number::Marked(DecimalMark::Comma, _));
    }

    pub fn and(self, other: Self) -> Self {
        Self { point: self.point || other.point, comma: self.comma || other.comma }
    }

    pub fn is_empty(self) -> bool {
        !self.point && !self.comma
    }

    pub fn mark(self) -> Option<DecimalMark> {
        (self.point != self.comma).then_some(if self.point { DecimalMark::Point } else { DecimalMark::Comma })
    }
}
