//! The buckets into which a question cuts time. All times are microseconds since 1970.

use std::ops::Range;

use ctxstore_schema::Invalid;
use ctxstore_schema::query::Calendar;
use jiff::civil::Date;
use jiff::tz::TimeZone;
use jiff::{Timestamp, ToSpan};

use crate::model::seconds;
use crate::service::{ErrorKind, Result};

const SECOND: i64 = 1_000_000;
const MINUTE: i64 = 60 * SECOND;
const HOUR: i64 = 60 * MINUTE;
const DAY: i64 = 24 * HOUR;
/// Ten thousand years: more than lies between any two times.
const WIDEST: i64 = 3_652_500 * DAY;
const CALENDARS: [Calendar; 4] = [Calendar::Day, Calendar::Week, Calendar::Month, Calendar::Year];

#[derive(Clone)]
pub(super) enum Grid {
    /// Of one width, counted from 1970.
    Even(i64),
    /// Of one width, counted from each local midnight.
    PartsOfDays(i64, TimeZone),
    Calendar(Calendar, TimeZone),
}

/// The zone of this name, if one is given.
pub(crate) fn time_zone(name: Option<&str>) -> Result<Option<TimeZone>> {
    let unknown = |name: &str| {
        ErrorKind::Invalid.because(match jiff::tz::db().is_definitively_empty() {
            true => "the store's machine knows no time zones; install the package tzdata".to_owned(),
            false => format!("{} is not a time zone such as Europe/Berlin or UTC", Invalid::quote(name)),
        })
    };
    name.map(|name| TimeZone::get(name).ok().filter(|zone| !zone.is_unknown()).ok_or_else(|| unknown(name)))
        .transpose()
}

/// A span that a question gives in seconds.
pub(super) fn micros_of(what: &str, seconds: f64) -> Result<i64> {
    let micros = (seconds * SECOND as f64).round();
    if micros >= 1.0 {
        Ok((micros as i64).min(WIDEST))
    } else {
        Err(ErrorKind::Invalid.because(format!("{what} must be a span of at least a microsecond")))
    }
}

impl Grid {
    /// The grid that a question asks for, unless it leaves the choice open.
    pub fn given(
        width: Option<f64>,
        calendar: Option<Calendar>,
        zone: Option<&TimeZone>,
    ) -> Result<Option<Self>> {
        if let Some(calendar) = calendar {
            return Ok(Some(Self::Calendar(calendar, zone.cloned().unwrap_or(TimeZone::UTC))));
        }
        let Some(width) = width else { return Ok(None) };
        let misfit = || {
            ErrorKind::Invalid
                .because("with a timezone, bucket is day, week, month, year, or a span that divides a day")
        };
        Self::of_width(micros_of("bucket", width)?, zone).map(Some).ok_or_else(misfit)
    }

    fn of_width(width: i64, zone: Option<&TimeZone>) -> Option<Self> {
        let Some(zone) = zone.cloned() else { return Some(Self::Even(width)) };
        match CALENDARS.into_iter().find(|calendar| calendar.seconds() == seconds(width)) {
            Some(calendar) => Some(Self::Calendar(calendar, zone)),
            None => (DAY % width == 0).then_some(Self::PartsOfDays(width, zone)),
        }
    }

    /// The finest grid that reads well on a chart's axis, is no finer than `least`, and cuts the times from `first`
    /// through `last` into at most `points` buckets.
    pub fn fitting(ends: Option<(i64, i64)>, points: usize, least: i64, zone: Option<&TimeZone>) -> Self {
        let Some((first, last)) = ends else { return Self::Even(SECOND) };
        let decades = |unit: i64, count| {
            (0..count).flat_map(move |n| [1, 2, 5].map(|step| step * 10_i64.pow(n) * unit))
        };
        let sixtieths =
            [SECOND, MINUTE].into_iter().flat_map(|unit| [1, 2, 5, 10, 15, 30].map(|step| step * unit));
        let hours = [1, 2, 3, 6, 12].map(|step| step * HOUR);
        let days: Vec<_> = match zone {
            Some(_) => CALENDARS.iter().map(|calendar| calendar.seconds() as i64 * SECOND).collect(),
            None => decades(DAY, 7).collect(),
        };
        let widths = decades(SECOND / 1000, 3).chain(sixtieths).chain(hours).chain(days);
        let fits = |grid: &Self| {
            let between = seconds(grid.bucket_of(last).start - grid.bucket_of(first).start);
            (between / grid.seconds()).round() < points as f64
        };
        let mut grids =
            widths.filter(|&width| width >= least).filter_map(|width| Self::of_width(width, zone));
        grids.find(fits).unwrap_or(Self::Even(WIDEST))
    }

    /// The width of a bucket, or its mean width.
    pub fn seconds(&self) -> f64 {
        match self {
            Self::Even(width) | Self::PartsOfDays(width, _) => seconds(*width),
            Self::Calendar(calendar, _) => calendar.seconds(),
        }
    }

    pub fn bucket_of(&self, time: i64) -> Range<i64> {
        let from = |origin: i64, width: i64| {
            let start = time - (time - origin).rem_euclid(width);
            start..start + width
        };
        // Only a time outside the years that the store takes could have no local date.
        let local = |calendar, zone| local_bucket(time, calendar, zone).unwrap_or_else(|| from(0, DAY));
        match self {
            Self::Even(width) => from(0, *width),
            Self::Calendar(calendar, zone) => local(*calendar, zone),
            Self::PartsOfDays(width, zone) => {
                let day = local(Calendar::Day, zone);
                let part = from(day.start, *width);
                part.start..part.end.min(day.end)
            }
        }
    }

    /// The start of each bucket that a span touches, with how much of the span lies in it.
    pub fn split(&self, mut span: Range<i64>) -> impl Iterator<Item = (i64, i64)> {
        std::iter::from_fn(move || {
            let bucket = (!span.is_empty()).then(|| self.bucket_of(span.start))?;
            let length = bucket.end.min(span.end) - span.start;
            span.start = bucket.end;
            Some((bucket.start, length))
        })
    }
}

fn local_bucket(time: i64, calendar: Calendar, zone: &TimeZone) -> Option<Range<i64>> {
    let date = zone.to_datetime(Timestamp::from_microsecond(time).ok()?).date();
    let (first, length) = match calendar {
        Calendar::Week => (date.checked_sub(date.weekday().to_monday_zero_offset().days()).ok()?, 7.days()),
        Calendar::Month => (date.first_of_month(), 1.month()),
        Calendar::Year => (date.first_of_year(), 1.year()),
        _ => (date, 1.day()),
    };
    let start_of =
        |date: Date| Some(zone.to_ambiguous_timestamp(date.into()).compatible().ok()?.as_microsecond());
    let next = first.checked_add(length).ok()?;
    let bucket = start_of(first)?..start_of(next)?;
    // Where clocks go back across midnight, a few minutes of the old date follow the start of the new one.
    if time < bucket.end { Some(bucket) } else { Some(bucket.end..start_of(next.checked_add(length).ok()?)?) }
}

#[cfg(test)]
mod tests {
    use ctxstore_schema::Time;

    use super::*;

    fn bucket(width: Option<f64>, calendar: Option<Calendar>, zone: &str, time: &str) -> (String, f64) {
        let grid = Grid::given(width, calendar, time_zone(Some(zone)).unwrap().as_ref()).unwrap().unwrap();
        let bucket = grid.bucket_of(time.parse::<Time>().unwrap().micros());
        (
            Time::from_micros(bucket.start).to_string()[..16].to_owned(),
            seconds(bucket.end - bucket.start) / 3600.0,
        )
    }

    #[test]
    fn days_follow_the_zone_and_its_changes_of_clock() {
        for (zone, time, start, hours) in [
            ("Europe/Berlin", "2026-03-29T12:00:00Z", "2026-03-28T23:00", 23.0),
            ("Europe/Berlin", "2026-10-25T22:59:59Z", "2026-10-24T22:00", 25.0),
            ("Asia/Kolkata", "2026-03-10T18:30:00Z", "2026-03-10T18:30", 24.0),
            // This day has no midnight.
            ("America/Santiago", "2024-09-08T12:00:00Z", "2024-09-08T04:00", 23.0),
            // The clocks went back from 00:01 to 23:01.
            ("America/St_Johns", "2006-10-29T03:00:00Z", "2006-10-29T02:30", 25.0),
        ] {
            assert_eq!(bucket(None, Some(Calendar::Day), zone, time), (start.to_owned(), hours), "{zone}");
        }
    }

    #[test]
    fn weeks_begin_on_monday_and_hours_follow_a_half_hour_zone() {
        let sunday = "2026-03-15T12:10:00Z";
        assert_eq!(bucket(None, Some(Calendar::Week), "UTC", sunday), ("2026-03-09T00:00".to_owned(), 168.0));
        assert_eq!(bucket(Some(3600.0), None, "Asia/Kolkata", sunday), ("2026-03-15T11:30".to_owned(), 1.0));
    }

    #[test]
    fn the_first_and_last_times_have_buckets() {
        for calendar in CALENDARS {
            let grid = Grid::Calendar(calendar, TimeZone::get("Pacific/Kiritimati").unwrap());
            for time in [Time::MIN, Time::MAX].map(Time::micros) {
                assert!(grid.bucket_of(time).contains(&time));
            }
        }
    }
}
