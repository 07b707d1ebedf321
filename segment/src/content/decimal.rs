//! A number as it is written: `-21.50` is the digits -2150 with two decimals.
//!
//! [`Decimal::parse`] takes only what [`Decimal::spell`] gives back byte for byte.

/// The most digits after the point, and the most that count.
pub(crate) const MAX_DIGITS: u8 = 18;
/// Integers below this are exact as floats.
pub(crate) const EXACT: u64 = 1 << 53;

pub(crate) const POWERS: [i64; MAX_DIGITS as usize + 1] = {
    let mut powers = [1; MAX_DIGITS as usize + 1];
    let mut exponent = 1;
    while exponent < powers.len() {
        powers[exponent] = 10 * powers[exponent - 1];
        exponent += 1;
    }
    powers
};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Decimal {
    pub digits: i64,
    /// At most [`MAX_DIGITS`].
    pub decimals: u8,
}

impl Decimal {
    /// The number that the text starts with, and its length. Not `007`, `-0`, or one of too many digits.
    pub fn parse(text: &[u8]) -> Option<(Self, usize)> {
        let start = usize::from(text.first() == Some(&b'-'));
        let mut digits = 0;
        let point = start + take_digits(&text[start..], &mut digits)?;
        if point == start || (text[start] == b'0' && point > start + 1) {
            return None;
        }
        let decimals = match text.get(point) {
            Some(b'.') => take_digits(&text[point + 1..], &mut digits)?,
            _ => 0,
        };
        if decimals > MAX_DIGITS.into() || (start == 1 && digits == 0) {
            return None;
        }
        let digits = if start == 1 { -digits } else { digits };
        let length = point + decimals + usize::from(decimals > 0);
        Some((Self { digits, decimals: decimals as u8 }, length))
    }

    /// The decimal with the fewest digits that is exactly this float, if it has few.
    pub fn short(number: f64) -> Option<Self> {
        let rounded = |decimals: u8| Self {
            digits: (number * POWERS[usize::from(decimals)] as f64).round() as i64,
            decimals,
        };
        let mut exact = (0..10).map(rounded).take_while(|decimal| decimal.digits.unsigned_abs() < EXACT);
        exact.find(|decimal| decimal.number().to_bits() == number.to_bits())
    }

    /// The nearest float.
    pub fn number(self) -> f64 {
        if self.digits.unsigned_abs() < EXACT {
            // Both sides are exact, so the quotient is rounded once, as in parsing.
            return self.digits as f64 / POWERS[usize::from(self.decimals)] as f64;
        }
        let mut text = Vec::with_capacity(24);
        self.spell(&mut text);
        str::from_utf8(&text).ok().and_then(|text| text.parse().ok()).unwrap_or(f64::NAN)
    }

    pub fn spell(self, out: &mut Vec<u8>) {
        let mut buffer = [0; 24];
        let mut start = buffer.len();
        let mut put = |byte| {
            start -= 1;
            buffer[start] = byte;
        };
        let mut rest = self.digits.unsigned_abs();
        let mut written = 0;
        while rest > 0 || written <= self.decimals {
            put(b'0' + (rest % 10) as u8);
            rest /= 10;
            written += 1;
            if written == self.decimals {
                put(b'.');
            }
        }
        if self.digits < 0 {
            put(b'-');
        }
        out.extend_from_slice(&buffer[start..]);
    }
}

/// Appends the digits that the text starts with to `number`, and counts them. `None` if they are too many.
fn take_digits(text: &[u8], number: &mut i64) -> Option<usize> {
    let mut count = 0;
    for byte in text.iter().take_while(|byte| byte.is_ascii_digit()) {
        if *number >= POWERS[usize::from(MAX_DIGITS) - 1] {
            return None;
        }
        *number = *number * 10 + i64::from(byte - b'0');
        count += 1;
    }
    Some(count)
}
