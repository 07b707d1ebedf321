//! The flags that cut a range of time into buckets, and the zone in which their times are read and shown.

use std::io::{self, IsTerminal};
use std::time::Duration;

use clap::Args;
use ctxstore_schema::Time;
use ctxstore_schema::query::Calendar;
use jiff::Timestamp;
use jiff::tz::{Offset, TimeZone};

use super::client::ApiCall;
use super::exit::Exit;
use super::values::{self, When};

#[derive(Clone, Copy)]
enum Width {
    Span(Duration),
    Calendar(Calendar),
}

fn width(text: &str) -> Result<Width, &'static str> {
    let span = values::span(text).map(Width::Span);
    span.or_else(|_| text.parse().map(Width::Calendar))
        .map_err(|_| "write day, week, month, year, or a span such as 15m")
}

fn named_zone(name: &str) -> Result<TimeZone, &'static str> {
    let zone = if name == "local" { TimeZone::try_system() } else { TimeZone::get(name) };
    zone.ok()
        .filter(|zone| zone.iana_name().is_some())
        .ok_or("write a zone by its name, such as UTC or Europe/Berlin")
}

#[derive(Args)]
pub(super) struct CalendarFlags {
    /// From then on: 2h, 7d, 2026-03-10, or a time
    #[arg(long, value_name = "WHEN", value_parser = values::when)]
    since: Option<When>,
    /// Only before then
    #[arg(long, value_name = "WHEN", value_parser = values::when)]
    until: Option<When>,
    /// A row for each day, week, month, year, or span such as 15m
    #[arg(long, value_name = "WIDTH", value_parser = width)]
    bucket: Option<Width>,
    /// The zone of the buckets, of dates in --since and --until, and of the times shown, such as Europe/Berlin
    /// [default: this machine's]
    #[arg(long, value_name = "ZONE", value_parser = named_zone)]
    timezone: Option<TimeZone>,
}

impl CalendarFlags {
    pub fn has_bucket(&self) -> bool {
        self.bucket.is_some()
    }

    pub fn calendar(&self) -> Option<Calendar> {
        if let Some(Width::Calendar(calendar)) = self.bucket { Some(calendar) } else { None }
    }

    /// The call with these flags, and how to show the times of its reply.
    pub fn apply(&self, mut call: ApiCall) -> anyhow::Result<(ApiCall, TimeStyle)> {
        let local = self.timezone.clone().unwrap_or_else(TimeZone::system);
        for (name, when) in [("since", self.since), ("until", self.until)] {
            let time = when.map(|when| when.in_zone(&local)).transpose();
            call = call
                .with_some(name, time.map_err(|error| Exit::Usage.because(format!("--{name}: {error}")))?);
        }
        let (bucket, pattern) = match self.bucket {
            Some(Width::Calendar(Calendar::Year)) => (Some("year".to_owned()), "%Y"),
            Some(Width::Calendar(Calendar::Month)) => (Some("month".to_owned()), "%Y-%m"),
            Some(Width::Calendar(calendar)) => (Some(super::output::word(&calendar)), "%Y-%m-%d"),
            Some(Width::Span(span)) => (Some(span.as_secs_f64().to_string()), "%Y-%m-%d %H:%M:%S%.f"),
            None => (None, "%Y-%m-%d %H:%M:%S%.f"),
        };
        let is_zoned = self.timezone.is_some() || self.calendar().is_some();
        let zone = if is_zoned { name_for_store(&local)? } else { None };
        let call = call.with_some("bucket", bucket).with_some("timezone", zone);
        let has_offsets = zone.is_some_and(|name| name != "UTC");
        Ok((call, TimeStyle { zone: local, has_offsets, pattern }))
    }
}

/// `None` is UTC.
fn name_for_store(zone: &TimeZone) -> anyhow::Result<Option<&str>> {
    let is_utc =
        zone.to_offset(Timestamp::now()) == Offset::UTC && zone.following(Timestamp::now()).next().is_none();
    match zone.iana_name() {
        None if !is_utc => Err(Exit::Usage
            .because("this machine's time zone has no name; give one, such as --timezone Europe/Berlin")),
        name => Ok(name),
    }
}

pub(super) struct TimeStyle {
    zone: TimeZone,
    /// Whether a pipe gets the zone's offsets in place of UTC, so that a local day keeps its date.
    has_offsets: bool,
    /// Of a bucket's start.
    pattern: &'static str,
}

impl TimeStyle {
    /// The start of a bucket, for people.
    pub fn label(&self, time: Time) -> String {
        self.local(time, self.pattern)
    }

    /// The start of a bucket, for a table.
    pub fn bucket(&self, time: Time) -> String {
        self.cell(time, self.pattern)
    }

    /// Any time, for a table.
    pub fn instant(&self, time: Time) -> String {
        self.cell(time, "%Y-%m-%d %H:%M:%S")
    }

    fn cell(&self, time: Time, pattern: &str) -> String {
        match (io::stdout().is_terminal(), self.has_offsets) {
            (true, _) => self.local(time, pattern),
            (false, true) => self.local(time, "%Y-%m-%dT%H:%M:%S%.f%:z"),
            (false, false) => time.to_string(),
        }
    }

    fn local(&self, time: Time, pattern: &str) -> String {
        let instant = Timestamp::from_microsecond(time.micros());
        instant.map_or_else(
            |_| time.to_string(),
            |instant| instant.to_zoned_datetime(self.zone.clone()).strftime(pattern).to_string(),
        )
    }
}
