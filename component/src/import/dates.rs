//! Parses dates and times as loggers, spreadsheets and people write them.
//!
//! This module resolves no ambiguity. It returns the date for each order of day, month and year that fits,
//! and an offset only if the text states one.

use jiff::SignedDuration;
use jiff::civil::Date;
use jiff::tz::Offset;

/// In English, German, French and Spanish. The first three or more letters will do, if only one month has them.
const MONTHS: [&str; 12] = [
    "january januar janvier enero",
    "february februar février febrero",
    "march märz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august août agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember décembre diciembre",
];
const WEEKDAYS: &str = "monday tuesday wednesday thursday friday saturday sunday";
/// Before and after noon, in English, Spanish, German and Czech, with the hour at which each begins.
const HALVES: [(&str, i64); 10] = [
    ("am", 0),
    ("a.m.", 0),
    ("a. m.", 0),
    ("vorm.", 0),
    ("dop.", 0),
    ("pm", 12),
    ("p.m.", 12),
    ("p. m.", 12),
    ("nachm.", 12),
    ("odp.", 12),
];
const FILLERS: [&str; 11] = ["t", "st", "nd", "rd", "th", "at", "of", "de", "年", "月", "日"];

/// A written time, before it is decided what it means.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct WrittenTime {
    /// The date if it is read day first, month first or year first.
    pub dates: [Option<Date>; 3],
    /// Since midnight.
    pub clock: Option<SignedDuration>,
    pub offset: Option<Offset>,
    /// Such as `cet`. It does not settle the zone: many are used twice.
    pub abbreviation: Option<String>,
}

impl WrittenTime {
    pub fn read(text: &str) -> Option<Self> {
        if text.len() > 100 {
            return None;
        }
        let text = text.to_lowercase();
        // A zone's name in brackets only repeats the offset before it.
        let text = separated(text.trim_start_matches('[').split(['(', '[', ']']).next()?.trim());
        let Some(start) = clock_start(&text) else {
            return Some(Self { dates: dates(&text)?, ..Self::default() });
        };
        let (clock, rest) = clock(&text[start..])?;
        let mut written = Self { clock: Some(clock), ..Self::default() };
        if start == 0 {
            return Some(Self { dates: dates(rest)?, ..written });
        }
        let mut date = text[..start].to_owned();
        for word in rest.split_whitespace() {
            match offset(word) {
                Some(offset) => written.offset = Some(offset),
                None if word.len() == 4 && is_digits(word) => date = format!("{date} {word}"),
                None if word == "uhr" => {}
                None if (3..=5).contains(&word.len())
                    && word.bytes().all(|byte| byte.is_ascii_lowercase()) =>
                {
                    written.abbreviation = Some(word.to_owned());
                }
                None => return None,
            }
        }
        Some(Self { dates: dates(&date)?, ..written })
    }
}

pub(super) fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

fn split_digits(text: &str) -> (&str, &str) {
    text.split_at(text.bytes().take_while(u8::is_ascii_digit).count())
}

/// Whether the cell is a time of day alone.
pub(super) fn is_clock(text: &str) -> bool {
    clock(&text.to_lowercase())
        .is_some_and(|(_, rest)| rest.split_whitespace().all(|word| offset(word).is_some()))
}

/// Puts the usual separators into `20260310T130000` and a camera's `2026:03:10 13:00:00`.
fn separated(text: &str) -> String {
    let (digits, rest) = split_digits(text);
    let (date, clock, rest) = match digits.len() {
        4 if rest.starts_with(':') => return text.replacen(':', "-", 2),
        8 => {
            let (clock, after) = split_digits(rest.trim_start_matches(['t', '_', '-', ' ']));
            if matches!(clock.len(), 4 | 6) { (digits, clock, after) } else { (digits, "", rest) }
        }
        12 | 14 => (&digits[..8], &digits[8..], rest),
        _ => return text.to_owned(),
    };
    if !date.starts_with("19") && !date.starts_with("20") {
        return text.to_owned();
    }
    let pairs: Vec<_> = (0..clock.len()).step_by(2).map(|at| &clock[at..at + 2]).collect();
    format!("{}-{}-{} {}{rest}", &date[..4], &date[4..6], &date[6..], pairs.join(":"))
}

/// Where one or two digits stand before a colon.
fn clock_start(text: &str) -> Option<usize> {
    text.match_indices(':').find_map(|(colon, _)| {
        let digits = text[..colon].bytes().rev().take_while(u8::is_ascii_digit).count();
        (1..=2).contains(&digits).then_some(colon - digits)
    })
}

/// Reads `13:05`, `1:05:09.25 pm` and the like, and returns what follows.
fn clock(text: &str) -> Option<(SignedDuration, &str)> {
    fn part<'a>(text: &'a str, marks: &[char]) -> (&'a str, &'a str) {
        text.strip_prefix(marks)
            .map(split_digits)
            .filter(|(digits, _)| !digits.is_empty())
            .unwrap_or(("", text))
    }
    let (hours, rest) = split_digits(text);
    let (minutes, rest) = part(rest, &[':']);
    let (seconds, rest) = part(rest, &[':']);
    let (fraction, rest) = if seconds.is_empty() { ("", rest) } else { part(rest, &['.', ',']) };
    let number = |digits: &str, most: i64| {
        digits.parse::<u8>().ok().map(i64::from).filter(|&n| digits.len() <= 2 && n <= most)
    };
    let mut hours = number(hours, 24)?;
    let minutes = number(minutes, 59)?;
    let seconds = if seconds.is_empty() { 0 } else { number(seconds, 60)?.min(59) };
    let mut rest = rest.trim_start();
    if let Some((after, half)) = HALVES.iter().find_map(|(word, half)| Some((rest.strip_prefix(word)?, half)))
    {
        if hours > 12 || after.starts_with(char::is_alphabetic) {
            return None;
        }
        hours = hours % 12 + half;
        rest = after;
    }
    let micros: i32 = format!("{fraction:0<6.6}").parse().ok()?;
    let clock = SignedDuration::new(hours * 3600 + minutes * 60 + seconds, micros * 1000);
    (clock <= SignedDuration::from_hours(24)).then_some((clock, rest))
}

/// `z`, `utc`, `+01:00`, `-0500`, `gmt+1`, in lower case.
pub(super) fn offset(word: &str) -> Option<Offset> {
    if matches!(word, "z" | "utc" | "gmt") {
        return Some(Offset::UTC);
    }
    let signed = word.strip_prefix("utc").or(word.strip_prefix("gmt")).unwrap_or(word);
    let digits = signed.strip_prefix(['+', '-', '−'])?;
    let (hours, minutes) = match digits.split_once(':') {
        Some(parts) => parts,
        None if digits.len() == 4 => digits.split_at_checked(2)?,
        None => (digits, "00"),
    };
    let number = |text: &str, most: u8| {
        text.parse::<u8>().ok().filter(|&n| is_digits(text) && n <= most).map(i32::from)
    };
    let seconds = number(hours, 14)? * 3600 + number(minutes, 59)? * 60;
    Offset::from_seconds(if signed.starts_with('+') { seconds } else { -seconds }).ok()
}

fn starts_one_of(words: &str, start: &str) -> bool {
    start.chars().count() >= 3 && words.split(' ').any(|word| word.starts_with(start))
}

fn month(word: &str) -> Option<i8> {
    let mut months = (1..).zip(MONTHS).filter(|(_, names)| starts_one_of(names, word));
    months.next().filter(|_| months.next().is_none()).map(|(month, _)| month)
}

fn date(year: &str, month: i8, day: &str) -> Option<Date> {
    let year = match (year.len(), year.parse::<i16>().ok()?) {
        (4, year) => year,
        (2, year @ ..69) => year + 2000,
        (2, year) => year + 1900,
        _ => return None,
    };
    Date::new(year, month, day.parse().ok().filter(|_| day.len() <= 2)?).ok()
}

fn dates(mut text: &str) -> Option<[Option<Date>; 3]> {
    let mut numbers = Vec::new();
    let mut named = None;
    loop {
        text = text.trim_start_matches(|c: char| c.is_whitespace() || "-/.,_:".contains(c));
        let letters = text.find(|c: char| !c.is_alphabetic()).unwrap_or(text.len());
        let (word, rest) = if letters > 0 { text.split_at(letters) } else { split_digits(text) };
        match word {
            "" if rest.is_empty() => break,
            _ if is_digits(word) => numbers.push(word),
            _ if FILLERS.contains(&word) || starts_one_of(WEEKDAYS, word) => {}
            _ if named.is_none() => named = Some(month(word)?),
            _ => return None,
        }
        text = rest;
    }
    let numeric = |year: &str, month: &str, day: &str| {
        date(year, month.parse().ok().filter(|_| month.len() <= 2)?, day)
    };
    let dates = match (named, numbers.as_slice()) {
        (Some(month), &[year, day]) if year.len() == 4 => [date(year, month, day); 3],
        (Some(month), &[day, year]) => [date(year, month, day); 3],
        (None, &[year, month, day]) if year.len() == 4 => [numeric(year, month, day); 3],
        (None, &[a, b, c]) => [numeric(c, b, a), numeric(c, a, b), numeric(a, b, c)],
        _ => return None,
    };
    dates.iter().any(Option::is_some).then_some(dates)
}
