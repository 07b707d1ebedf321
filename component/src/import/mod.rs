//! Turns a sensor log (CSV, JSON, SenML, line protocol, GPX or a workbook) into items.
//!
//! The entry point is [`Importer`]. [`Importer::open`] takes a seekable source and the [`options`],
//! detects the file's conventions and checks every row. [`Importer::rows`] then yields each row's line,
//! node and item. Publishing the items is left to the caller.
//!
//! These invariants hold:
//!
//! - The importer does not guess. If a file can be read in two ways, `open` fails and names the flag that
//!   settles it, so the caller has published nothing yet.
//! - A bad row is reported with its line, and the other rows can still be imported.
//! - An item's id depends only on what is imported, so a second import adds nothing.
//! - The file is read several times, and is not held in memory, unless it is a workbook or one JSON object.
//! - Nothing here prints, uses the network or reads the clock, and nothing imports from the rest of this
//!   crate. The fuzz target compiles this folder by itself.
//!
//! Bytes become lines in `text`, and `log` picks the format. A table goes through `records`, `layout`,
//! `columns` and `table`, and a `workbook` is first made a table. JSON goes through `json_values`, `json_lists`
//! and `json`, and line protocol through `points`, `point_items` and `line_protocol`. `annotated` and `gpx` stand
//! alone. Written times are left to `times`.
//! Last, `importer` gives each item its node, and an id from `ids`.

mod annotated;
mod codes;
mod columns;
mod dates;
mod error;
pub(crate) mod eviction;
mod gpx;
mod home_assistant;
mod ids;
mod importer;
mod json;
mod json_fields;
mod json_lists;
mod json_objects;
mod json_values;
mod layout;
mod line_protocol;
mod log;
mod numbers;
pub(crate) mod options;
mod overview;
mod point_items;
pub(crate) mod points;
mod records;
mod row;
pub(crate) mod sheet;
mod table;
#[cfg(test)]
pub(crate) mod test_flags;
#[cfg(test)]
mod tests;
mod text;
mod time_of_day;
mod times;
mod units;
mod workbook;

pub(crate) use columns::looks_typed;
pub(crate) use error::ImportError;
pub(crate) use importer::Importer;
pub(crate) use point_items::PointItems;
pub(crate) use records::{MAX_LINE_BYTES, csv_line};
