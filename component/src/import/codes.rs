//! Tells a column of codes from one of numbers: as numbers, the id `7745e1` is 77450 and the version `1.10` is 1.1.

use super::dates::is_digits;

const VERSION_NAMES: [&str; 6] = ["version", "ver", "firmware", "fw", "revision", "rev"];
const ID_NAMES: [&str; 8] = ["id", "device", "serial", "sn", "mac", "address", "code", "sensor"];

/// The signs of codes among a column's cells.
#[derive(Clone, Default)]
pub(super) struct CodesSeen {
    cells: u64,
    /// Cells such as `1.9.2`.
    versions: u64,
    /// Whether a cell that is no number has a digit.
    has_code: bool,
    /// Whether a number is written as `7745e1`.
    has_bare_exponent: bool,
    /// Whether a number is written as `1.10`.
    has_trailing_zero: bool,
    /// The length of the first cell.
    length: usize,
    /// Whether any cell is of another length or not hexadecimal.
    breaks_hex: bool,
}

impl CodesSeen {
    pub fn observe(&mut self, cell: &str, is_number: bool) {
        self.cells += 1;
        if self.cells == 1 {
            self.length = cell.len();
        }
        self.breaks_hex |= cell.len() != self.length || !cell.bytes().all(|byte| byte.is_ascii_hexdigit());
        if is_number {
            let is_bare = |(digits, power)| is_digits(digits) && is_digits(power);
            self.has_bare_exponent |= cell.split_once(['e', 'E']).is_some_and(is_bare);
            self.has_trailing_zero |= cell.ends_with('0') && cell.contains('.') && !cell.ends_with(".0");
        } else {
            self.has_code |= cell.contains(|c: char| c.is_ascii_digit());
            self.versions += u64::from(cell.split('.').count() > 2 && cell.split('.').all(is_digits));
        }
    }

    /// Whether the cells that look like numbers are codes too.
    pub fn make_text(&self, name: &str, is_mostly_numbers: bool) -> bool {
        let is_named = |names: &[&str]| {
            let last = name.rsplit(|c: char| !c.is_alphabetic()).next().unwrap_or_default();
            names.iter().any(|known| last.eq_ignore_ascii_case(known))
        };
        let is_hex = !self.breaks_hex
            && ((self.has_code && self.length >= 4) || (self.has_bare_exponent && self.length >= 6));
        is_hex
            || (!is_mostly_numbers && (self.has_code || self.has_bare_exponent))
            // One such cell among many is two readings that ran together.
            || (self.versions > 0 && self.versions * 4 >= self.cells)
            || (is_named(&VERSION_NAMES) && (self.has_code || self.has_trailing_zero))
            || (is_named(&ID_NAMES) && (self.has_code || self.has_bare_exponent))
    }
}
