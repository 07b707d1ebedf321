//! The flags that say how a log is to be read.

use clap::{Args, ValueEnum};
use ctxstore_schema::Time;
use encoding_rs::Encoding;
use jiff::tz::TimeZone;

use super::read::offset;
use crate::cli::values;

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub(super) enum Format {
    /// A table, with any usual separator
    Csv,
    /// JSON objects, one a line or in an array: items as `export` writes them, or else a logger's own
    Ndjson,
    /// JSON objects that are a logger's own, even if they look like items
    Objects,
    /// SenML JSON (RFC 8428)
    Senml,
}

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub(super) enum DateOrder {
    Dmy,
    Mdy,
    Ymd,
}

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub(super) enum RepeatedHour {
    /// As the order of the rows says
    InOrder,
    Earlier,
    Later,
}

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub(super) enum Decimal {
    #[value(alias = ".")]
    Point,
    #[value(alias = ",")]
    Comma,
}

/// What a column holds.
#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub(super) enum Kind {
    Number,
    Text,
    /// Each cell is what it looks like.
    Mixed,
    Skip,
}

#[derive(Args, Clone, Default)]
#[command(next_help_heading = "Reading the file (found out where it is unambiguous)")]
pub(super) struct Options {
    /// The kind of file
    #[arg(long)]
    pub format: Option<Format>,
    /// The character set, such as utf-8, windows-1252, windows-1251 or shift_jis
    #[arg(long, value_name = "NAME", value_parser = encoding)]
    pub encoding: Option<&'static Encoding>,
    /// The zone of times that have none: UTC, Europe/Berlin, +01:00 or local
    #[arg(long, value_name = "ZONE", value_parser = zone, allow_hyphen_values = true)]
    pub timezone: Option<TimeZone>,
    /// The order in dates such as 01/02/2026
    #[arg(long, value_name = "ORDER")]
    pub date_order: Option<DateOrder>,
    /// Which time is meant in the hour that comes twice when the clocks go back
    #[arg(long, value_name = "WHICH")]
    pub repeated_hour: Option<RepeatedHour>,
    /// The column or field with the time; twice if date and time stand apart
    #[arg(long, value_name = "NAME")]
    pub time_column: Vec<String>,
    /// unix, unix-ms, excel, or a pattern such as '%d %b %y %Hh%M'
    #[arg(long, value_name = "FORMAT", value_parser = time_format)]
    pub time_format: Option<String>,
    /// The rows have no times: use the time of the import
    #[arg(long, conflicts_with = "time_column")]
    pub no_time: bool,
    /// SenML: when the pack was sent, which its relative times count from
    #[arg(long, value_name = "WHEN", value_parser = values::past)]
    pub sent: Option<Time>,
    /// CSV: the separator, a character or `tab`
    #[arg(long, value_name = "CHAR", value_parser = delimiter)]
    pub delimiter: Option<char>,
    /// CSV: the decimal mark
    #[arg(long, value_name = "MARK")]
    pub decimal: Option<Decimal>,
    /// CSV: the line with the columns' names
    #[arg(long, value_name = "N")]
    pub header_line: Option<usize>,
    /// CSV: the columns' names, for a file without a header
    #[arg(long, value_name = "A,B,…", value_delimiter = ',', conflicts_with = "header_line")]
    pub names: Vec<String>,
    /// CSV: what a column holds: number, text, mixed or skip
    #[arg(long, value_name = "NAME=KIND", value_parser = column)]
    pub column: Vec<(String, Kind)>,
    /// CSV: publish this column as plain text, with the others as attributes [default: the row as JSON]
    #[arg(long, value_name = "NAME")]
    pub value_column: Option<String>,
    /// CSV: accept rows that end before the last column
    #[arg(long)]
    pub short_rows: bool,
    /// CSV: keep the capitals in names such as Temp and ROOM
    #[arg(long)]
    pub keep_case: bool,
}

fn encoding(name: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(name.as_bytes()).ok_or("this character set is not known")
}

fn zone(name: &str) -> Result<TimeZone, &'static str> {
    let zone = match offset(&name.to_lowercase()) {
        Some(offset) => Ok(TimeZone::fixed(offset)),
        None if name == "local" => TimeZone::try_system(),
        None => TimeZone::get(name),
    };
    zone.map_err(|_| "write a zone such as UTC, Europe/Berlin, +01:00 or local")
}

fn time_format(text: &str) -> Result<String, &'static str> {
    let known = matches!(text, "unix" | "unix-ms" | "excel") || text.contains('%');
    known.then(|| text.to_owned()).ok_or("write unix, unix-ms, excel, or a pattern such as '%d.%m.%Y %H:%M'")
}

fn delimiter(text: &str) -> Result<char, &'static str> {
    match text {
        "tab" | "\\t" => Ok('\t'),
        _ => text.parse().ok().filter(|&c| c != '"').ok_or("write one character, or tab"),
    }
}

fn column(text: &str) -> Result<(String, Kind), &'static str> {
    let pair = text
        .rsplit_once('=')
        .and_then(|(name, kind)| Some((name.to_owned(), Kind::from_str(kind, true).ok()?)));
    pair.ok_or("write NAME=number, NAME=text, NAME=mixed or NAME=skip")
}
