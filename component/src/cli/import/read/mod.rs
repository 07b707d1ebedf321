//! Sensor logs as items. Nothing here touches a file, the network or the clock, so a fuzzer can call it.

mod clock;
mod columns;
mod dates;
mod json;
mod json_values;
mod layout;
mod numbers;
mod records;
mod table;
#[cfg(test)]
mod tests;
mod text;

use std::io::{Read, Seek};

use ctxstore_schema::{Invalid, NewItem, NodeName, Time};

use super::options::{Format, Options};
pub(in crate::cli) use columns::looks_typed;
pub(super) use dates::offset;
use text::Text;

#[derive(Debug, PartialEq, thiserror::Error)]
pub(super) enum Fault {
    /// One row is wrong; the others can be imported.
    #[error("{0}")]
    Bad(String),
    /// The file cannot be read without guessing, or at all.
    #[error("{0}")]
    Stop(String),
}

impl From<Invalid> for Fault {
    fn from(error: Invalid) -> Self {
        Self::Bad(error.to_string())
    }
}

impl From<std::io::Error> for Fault {
    fn from(error: std::io::Error) -> Self {
        Self::Stop(format!("cannot read the file: {error}"))
    }
}

/// An item, with its node if the file names one.
#[derive(Debug)]
pub(super) struct Reading {
    pub node: Option<NodeName>,
    pub item: NewItem,
}

/// Each row's line, and what it says.
type Rows<'a> = Box<dyn Iterator<Item = (usize, Result<Reading, Fault>)> + 'a>;

pub(super) trait Source: Read + Seek {}
impl<T: Read + Seek> Source for T {}

enum Shape<'a> {
    Table(table::Table<'a>),
    Json(json::Json<'a>),
}

/// A log whose conventions have been found out.
pub(super) struct Log<'a> {
    text: Text<'a>,
    shape: Shape<'a>,
    /// What was concluded from the file, for the user to check.
    pub notes: Vec<String>,
}

impl<'a> Log<'a> {
    /// SenML's names go below `under`.
    pub fn open(
        source: &'a mut dyn Source,
        options: &'a Options,
        under: Option<&'a NodeName>,
        now: Time,
    ) -> Result<Self, Fault> {
        let mut notes = Vec::new();
        let mut text = Text::open(source, options.encoding, &mut notes)?;
        let framing = json_values::Framing::of(&text.start()?);
        let shape = match (options.format, framing) {
            (Some(Format::Csv), _) | (None, None) => {
                Shape::Table(table::Table::survey(&mut text, options, now, &mut notes)?)
            }
            (_, Some(framing)) => {
                Shape::Json(json::Json::survey(&mut text, framing, options, under, now, &mut notes)?)
            }
            (Some(_), None) => {
                return Err(Fault::Stop(
                    "the file does not start with a JSON object or a list of them".to_owned(),
                ));
            }
        };
        Ok(Self { text, shape, notes })
    }

    /// Reads from the start.
    pub fn rows(&mut self) -> Result<Rows<'_>, Fault> {
        match &self.shape {
            Shape::Table(table) => table.rows(&mut self.text),
            Shape::Json(json) => json.rows(&mut self.text),
        }
    }
}
