//! The flags that say how a log is to be read, and their translation into the importer's options.

use clap::builder::PossibleValue;
use clap::{Args, ValueEnum};
use ctxstore_schema::{NodeName, Time};
use encoding_rs::Encoding;
use jiff::tz::TimeZone;

use crate::cli::values;
use crate::import::options::{
    self, ColumnKind, DateOrder, DecimalMark, FileFormat, ImportOptions, RepeatedHour,
};

#[derive(Args)]
#[command(next_help_heading = "Reading the file (found out where it is unambiguous)")]
pub(super) struct ReadFlags {
    /// The kind of file
    #[arg(long)]
    format: Option<FileFormat>,
    /// The character set, such as utf-8, windows-1252, windows-1251 or shift_jis
    #[arg(long, value_name = "NAME", value_parser = options::parse_encoding)]
    encoding: Option<&'static Encoding>,
    /// The zone of times that have none: UTC, Europe/Berlin, +01:00 or local
    #[arg(long, value_name = "ZONE", value_parser = options::parse_zone, allow_hyphen_values = true)]
    timezone: Option<TimeZone>,
    /// The order in dates such as 01/02/2026
    #[arg(long, value_name = "ORDER")]
    date_order: Option<DateOrder>,
    /// Which time is meant in the hour that comes twice when the clocks go back
    #[arg(long, value_name = "WHICH")]
    repeated_hour: Option<RepeatedHour>,
    /// The column or field with the time, such as params.ts; twice if date and time stand apart
    #[arg(long, value_name = "NAME")]
    time_column: Vec<String>,
    /// unix, unix-ms, excel, or a pattern such as '%d %b %y %Hh%M'
    #[arg(long, value_name = "FORMAT", value_parser = options::parse_time_format)]
    time_format: Option<String>,
    /// The rows have no times: use the time of the import
    #[arg(long, conflicts_with = "time_column")]
    no_time: bool,
    /// A column or field whose value names the row's node, below NODE; again for each further level
    #[arg(long, value_name = "NAME")]
    node_column: Vec<String>,
    /// JSON: the field that holds the list of rows, such as feeds or data.points
    #[arg(long, value_name = "FIELD")]
    rows: Option<String>,
    /// Workbook: the sheet to read
    #[arg(long, value_name = "NAME")]
    sheet: Option<String>,
    /// Line protocol: the unit of its timestamps: ns, us, ms, s, m or h
    #[arg(long, value_name = "UNIT", value_parser = options::parse_precision)]
    precision: Option<i64>,
    /// SenML: when the pack was sent, which its relative times count from
    #[arg(long, value_name = "WHEN", value_parser = values::past)]
    sent: Option<Time>,
    /// CSV: the separator, a character or `tab`
    #[arg(long, value_name = "CHAR", value_parser = options::parse_delimiter)]
    delimiter: Option<char>,
    /// CSV: the decimal mark
    #[arg(long, value_name = "MARK")]
    decimal: Option<DecimalMark>,
    /// CSV: the line with the columns' names
    #[arg(long, value_name = "N")]
    header_line: Option<usize>,
    /// The columns' names, for a file without a header
    #[arg(long, value_name = "A,B,…", value_delimiter = ',', conflicts_with = "header_line")]
    names: Vec<String>,
    /// What a column or field holds: number, text, mixed or skip
    #[arg(long, value_name = "NAME=KIND", value_parser = options::parse_column_kind)]
    column: Vec<(String, ColumnKind)>,
    /// CSV: publish this column as plain text, with the others as attributes [default: the row as JSON]
    #[arg(long, value_name = "NAME")]
    value_column: Option<String>,
    /// CSV: accept rows that end before the last column
    #[arg(long)]
    short_rows: bool,
    /// CSV: keep the capitals in names such as Temp and ROOM
    #[arg(long)]
    keep_case: bool,
}

impl ReadFlags {
    pub fn into_options(self, node: Option<NodeName>, from: Option<NodeName>) -> ImportOptions {
        ImportOptions {
            node,
            from,
            format: self.format,
            encoding: self.encoding,
            timezone: self.timezone,
            date_order: self.date_order,
            repeated_hour: self.repeated_hour,
            time_columns: self.time_column,
            time_format: self.time_format,
            no_time: self.no_time,
            node_columns: self.node_column,
            rows: self.rows,
            sheet: self.sheet,
            precision: self.precision,
            sent: self.sent,
            delimiter: self.delimiter,
            decimal: self.decimal,
            header_line: self.header_line,
            names: self.names,
            column_kinds: self.column,
            value_column: self.value_column,
            short_rows: self.short_rows,
            keep_case: self.keep_case,
        }
    }
}

impl ValueEnum for FileFormat {
    fn value_variants<'a>() -> &'a [Self] {
        &[
            Self::Csv,
            Self::Ndjson,
            Self::Objects,
            Self::Senml,
            Self::LineProtocol,
            Self::AnnotatedCsv,
            Self::Gpx,
            Self::Xlsx,
        ]
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        Some(match self {
            Self::Csv => PossibleValue::new("csv").help("A table, with any usual separator"),
            Self::Ndjson => PossibleValue::new("ndjson").help(
                "JSON objects, one a line or in an array: items as `export` writes them, \
                 or else a logger's own",
            ),
            Self::Objects => PossibleValue::new("objects")
                .help("JSON objects that are a logger's own, even if they look like items"),
            Self::Senml => PossibleValue::new("senml").help("SenML JSON (RFC 8428)"),
            Self::LineProtocol => PossibleValue::new("line-protocol").help("InfluxDB's line protocol"),
            Self::AnnotatedCsv => {
                PossibleValue::new("annotated-csv").help("The result of a query of InfluxDB 2")
            }
            Self::Gpx => PossibleValue::new("gpx").help("A GPS track"),
            Self::Xlsx => PossibleValue::new("xlsx").help("An Excel workbook"),
        })
    }
}

impl ValueEnum for DateOrder {
    fn value_variants<'a>() -> &'a [Self] {
        &[Self::Dmy, Self::Mdy, Self::Ymd]
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        Some(match self {
            Self::Dmy => PossibleValue::new("dmy"),
            Self::Mdy => PossibleValue::new("mdy"),
            Self::Ymd => PossibleValue::new("ymd"),
        })
    }
}

impl ValueEnum for RepeatedHour {
    fn value_variants<'a>() -> &'a [Self] {
        &[Self::InOrder, Self::Earlier, Self::Later]
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        Some(match self {
            Self::InOrder => PossibleValue::new("in-order").help("As the order of the rows says"),
            Self::Earlier => PossibleValue::new("earlier"),
            Self::Later => PossibleValue::new("later"),
        })
    }
}

impl ValueEnum for DecimalMark {
    fn value_variants<'a>() -> &'a [Self] {
        &[Self::Point, Self::Comma]
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        Some(match self {
            Self::Point => PossibleValue::new("point").alias("."),
            Self::Comma => PossibleValue::new("comma").alias(","),
        })
    }
}

#[cfg(test)]
mod tests {
    use clap::Parser;

    use super::*;
    use crate::import::test_flags;

    #[derive(Parser)]
    struct CommandLine {
        #[command(flatten)]
        flags: ReadFlags,
    }

    #[test]
    fn each_flag_sets_the_option_that_the_importers_tests_expect() {
        for line in [
            "",
            "--format csv --date-order dmy --repeated-hour in-order --decimal point --no-time",
            "--format ndjson --date-order mdy --repeated-hour earlier --decimal comma --short-rows",
            "--format objects --date-order ymd --repeated-hour later --keep-case --header-line 3",
            "--format senml --sent 2026-03-10T13:00:00Z --encoding gbk --timezone -05:00",
            "--format line-protocol --precision ms --node-column a --node-column b --rows c --sheet d",
            "--format annotated-csv",
            "--format gpx",
            "--format xlsx",
            "--time-column a --time-column b --time-format excel --delimiter tab --names a,b,c",
            "--column a=number --column b=TEXT --column c=mixed --column d=e=skip --value-column a",
        ] {
            let parsed = CommandLine::parse_from(["import"].into_iter().chain(line.split_whitespace()));
            assert_eq!(Some(parsed.flags.into_options(None, None)), test_flags::options(line), "{line}");
        }
    }
}
