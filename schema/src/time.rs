//! Instants, to the microsecond. They print as fixed-width UTC, so the order of their texts is their order
//! in time.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;

use crate::Invalid;
use crate::invalid::string_form;

/// An instant between the years 1 and 9998, to the microsecond.
///
/// It reads RFC 3339 with any offset (`-0500` too) and prints fixed-width UTC, so text order is time order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema), schema(value_type = String, format = DateTime))]
pub struct Time(i64);

impl Time {
    /// 0001-01-01T00:00:00Z.
    pub const MIN: Time = Time(-62_135_596_800_000_000);
    /// The last microsecond of the year 9998.
    pub const MAX: Time = Time(253_370_764_799_999_999);

    /// The system clock.
    pub fn now() -> Self {
        Self::from_micros(Timestamp::now().as_microsecond())
    }

    /// From microseconds since 1970, clamped to [`Time::MIN`] and [`Time::MAX`].
    pub fn from_micros(micros: i64) -> Self {
        Self(micros.clamp(Self::MIN.0, Self::MAX.0))
    }

    /// From microseconds since 1970, or an error outside the range.
    pub fn try_from_micros(micros: i64) -> Result<Self, Invalid> {
        let time = Self::from_micros(micros);
        if time.0 == micros { Ok(time) } else { Err(Invalid::new("a time must lie in the years 1 to 9998")) }
    }

    /// Microseconds since 1970.
    pub fn micros(self) -> i64 {
        self.0
    }

    /// This much later, saturating.
    pub fn plus(self, span: Duration) -> Self {
        Self::from_micros(self.0.saturating_add(span_micros(span)))
    }

    /// This much earlier, saturating.
    pub fn minus(self, span: Duration) -> Self {
        Self::from_micros(self.0.saturating_sub(span_micros(span)))
    }

    /// The span since an earlier time; zero if that time is later.
    pub fn since(self, earlier: Time) -> Duration {
        Duration::from_micros(u64::try_from(self.0 - earlier.0).unwrap_or(0))
    }

    /// The time that the text spells, if it spells one. Cheap on text that does not.
    pub fn recognize(text: &str) -> Option<Self> {
        let bytes = text.as_bytes();
        let dated = bytes.len() >= 17 && bytes[4] == b'-' && bytes[7] == b'-' && bytes[13] == b':';
        if !dated || text.ends_with(']') {
            return None;
        }
        let micros =
            plain_utc_micros(bytes).or_else(|| Some(text.parse::<Timestamp>().ok()?.as_microsecond()))?;
        Self::try_from_micros(micros).ok()
    }
}

impl Time {
    /// Its text. Every publish spells three times, so this avoids the general formatter and the heap.
    #[doc(hidden)]
    pub fn ascii(self) -> [u8; 27] {
        let civil = Offset::UTC.to_datetime(Timestamp::from_microsecond(self.0).unwrap_or_default());
        let (year, micros) = (civil.year().unsigned_abs(), civil.subsec_nanosecond().unsigned_abs() / 1000);
        let mut text = *b"0000-00-00T00:00:00.000000Z";
        let mut put = |at: usize, pair: u8| (text[at], text[at + 1]) = (b'0' + pair / 10, b'0' + pair % 10);
        put(0, (year / 100) as u8);
        put(2, (year % 100) as u8);
        put(5, civil.month() as u8);
        put(8, civil.day() as u8);
        put(11, civil.hour() as u8);
        put(14, civil.minute() as u8);
        put(17, civil.second() as u8);
        put(20, (micros / 10_000) as u8);
        put(22, (micros / 100 % 100) as u8);
        put(24, (micros % 100) as u8);
        text
    }

    /// Lends its text.
    pub(crate) fn with_text<T>(self, take: impl FnOnce(&str) -> T) -> T {
        take(std::str::from_utf8(&self.ascii()).unwrap_or_default())
    }
}

/// Reads the two commonest spellings, in UTC with six decimals or none, faster than the general parser does.
fn plain_utc_micros(text: &[u8]) -> Option<i64> {
    let number = |digits: &[u8]| {
        digits.iter().try_fold(0, |number, digit| {
            digit.is_ascii_digit().then(|| number * 10 + i32::from(digit - b'0'))
        })
    };
    let (head, tail) = text.split_first_chunk::<19>()?;
    let micros = match tail {
        b"Z" => 0,
        [b'.', digits @ .., b'Z'] if digits.len() == 6 => number(digits)?,
        _ => return None,
    };
    if [head[4], head[7], head[10], head[13], head[16]] != *b"--T::" {
        return None;
    }
    let pair = |at: usize| number(&head[at..at + 2]).map(|number| number as i8);
    let civil =
        DateTime::new(number(&head[..4])? as i16, pair(5)?, pair(8)?, pair(11)?, pair(14)?, pair(17)?, 0);
    Some(Offset::UTC.to_timestamp(civil.ok()?).ok()?.as_second() * 1_000_000 + i64::from(micros))
}

fn span_micros(span: Duration) -> i64 {
    i64::try_from(span.as_micros()).unwrap_or(i64::MAX)
}

impl FromStr for Time {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        Self::recognize(text).ok_or_else(|| {
            Invalid::new(format!(
                "{} is not a time; write it with a zone, like 2026-03-10T13:00:00Z or 2026-03-10T08:00:00-05:00",
                Invalid::quote(text)
            ))
        })
    }
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.with_text(|text| f.write_str(text))
    }
}

string_form!(Time, |time, serializer| time.with_text(|text| serializer.serialize_str(text)));

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn reads_the_offsets_of_the_thesis_and_of_rfc_3339() {
        for text in
            ["2006-03-10T13:34:30.390-0500", "2006-03-10T18:34:30.39Z", "2006-03-10 19:34:30.390+01:00"]
        {
            assert_eq!(text.parse::<Time>().unwrap().to_string(), "2006-03-10T18:34:30.390000Z");
        }
        assert!("2006-03-10T13:34:30".parse::<Time>().unwrap_err().to_string().contains("zone"));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn text_order_is_time_order(a in Time::MIN.0..=Time::MAX.0, b in Time::MIN.0..=Time::MAX.0) {
            let a = Time(a);
            let b = Time(b);
            prop_assert_eq!(a.to_string().cmp(&b.to_string()), a.cmp(&b));
            prop_assert_eq!(a.to_string().parse::<Time>().unwrap(), a);
        }

        #[test]
        fn the_quick_reading_agrees_with_the_general_one(
            text in r"[0-9]{4}-[01][0-9]-[0-3][0-9]T[0-2][0-9]:[0-6][0-9]:[0-6][0-9](\.[0-9]{6})?Z",
        ) {
            let general = text.parse::<Timestamp>().ok().map(|time| time.as_microsecond());
            prop_assert_eq!(Time::recognize(&text), general.and_then(|micros| Time::try_from_micros(micros).ok()));
        }

        #[test]
        fn any_time_that_is_read_can_be_printed(text in "[0-9]{4}-[01][0-9]-[0-3][0-9]T[0-2][0-9]:[0-9:.Z+-]{3,12}") {
            if let Ok(time) = text.parse::<Time>() {
                prop_assert_eq!(time.to_string().len(), 27);
            }
        }
    }
}
