//! Reads options from a line of `ctxstore import`'s flags, for the unit tests and the fuzz target.

use crate::import::options::{self, DateOrder, DecimalMark, FileFormat, ImportOptions, RepeatedHour};

/// `None` if a flag or a value is not known.
pub(crate) fn options(line: &str) -> Option<ImportOptions> {
    let mut options = ImportOptions::default();
    let mut words = line.split_whitespace();
    while let Some(flag) = words.next() {
        match flag {
            "--no-time" => options.no_time = true,
            "--short-rows" => options.short_rows = true,
            "--keep-case" => options.keep_case = true,
            _ => set(&mut options, flag, words.next()?)?,
        }
    }
    Some(options)
}

fn set(options: &mut ImportOptions, flag: &str, value: &str) -> Option<()> {
    match (flag, value) {
        ("--format", "csv") => options.format = Some(FileFormat::Csv),
        ("--format", "ndjson") => options.format = Some(FileFormat::Ndjson),
        ("--format", "objects") => options.format = Some(FileFormat::Objects),
        ("--format", "senml") => options.format = Some(FileFormat::Senml),
        ("--format", "line-protocol") => options.format = Some(FileFormat::LineProtocol),
        ("--format", "annotated-csv") => options.format = Some(FileFormat::AnnotatedCsv),
        ("--format", "gpx") => options.format = Some(FileFormat::Gpx),
        ("--format", "xlsx") => options.format = Some(FileFormat::Xlsx),
        ("--date-order", "dmy") => options.date_order = Some(DateOrder::Dmy),
        ("--date-order", "mdy") => options.date_order = Some(DateOrder::Mdy),
        ("--date-order", "ymd") => options.date_order = Some(DateOrder::Ymd),
        ("--repeated-hour", "in-order") => options.repeated_hour = Some(RepeatedHour::InOrder),
        ("--repeated-hour", "earlier") => options.repeated_hour = Some(RepeatedHour::Earlier),
        ("--repeated-hour", "later") => options.repeated_hour = Some(RepeatedHour::Later),
        ("--decimal", "point") => options.decimal = Some(DecimalMark::Point),
        ("--decimal", "comma") => options.decimal = Some(DecimalMark::Comma),
        ("--encoding", _) => options.encoding = Some(options::parse_encoding(value).ok()?),
        ("--timezone", _) => options.timezone = Some(options::parse_zone(value).ok()?),
        ("--time-column", _) => options.time_columns.push(value.to_owned()),
        ("--time-format", _) => options.time_format = Some(options::parse_time_format(value).ok()?),
        ("--node-column", _) => options.node_columns.push(value.to_owned()),
        ("--rows", _) => options.rows = Some(value.to_owned()),
        ("--sheet", _) => options.sheet = Some(value.to_owned()),
        ("--precision", _) => options.precision = Some(options::parse_precision(value).ok()?),
        ("--sent", _) => options.sent = Some(value.parse().ok()?),
        ("--delimiter", _) => options.delimiter = Some(options::parse_delimiter(value).ok()?),
        ("--header-line", _) => options.header_line = Some(value.parse().ok()?),
        ("--names", _) => options.names.extend(value.split(',').map(str::to_owned)),
        ("--column", _) => options.column_kinds.push(options::parse_column_kind(value).ok()?),
        ("--value-column", _) => options.value_column = Some(value.to_owned()),
        _ => return None,
    }
    Some(())
}
