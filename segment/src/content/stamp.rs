//! A time as it is written: `2026-03-10T08:00:00.25-05:00` is an instant and a spelling.
//!
//! [`Stamp::parse`] takes only what [`Stamp::spell`] gives back byte for byte. Ids are looked up by what it
//! makes of them, so what it takes is part of the format.

use ctxstore_schema::Time;

use super::decimal::POWERS;

const SECOND: i64 = 1_000_000;
const DAY: i64 = 86_400;

// The parts of a spelling, from the lowest bit.
const FRACTION_DIGITS: i64 = 0xf;
const ZONE: i64 = 3 << 4;
const UTC: i64 = 1 << 4;
const EAST: i64 = 2 << 4;
const WEST: i64 = 3 << 4;
const SPACE_FOR_T: i64 = 1 << 6;
const COLON_IN_OFFSET: i64 = 1 << 7;
const OFFSET_SHIFT: u32 = 8;
const NANOS_SHIFT: u32 = 19;
const CANONICAL: i64 = UTC | 6;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Stamp {
    /// Microseconds since 1970. A time without a zone counts as UTC.
    pub micros: i64,
    pub spelling: i64,
}

impl Stamp {
    /// The time that the text starts with, and its length.
    pub fn parse(text: &[u8]) -> Option<(Self, usize)> {
        let (head, rest) = text.split_first_chunk::<19>()?;
        let seconds = civil_seconds(head)?;
        let (fraction_digits, nanos) = fraction(rest);
        let zone_start = fraction_digits + usize::from(fraction_digits > 0);
        let (zone, zone_length) = zone(&rest[zone_start..]).unwrap_or((0, 0));
        let separator = if head[10] == b' ' { SPACE_FOR_T } else { 0 };
        let spelling = fraction_digits as i64 | zone | separator | (nanos % 1000) << NANOS_SHIFT;
        let micros = (seconds - offset_seconds(spelling)) * SECOND + nanos / 1000;
        Some((Self { micros, spelling }, head.len() + zone_start + zone_length))
    }

    /// Whether it is written as the store writes times, so that the order of texts is the order in time.
    pub fn is_canonical(self) -> bool {
        self.spelling == CANONICAL && (Time::MIN.micros()..=Time::MAX.micros()).contains(&self.micros)
    }

    /// The first microsecond whose canonical spelling is not less than the start of the text.
    pub fn first_canonical_from(text: &[u8]) -> i64 {
        let mut range = Time::MIN.micros()..Time::MAX.micros() + 1;
        let mut spelled = Vec::new();
        while !range.is_empty() {
            let micros = range.start + (range.end - range.start) / 2;
            spelled.clear();
            Self { micros, spelling: CANONICAL }.spell(&mut spelled);
            if spelled[..] < text[..text.len().min(spelled.len())] {
                range.start = micros + 1;
            } else {
                range.end = micros;
            }
        }
        range.start
    }

    pub fn spell(self, out: &mut Vec<u8>) {
        let seconds = self.micros.div_euclid(SECOND) + offset_seconds(self.spelling);
        let (year, month, day) = date(seconds.div_euclid(DAY));
        let clock = seconds.rem_euclid(DAY);
        let mut text = *b"0000-00-00T00:00:00.000000000";
        put_digits(&mut text[..4], year);
        put_digits(&mut text[5..7], month);
        put_digits(&mut text[8..10], day);
        put_digits(&mut text[11..13], clock / 3600);
        put_digits(&mut text[14..16], clock / 60 % 60);
        put_digits(&mut text[17..19], clock % 60);
        put_digits(&mut text[20..26], self.micros.rem_euclid(SECOND));
        put_digits(&mut text[26..], self.spelling >> NANOS_SHIFT);
        if self.spelling & SPACE_FOR_T != 0 {
            text[10] = b' ';
        }
        let fraction_digits = (self.spelling & FRACTION_DIGITS).min(9) as usize;
        out.extend_from_slice(&text[..19 + fraction_digits + usize::from(fraction_digits > 0)]);
        self.spell_zone(out);
    }

    fn spell_zone(self, out: &mut Vec<u8>) {
        match self.spelling & ZONE {
            UTC => return out.push(b'Z'),
            EAST => out.push(b'+'),
            WEST => out.push(b'-'),
            _ => return,
        }
        let minutes = offset_seconds(self.spelling).abs() / 60;
        let mut text = [0; 4];
        put_digits(&mut text, minutes / 60 * 100 + minutes % 60);
        out.extend_from_slice(&text[..2]);
        out.extend((self.spelling & COLON_IN_OFFSET != 0).then_some(b':'));
        out.extend_from_slice(&text[2..]);
    }
}

fn offset_seconds(spelling: i64) -> i64 {
    let seconds = (spelling >> OFFSET_SHIFT & 0x7ff) * 60;
    if spelling & ZONE == WEST { -seconds } else { seconds }
}

fn put_digits(text: &mut [u8], number: i64) {
    let mut rest = number as u32;
    for byte in text.iter_mut().rev() {
        *byte = b'0' + (rest % 10) as u8;
        rest /= 10;
    }
}

/// The number that all of the text spells, if it is at most `most`.
fn digits(text: &[u8], most: i64) -> Option<i64> {
    let append = |number, byte: &u8| byte.is_ascii_digit().then(|| number * 10 + i64::from(byte - b'0'));
    text.iter().try_fold(0, append).filter(|&number| number <= most)
}

fn civil_seconds(text: &[u8; 19]) -> Option<i64> {
    if [text[4], text[7], text[13], text[16]] != *b"--::" || !matches!(text[10], b'T' | b' ') {
        return None;
    }
    let year = digits(&text[..4], 9999)?;
    let month = digits(&text[5..7], 12)?;
    let day = digits(&text[8..10], 31)?;
    let days = days_since_1970(year, month, day);
    let is_in_every_year = month >= 1 && (1..=28).contains(&day);
    if !is_in_every_year && date(days) != (year, month, day) {
        return None;
    }
    let minutes = digits(&text[11..13], 23)? * 60 + digits(&text[14..16], 59)?;
    Some(days * DAY + minutes * 60 + digits(&text[17..], 59)?)
}

/// How many digits follow a point, up to nine, and the nanoseconds that they mean.
fn fraction(text: &[u8]) -> (usize, i64) {
    let Some(text) = text.strip_prefix(b".") else { return (0, 0) };
    let count = text.iter().take(9).take_while(|byte| byte.is_ascii_digit()).count();
    (count, digits(&text[..count], i64::MAX).unwrap_or(0) * POWERS[9 - count])
}

/// The spelling of the zone that the text starts with, and its length.
fn zone(text: &[u8]) -> Option<(i64, usize)> {
    let side = match text.first()? {
        b'Z' => return Some((UTC, 1)),
        b'+' => EAST,
        b'-' => WEST,
        _ => return None,
    };
    let (colon, length) = if text.get(3) == Some(&b':') { (COLON_IN_OFFSET, 6) } else { (0, 5) };
    let minutes = digits(text.get(1..3)?, 23)? * 60 + digits(text.get(length - 2..length)?, 59)?;
    Some((side | colon | minutes << OFFSET_SHIFT, length))
}

// The Gregorian calendar repeats every 400 years, and is simplest with years that start in March.
const ERA_DAYS: i64 = 146_097;
const DAYS_FROM_MARCH_OF_YEAR_0: i64 = 719_468;

fn days_since_1970(year: i64, month: i64, day: i64) -> i64 {
    let year = year - i64::from(month <= 2);
    let year_of_era = year.rem_euclid(400);
    let day_of_year = (153 * ((month + 9) % 12) + 2) / 5 + day - 1;
    let day_of_era = year_of_era * 365 + year_of_era / 4 - year_of_era / 100 + day_of_year;
    year.div_euclid(400) * ERA_DAYS + day_of_era - DAYS_FROM_MARCH_OF_YEAR_0
}

fn date(days_since_1970: i64) -> (i64, i64, i64) {
    let days = days_since_1970 + DAYS_FROM_MARCH_OF_YEAR_0;
    let day_of_era = days.rem_euclid(ERA_DAYS);
    let year_of_era = (day_of_era - day_of_era / 1460 + day_of_era / 36_524 - day_of_era / 146_096) / 365;
    let day_of_year = day_of_era - (365 * year_of_era + year_of_era / 4 - year_of_era / 100);
    let months_from_march = (5 * day_of_year + 2) / 153;
    let day = day_of_year - (153 * months_from_march + 2) / 5 + 1;
    let month = (months_from_march + 2) % 12 + 1;
    (days.div_euclid(ERA_DAYS) * 400 + year_of_era + i64::from(month <= 2), month, day)
}
