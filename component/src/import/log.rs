//! Tells a table from JSON, and puts the readers of both behind one type.
//!
//! The format is the one in the options, or else it is detected from the first 64 KiB of the text.

use ctxstore_schema::Time;

use super::error::ImportError;
use super::json::JsonReader;
use super::json_values::Framing;
use super::options::{FileFormat, ImportOptions};
use super::row::ParsedRows;
use super::table::CsvReader;
use super::text::{ReadSeek, TextFile};

enum FormatReader<'a> {
    Csv(CsvReader<'a>),
    Json(JsonReader<'a>),
}

/// A log whose conventions have been found out.
pub(super) struct LogFile<'a> {
    text: TextFile<'a>,
    reader: FormatReader<'a>,
    /// What was concluded from the file, for the user to check.
    pub notes: Vec<String>,
}

impl<'a> LogFile<'a> {
    pub fn open(
        source: &'a mut dyn ReadSeek,
        options: &'a ImportOptions,
        now: Time,
    ) -> Result<Self, ImportError> {
        let mut notes = Vec::new();
        let mut text = TextFile::open(source, options.encoding, &mut notes)?;
        let framing = Framing::of(&text.start()?);
        let reader = match (options.format, framing) {
            (Some(FileFormat::Csv), _) | (None, None) => {
                FormatReader::Csv(CsvReader::detect(&mut text, options, now, &mut notes)?)
            }
            (_, Some(framing)) => {
                FormatReader::Json(JsonReader::detect(&mut text, framing, options, now, &mut notes)?)
            }
            (Some(_), None) => {
                return Err(ImportError::Fatal(
                    "the file does not start with a JSON object or a list of them".to_owned(),
                ));
            }
        };
        Ok(Self { text, reader, notes })
    }

    pub fn merges(&self) -> bool {
        false
    }

    /// Reads from the start.
    pub fn rows(&mut self) -> Result<ParsedRows<'_>, ImportError> {
        match &self.reader {
            FormatReader::Csv(table) => table.rows(&mut self.text),
            FormatReader::Json(json) => json.rows(&mut self.text),
        }
    }
}
