//! What a caller can say about a file, and the parsers for values that users give as text.
//!
//! Every option may be left at its default. The importer then detects it from the file, or fails if the
//! file is ambiguous.

use ctxstore_schema::{NodeName, Time};
use encoding_rs::Encoding;
use jiff::tz::TimeZone;
use serde::Deserialize;

use super::dates::offset;

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct ImportOptions {
    /// The node for rows that name none. SenML's names go below it, and the nodes of an export must be
    /// at or below it, unless `from` moves them there.
    pub node: Option<NodeName>,
    /// The node of an export that becomes `node`, with everything below it.
    pub from: Option<NodeName>,
    pub format: Option<FileFormat>,
    /// A byte-order mark in the file overrules it.
    pub encoding: Option<&'static Encoding>,
    /// The zone of times that state no offset.
    pub timezone: Option<TimeZone>,
    pub date_order: Option<DateOrder>,
    pub repeated_hour: Option<RepeatedHour>,
    /// The column or field with the time; two if date and time stand apart.
    pub time_columns: Vec<String>,
    /// One that [`parse_time_format`] accepts.
    pub time_format: Option<String>,
    /// The rows have no times, so the store gives them the time of the import.
    pub no_time: bool,
    /// The columns or fields whose values name a row's node, each a level below `node`.
    pub node_columns: Vec<String>,
    /// JSON: the dotted path of the field that holds the rows.
    pub rows: Option<String>,
    /// Workbook: the name of the sheet.
    pub sheet: Option<String>,
    /// Line protocol: the nanoseconds in a unit of its timestamps.
    pub precision: Option<i64>,
    /// SenML: when the pack was sent, which its relative times count from.
    pub sent: Option<Time>,
    /// CSV: the separator of the cells.
    pub delimiter: Option<char>,
    /// CSV: the decimal mark.
    pub decimal: Option<DecimalMark>,
    /// CSV: the line with the columns' names, from 1.
    pub header_line: Option<usize>,
    /// CSV: the columns' names, for a file without a header.
    pub names: Vec<String>,
    /// What the named columns or fields hold.
    pub column_kinds: Vec<(String, ColumnKind)>,
    /// CSV: the column that becomes plain text content, with the others as attributes.
    pub value_column: Option<String>,
    /// CSV: accept rows that end before the last column.
    pub short_rows: bool,
    /// CSV: keep the capitals in the columns' names.
    pub keep_case: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum FileFormat {
    /// A table, with any usual separator.
    Csv,
    /// JSON objects: exported items, or else a logger's own objects.
    Ndjson,
    /// JSON objects that are a logger's own, even if they look like items.
    Objects,
    /// SenML JSON (RFC 8428).
    Senml,
    /// InfluxDB's line protocol.
    LineProtocol,
    /// The tables that a query of InfluxDB 2 gives.
    AnnotatedCsv,
    Gpx,
    Xlsx,
}

/// The order of day, month and year. The discriminants index `WrittenTime::dates`.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum DateOrder {
    Dmy,
    Mdy,
    Ymd,
}

/// Which time is meant in the hour that comes twice when the clocks go back.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum RepeatedHour {
    /// As the order of the rows says.
    InOrder,
    Earlier,
    Later,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum DecimalMark {
    Point,
    Comma,
}

/// What a column holds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum ColumnKind {
    Number,
    Text,
    /// Each cell is what it looks like.
    Mixed,
    Skip,
}

pub(crate) fn parse_encoding(name: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(name.as_bytes()).ok_or("this character set is not known")
}

pub(crate) fn parse_zone(name: &str) -> Result<TimeZone, &'static str> {
    let zone = match offset(&name.to_lowercase()) {
        Some(offset) => Ok(TimeZone::fixed(offset)),
        None if name == "local" => TimeZone::try_system(),
        None => TimeZone::get(name),
    };
    zone.map_err(|_| "write a zone such as UTC, Europe/Berlin, +01:00 or local")
}

pub(crate) fn parse_time_format(text: &str) -> Result<String, &'static str> {
    let known = matches!(text, "unix" | "unix-ms" | "excel") || text.contains('%');
    known.then(|| text.to_owned()).ok_or("write unix, unix-ms, excel, or a pattern such as '%d.%m.%Y %H:%M'")
}

/// The nanoseconds in a unit, by any name that InfluxDB's clients have for it.
pub(crate) fn parse_precision(text: &str) -> Result<i64, &'static str> {
    match text {
        "n" | "ns" => Ok(1),
        "u" | "us" | "µ" | "µs" => Ok(1000),
        "ms" => Ok(1_000_000),
        "s" => Ok(1_000_000_000),
        "m" => Ok(60_000_000_000),
        "h" => Ok(3_600_000_000_000),
        _ => Err("write ns, us, ms, s, m or h"),
    }
}

pub(crate) fn parse_delimiter(text: &str) -> Result<char, &'static str> {
    match text {
        "tab" | "\\t" => Ok('\t'),
        _ => text.parse().ok().filter(|&c| c != '"').ok_or("write one character, or tab"),
    }
}

/// `NAME=KIND`, with the kind in any letter case.
pub(crate) fn parse_column_kind(text: &str) -> Result<(String, ColumnKind), &'static str> {
    const ADVICE: &str = "write NAME=number, NAME=text, NAME=mixed or NAME=skip";
    let (name, kind) = text.rsplit_once('=').ok_or(ADVICE)?;
    let kind = match kind.to_ascii_lowercase().as_str() {
        "number" => ColumnKind::Number,
        "text" => ColumnKind::Text,
        "mixed" => ColumnKind::Mixed,
        "skip" => ColumnKind::Skip,
        _ => return Err(ADVICE),
    };
    Ok((name.to_owned(), kind))
}
