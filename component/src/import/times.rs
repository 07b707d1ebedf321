//! Decides which columns hold the times, and what instant each of their cells means.
//!
//! A `TimeParser` first observes every time in the file, to learn the order of day, month and year. A copy
//! of it then reads the rows in the file's order, which can settle the hour that comes twice when the
//! clocks go back. A time with several possible meanings is a fatal error and never a guess.

use std::ops::Range;
use std::time::Duration;

use ctxstore_schema::{Invalid, Time};
use jiff::civil::{self, DateTime};
use jiff::tz::{AmbiguousOffset, Offset, TimeZone};
use jiff::{SignedDuration, Timestamp};

use super::dates::{self, WrittenTime, is_digits};
use super::error::ImportError;
use super::options::{ImportOptions, RepeatedHour};
use super::text::trim;
use super::time_of_day;

/// Names of a time column, the likeliest first.
const TIME_NAMES: [&str; 15] = [
    "timestamp",
    "datetime",
    "time",
    "ts",
    "zeitstempel",
    "zeit",
    "uhrzeit",
    "date",
    "datum",
    "epoch",
    "unixtime",
    "unix",
    "utc",
    "t",
    "tst",
];
/// A number below this (1990) is more likely a counter than seconds since 1970.
const FIRST_EPOCH_SECOND: i128 = 631_152_000;
const YEAR: Duration = Duration::from_secs(366 * 86_400);
const DAY_MICROS: i128 = 86_400_000_000;

enum ParsedTime {
    Epoch(Time),
    /// A number that may count a spreadsheet's days.
    Serial,
    Written(WrittenTime),
}

#[derive(Clone)]
pub(super) struct TimeParser<'a> {
    options: &'a ImportOptions,
    now: Time,
    /// The zone in the column's name, as in `Time (UTC)`. It says more about the file than a flag does.
    stated: Option<TimeZone>,
    /// Which of day first, month first and year first fit every date seen.
    orders: [bool; 3],
    last: Option<Timestamp>,
    /// Whether the newest row comes first, and whether rows share times.
    falling: bool,
    shared: bool,
}

/// `whole[.fraction]` times `unit`, exactly.
fn scaled(text: &str, unit: i128) -> Option<i128> {
    let (whole, fraction) = text.split_once(['.', ',']).unwrap_or((text, "0"));
    let fraction: i128 = format!("{fraction:0<12.12}").parse().ok().filter(|_| is_digits(fraction))?;
    let whole: u64 = whole.parse().ok().filter(|_| is_digits(whole))?;
    Some(i128::from(whole) * unit + fraction * unit / 1_000_000_000_000)
}

/// The times that a bare number is taken for: from 1990 to next year.
pub(super) fn likely_micros(now: Time) -> Range<i128> {
    FIRST_EPOCH_SECOND * 1_000_000..i128::from(now.plus(YEAR).micros())
}

fn from_micros(micros: i128) -> Option<Time> {
    Time::try_from_micros(micros.try_into().ok()?).ok()
}

fn local(at: DateTime, offset: Option<Offset>) -> ParsedTime {
    let clock = Some(at.time().duration_since(civil::Time::midnight()));
    ParsedTime::Written(WrittenTime { dates: [Some(at.date()); 3], clock, offset, abbreviation: None })
}

pub(super) fn words(name: &str) -> Vec<String> {
    name.split(|c: char| !c.is_alphabetic()).map(str::to_lowercase).collect()
}

/// How likely the name is that of a time column; 0 is the likeliest.
pub(super) fn time_rank(name: &str) -> Option<usize> {
    let words = words(name);
    TIME_NAMES.iter().position(|known| words.iter().any(|word| word == known))
}

/// The column that a flag names, in any letter case.
pub(super) fn find(names: &[String], wanted: &str) -> Option<usize> {
    let exact = names.iter().position(|name| name == wanted);
    exact.or_else(|| names.iter().position(|name| trim(name).to_lowercase() == trim(wanted).to_lowercase()))
}

pub(super) fn quoted(names: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    names.into_iter().take(20).map(|name| Invalid::quote(name.as_ref())).collect::<Vec<_>>().join(", ")
}

/// Whether at least half of a column's cells that have a digit fit.
pub(super) fn mostly(rows: &[Vec<String>], column: usize, fits: &dyn Fn(&str) -> bool) -> bool {
    let cells = rows.iter().filter_map(|row| row.get(column)).map(|cell| trim(cell));
    let cells: Vec<_> = cells.filter(|cell| cell.contains(|c: char| c.is_ascii_digit())).collect();
    !cells.is_empty() && cells.iter().filter(|cell| fits(cell)).count() * 2 >= cells.len()
}

/// The cells of the time columns as one text.
pub(super) fn joined(row: &[String], columns: &[usize]) -> String {
    let mut cells: Vec<_> =
        columns.iter().map(|&column| row.get(column).map_or("", |cell| trim(cell))).collect();
    if let [date, clock] = &mut cells[..]
        && dates::is_clock(clock)
    {
        *date = time_of_day::without_midnight(date);
    }
    // A date without its time must not pass for midnight.
    if cells.contains(&"") { String::new() } else { cells.join(" ") }
}

impl<'a> TimeParser<'a> {
    pub fn new(options: &'a ImportOptions, now: Time) -> Self {
        Self { options, now, stated: None, orders: [true; 3], last: None, falling: false, shared: false }
    }

    fn parse(&self, text: &str) -> Option<ParsedTime> {
        match self.options.time_format.as_deref() {
            Some("unix") => from_micros(scaled(text, 1_000_000)?).map(ParsedTime::Epoch),
            Some("unix-ms") => from_micros(scaled(text, 1000)?).map(ParsedTime::Epoch),
            Some("excel") => {
                // Spreadsheets keep milliseconds; finer digits are the noise of a float.
                let millis = i64::try_from((scaled(text, DAY_MICROS)? + 500) / 1000).ok()?;
                let first_day = civil::date(1899, 12, 30).at(0, 0, 0, 0);
                Some(local(first_day.checked_add(SignedDuration::from_millis(millis)).ok()?, None))
            }
            Some(pattern) => {
                let parts = jiff::fmt::strtime::parse(pattern, text).ok()?;
                Some(local(parts.to_datetime().ok()?, parts.offset()))
            }
            None => self.number(text).or_else(|| WrittenTime::read(text).map(ParsedTime::Written)),
        }
    }

    /// Seconds, milliseconds, microseconds or nanoseconds: only one gives a time from 1990 to next year.
    fn number(&self, text: &str) -> Option<ParsedTime> {
        let nanos = [1_000_000_000, 1_000_000, 1000, 1].into_iter().filter_map(|unit| scaled(text, unit));
        let likely = likely_micros(self.now);
        match nanos.map(|nanos| nanos / 1000).find(|micros| likely.contains(micros)) {
            Some(micros) => from_micros(micros).map(ParsedTime::Epoch),
            None => (20_000..80_000).contains(&scaled(text, 1)?).then_some(ParsedTime::Serial),
        }
    }

    pub fn is_time(&self, text: &str) -> bool {
        self.parse(text).is_some()
    }

    /// The columns that make the time: one, or a date and a time of day. `Ok(None)` if there is none.
    pub fn columns(&self, names: &[String], rows: &[Vec<String>]) -> Result<Option<Vec<usize>>, ImportError> {
        if !self.options.time_columns.is_empty() {
            return Ok(self.options.time_columns.iter().map(|wanted| find(names, wanted)).collect());
        }
        let mostly = |column: usize, fits: &dyn Fn(&str) -> bool| mostly(rows, column, fits);
        let rank = |column: &usize| time_rank(&names[*column]).unwrap_or(usize::MAX);
        // A number counts as a time only under a name that says so.
        let is_written = |cell: &str| WrittenTime::read(cell).is_some() && !is_digits(cell);
        let holds_times = |column: &usize| match time_rank(&names[*column]) {
            Some(_) => mostly(*column, &|cell| self.is_time(cell)),
            None => mostly(*column, &|cell| is_written(cell) && self.is_time(cell)),
        };
        let mut dated: Vec<_> = (0..names.len()).filter(holds_times).collect();
        dated.sort_by_key(rank);
        let date = match dated.as_slice() {
            [] => return Ok(None),
            [first, second, ..] if rank(first) == rank(second) => {
                let names = dated.iter().map(|&column| &names[column]);
                let cause =
                    format!("{} all hold times; choose one with --time-column", quoted(names.clone()));
                return Err(ImportError::ask_which(cause, "time-column", names));
            }
            [first, ..] => *first,
        };
        let lacks_clock = mostly(
            date,
            &|cell| matches!(self.parse(cell), Some(ParsedTime::Written(at)) if at.clock.is_none()),
        );
        let clock = time_of_day::column_for(date, lacks_clock, names, rows)?;
        Ok(Some([date].into_iter().chain(clock).collect()))
    }

    /// Takes the zone from names such as `Time (UTC)`, `Date Time, GMT-05:00` and `Time (Europe/Berlin)`.
    pub fn take_zone_from(&mut self, name: &str) {
        let name = name.to_lowercase().replace('−', "-");
        let name = name.replace(" +", "+").replace(" -", "-").replace("+ ", "+").replace("- ", "-");
        let is_offset = |word: &&str| {
            word.starts_with(['u', 'g']) || (word.starts_with(['+', '-']) && word.contains(':'))
        };
        let words = name.split([' ', '(', ')', '[', ']', ',', '_']).filter(is_offset);
        let fixed = words.filter_map(dates::offset).map(TimeZone::fixed);
        let places = name.split([' ', '(', ')', '[', ']', ',']).filter(|word| word.contains('/'));
        let zone = fixed.chain(places.filter_map(|place| TimeZone::get(place).ok())).next();
        self.stated = zone.or(self.stated.take());
    }

    /// Says so if the file has overruled `--timezone`.
    pub fn zone_note(&self) -> Option<String> {
        let is_overruled = self.stated.is_some() && self.options.timezone.is_some();
        is_overruled.then(|| "The time's name states its zone, so --timezone is not used.".to_owned())
    }

    /// Learns from a cell in which order the file writes dates, and tells whether it is a time.
    pub fn observe(&mut self, text: &str) -> bool {
        let parsed = self.parse(text);
        if let Some(ParsedTime::Written(written)) = &parsed {
            self.orders.iter_mut().zip(written.dates).for_each(|(fits, date)| *fits &= date.is_some());
        }
        parsed.is_some()
    }

    /// The instant of the next row.
    pub fn read(&mut self, text: &str) -> Result<Time, ImportError> {
        let shown = || Invalid::quote(text);
        let written = match self.parse(text) {
            Some(ParsedTime::Epoch(time)) => return Ok(time),
            Some(ParsedTime::Written(written)) => written,
            Some(ParsedTime::Serial) => {
                let advice = "If it counts a spreadsheet's days, give --time-format excel";
                let cause = format!("the time is the number {}. {advice}", shown());
                return Err(ImportError::ask(cause, "time-format", [("excel", "A spreadsheet's days")]));
            }
            None if text.is_empty() => return Err(ImportError::BadRow("it has no time".to_owned())),
            None => {
                return Err(ImportError::BadRow(format!(
                    "{} is not a time; --time-format reads unusual ones",
                    shown()
                )));
            }
        };
        let out_of_range = || ImportError::BadRow(format!("{} is out of range", shown()));
        let midnight = self.date(&written, text)?.at(0, 0, 0, 0);
        let at = midnight.checked_add(written.clock.unwrap_or_default()).map_err(|_| out_of_range())?;
        let instant = self.offset(&written, at, text)?.to_timestamp(at).map_err(|_| out_of_range())?;
        if let Some(last) = self.last.replace(instant) {
            self.shared |= instant == last;
            self.falling = if instant == last { self.falling } else { instant < last };
        }
        Ok(Time::try_from_micros(instant.as_microsecond())?)
    }

    fn date(&self, written: &WrittenTime, text: &str) -> Result<civil::Date, ImportError> {
        if let Some(order) = self.options.date_order {
            let unfit = || {
                ImportError::BadRow(format!(
                    "{} is not a date in the order that --date-order gives",
                    Invalid::quote(text)
                ))
            };
            return written.dates[order as usize].ok_or_else(unfit);
        }
        // If the rows contradict each other, none says anything about another.
        let orders = if self.orders.contains(&true) { self.orders } else { [true; 3] };
        let readings = ["dmy", "mdy", "ymd"].into_iter().zip(written.dates).zip(orders);
        let readings: Vec<_> =
            readings.filter_map(|((name, date), fits)| Some((name, date.filter(|_| fits)?))).collect();
        match readings.first() {
            Some(&(_, first)) if readings.iter().all(|&(_, date)| date == first) => Ok(first),
            _ => {
                let choices = readings.iter().map(|(name, date)| format!("--date-order {name} for {date}"));
                let choices = choices.collect::<Vec<_>>().join(", or ");
                let cause = format!("the date in {} is ambiguous. Give {choices}", Invalid::quote(text));
                Err(ImportError::ask(cause, "date-order", readings))
            }
        }
    }

    fn offset(&self, written: &WrittenTime, at: DateTime, text: &str) -> Result<Offset, ImportError> {
        let shown = || Invalid::quote(text);
        let zone = match (written.offset, &self.options.timezone, &self.stated) {
            (Some(offset), ..) => return Ok(offset),
            (None, _, Some(zone)) | (None, Some(zone), None) => zone,
            (None, None, None) => {
                let advice = "Give --timezone, such as UTC, Europe/Berlin, +01:00 or local";
                let cause = format!("{} has no offset from UTC. {advice}", shown());
                return Err(ImportError::ask_which(cause, "timezone", ["UTC"]));
            }
        };
        let (before, after) = match zone.to_ambiguous_timestamp(at).offset() {
            AmbiguousOffset::Unambiguous { offset } => return Ok(offset),
            AmbiguousOffset::Fold { before, after } => (before, after),
            AmbiguousOffset::Gap { before, .. } => {
                let advice = "If the logger ignores summer time, give --timezone its offset, such as +01:00";
                let cause = format!("the clocks skip {} in that zone. {advice}", shown());
                return Err(ImportError::ask(cause, "timezone", [(before, "Standard time all year")]));
            }
        };
        let named = [before, after].into_iter().find(|&offset| is_called(zone, offset, at, written));
        match (named, self.options.repeated_hour) {
            (Some(offset), _) => Ok(offset),
            (None, Some(RepeatedHour::Earlier)) => Ok(before),
            (None, Some(RepeatedHour::Later)) => Ok(after),
            (None, Some(RepeatedHour::InOrder)) => Ok(self.in_order(at, before, after)),
            (None, None) => Err(ImportError::ask(
                format!(
                    "{} comes twice, because the clocks go back. Give --repeated-hour in-order, earlier or later",
                    shown()
                ),
                "repeated-hour",
                [
                    ("in-order", "As the order of the rows says"),
                    ("earlier", "Before the clocks go back"),
                    ("later", "After the clocks go back"),
                ],
            )),
        }
    }

    /// The first pass through the repeated hour, unless that would turn the rows' order round.
    fn in_order(&self, at: DateTime, before: Offset, after: Offset) -> Offset {
        let (first, second) = if self.falling { (after, before) } else { (before, after) };
        let turns =
            self.last.zip(first.to_timestamp(at).ok()).is_some_and(|(last, instant)| match instant == last {
                true => !self.shared,
                false => (instant < last) != self.falling,
            });
        if turns { second } else { first }
    }
}

/// Whether the cell's abbreviation is the zone's for that offset.
fn is_called(zone: &TimeZone, offset: Offset, at: DateTime, written: &WrittenTime) -> bool {
    let both = written.abbreviation.as_ref().zip(offset.to_timestamp(at).ok());
    both.is_some_and(|(name, instant)| zone.to_offset_info(instant).abbreviation().eq_ignore_ascii_case(name))
}
