//! Tells the formats apart, and puts their readers behind one type.
//!
//! The format is the one in the options, or else it is detected from the first 64 KiB of the text.

use std::io::{Cursor, Read};

use ctxstore_schema::Time;

use super::annotated::{self, AnnotatedReader};
use super::error::ImportError;
use super::json::JsonReader;
use super::json_values::Framing;
use super::line_protocol::{self, LineProtocolReader};
use super::options::{FileFormat, ImportOptions};
use super::row::ParsedRows;
use super::table::CsvReader;
use super::text::{ReadSeek, TextFile};
use super::{gpx, workbook};

enum FormatReader<'a> {
    Csv(CsvReader<'a>),
    Json(JsonReader<'a>),
    Annotated(AnnotatedReader<'a>),
    LineProtocol(LineProtocolReader<'a>),
    Gpx(&'a ImportOptions, Time),
}

/// A log whose conventions have been found out.
pub(super) struct LogFile<'a> {
    text: TextFile<'a>,
    reader: FormatReader<'a>,
    /// What was concluded from the file, for the user to check.
    pub notes: Vec<String>,
}

fn is_archive(source: &mut dyn ReadSeek) -> Result<bool, ImportError> {
    let mut start = Vec::new();
    source.rewind()?;
    source.take(workbook::SIGNATURE.len() as u64).read_to_end(&mut start)?;
    Ok(start == workbook::SIGNATURE)
}

/// `Ndjson` stands for all kinds of JSON.
fn format_of(start: &str) -> Result<FileFormat, ImportError> {
    Ok(match gpx::root_of(start).as_deref() {
        Some("gpx") => FileFormat::Gpx,
        Some(root) => {
            return Err(ImportError::Fatal(format!(
                "the file is XML that starts with <{root}>; of XML, only GPX is read"
            )));
        }
        None if Framing::of(start).is_some() => FileFormat::Ndjson,
        None if annotated::delimiter_of(start).is_some() => FileFormat::AnnotatedCsv,
        None if line_protocol::starts_so(start) => FileFormat::LineProtocol,
        None => FileFormat::Csv,
    })
}

impl<'a> LogFile<'a> {
    pub fn open(
        source: &'a mut dyn ReadSeek,
        options: &'a ImportOptions,
        now: Time,
    ) -> Result<Self, ImportError> {
        let mut notes = Vec::new();
        let is_workbook = is_archive(source)? || options.format == Some(FileFormat::Xlsx);
        let source: Box<dyn ReadSeek> = match is_workbook {
            true => {
                Box::new(Cursor::new(workbook::sheet_as_csv(source, options.sheet.as_deref(), &mut notes)?))
            }
            false => Box::new(source),
        };
        let mut text = TextFile::open(source, options.encoding, &mut notes)?;
        let start = text.start()?;
        let format = options.format.or(is_workbook.then_some(FileFormat::Xlsx));
        let reader = match format.map_or_else(|| format_of(&start), Ok)? {
            FileFormat::Csv | FileFormat::Xlsx => {
                FormatReader::Csv(CsvReader::detect(&mut text, options, now, &mut notes)?)
            }
            FileFormat::Ndjson | FileFormat::Objects | FileFormat::Senml => {
                let framing = Framing::of(&start).ok_or_else(|| {
                    ImportError::Fatal(
                        "the file does not start with a JSON object or a list of them".to_owned(),
                    )
                })?;
                FormatReader::Json(JsonReader::detect(&mut text, framing, options, now, &mut notes)?)
            }
            FileFormat::AnnotatedCsv => {
                let delimiter = options.delimiter.or(annotated::delimiter_of(&start)).unwrap_or(',');
                FormatReader::Annotated(AnnotatedReader::detect(
                    &mut text, delimiter, options, now, &mut notes,
                )?)
            }
            FileFormat::LineProtocol => {
                notes.push("Read as line protocol, with a node for each series".to_owned());
                FormatReader::LineProtocol(LineProtocolReader { options, now })
            }
            FileFormat::Gpx => {
                notes.push("Read as GPX".to_owned());
                FormatReader::Gpx(options, now)
            }
        };
        let takes_node_columns = match &reader {
            FormatReader::Csv(_) | FormatReader::Annotated(_) => true,
            FormatReader::Json(json) => json.has_own_fields(),
            FormatReader::LineProtocol(_) | FormatReader::Gpx(..) => false,
        };
        if !takes_node_columns && !options.node_columns.is_empty() {
            return Err(ImportError::Fatal("--node-column is for tables and a logger's own JSON".to_owned()));
        }
        Ok(Self { text, reader, notes })
    }

    pub fn merges(&self) -> bool {
        matches!(self.reader, FormatReader::LineProtocol(_))
    }

    /// Reads from the start.
    pub fn rows(&mut self) -> Result<ParsedRows<'_>, ImportError> {
        match &self.reader {
            FormatReader::Csv(table) => table.rows(&mut self.text),
            FormatReader::Json(json) => json.rows(&mut self.text),
            FormatReader::Annotated(tables) => tables.rows(&mut self.text),
            FormatReader::LineProtocol(points) => points.rows(&mut self.text),
            FormatReader::Gpx(options, now) => gpx::rows(&mut self.text, options, *now),
        }
    }
}
