//! Reads the CSV that a query of InfluxDB 2 gives. Each row becomes one item.
//!
//! A file holds several tables, each with its own header, and above that the annotations that give each column's
//! type and default. The columns that describe the query are dropped, so two queries give the same items.

use std::collections::BTreeSet;

use ctxstore_schema::{Attributes, Invalid, Time, Value};

use super::columns::{attribute_name, composed};
use super::error::ImportError;
use super::options::{ColumnKind, ImportOptions};
use super::records::{CsvRecords, MAX_LINE_BYTES};
use super::row::{ParsedRow, ParsedRows, node_below, timed};
use super::table::{MAX_COLUMNS, item_of, no_such_column};
use super::text::{TextFile, trim};
use super::times::{TimeParser, find, quoted};

const ANNOTATIONS: [&str; 3] = ["#group", "#datatype", "#default"];
const QUERY_COLUMNS: [&str; 4] = ["result", "table", "_start", "_stop"];

pub(super) struct AnnotatedReader<'a> {
    delimiter: char,
    options: &'a ImportOptions,
    time_parser: TimeParser<'a>,
}

/// The table that is being read.
#[derive(Default)]
struct Table {
    types: Vec<String>,
    defaults: Vec<String>,
    /// Empty until the header has come.
    header: Vec<String>,
}

/// The separator, if text that starts so is such a file.
pub(super) fn delimiter_of(start: &str) -> Option<char> {
    start.split(['\n', '\r']).map(|line| trim(line).replace(['"', ' '], "")).take(10).find_map(|line| {
        let annotated = ANNOTATIONS.iter().find_map(|mark| line.strip_prefix(mark));
        let delimiter = annotated.unwrap_or(&line).chars().next().filter(|c| ",;\t".contains(*c))?;
        let is_header = line.split(delimiter).skip(1).take(2).eq(["result", "table"]);
        (annotated.is_some() || is_header).then_some(delimiter)
    })
}

impl<'a> AnnotatedReader<'a> {
    pub fn detect(
        text: &mut TextFile<'_>,
        delimiter: char,
        options: &'a ImportOptions,
        now: Time,
        notes: &mut Vec<String>,
    ) -> Result<Self, ImportError> {
        let mut reader = Self { delimiter, options, time_parser: TimeParser::new(options, now) };
        let mut table = Table::default();
        let mut fields = BTreeSet::new();
        let records = CsvRecords::new(text.reader()?.lines(MAX_LINE_BYTES), delimiter);
        for cells in records.filter_map(|(_, cells)| cells.ok()) {
            let Some(cells) = table.take(cells) else { continue };
            let cell = |name: &str| find(&table.header, name).map(|at| table.cell(&cells, at).to_owned());
            let time = cell(reader.time_column()).unwrap_or_default();
            reader.time_parser.observe(&time);
            fields.extend(cell("_field").filter(|_| fields.len() < 20));
        }
        notes.push(
            "Read as the result of an InfluxDB query, without result, table, _start and _stop".to_owned(),
        );
        if fields.len() > 1 && options.node_columns.is_empty() {
            let fields = quoted(&fields);
            notes.push(format!(
                "_value holds the fields {fields}. --node-column _field gives each its own node."
            ));
        }
        Ok(reader)
    }

    fn time_column(&self) -> &str {
        self.options.time_columns.first().map_or("_time", String::as_str)
    }

    pub fn rows<'b>(&'b self, text: &'b mut TextFile<'_>) -> Result<ParsedRows<'b>, ImportError> {
        let mut time_parser = self.time_parser.clone();
        let mut table = Table::default();
        let records = CsvRecords::new(text.reader()?.lines(MAX_LINE_BYTES), self.delimiter);
        Ok(Box::new(records.filter_map(move |(line, cells)| {
            let row = match cells {
                Ok(cells) => table.take(cells).map(|cells| self.row(&table, &cells, &mut time_parser))?,
                Err(error) => Err(error),
            };
            Some((line, row.transpose()?))
        })))
    }

    /// `None` for a row without a reading, as an empty window gives.
    fn row(
        &self,
        table: &Table,
        cells: &[String],
        time_parser: &mut TimeParser<'_>,
    ) -> Result<Option<ParsedRow>, ImportError> {
        let (options, header) = (self.options, &table.header);
        if header.len() > MAX_COLUMNS {
            return Err(ImportError::Fatal(format!("the table has more than {MAX_COLUMNS} columns")));
        }
        if cells.len() < header.len() || cells[header.len()..].iter().any(|cell| !cell.is_empty()) {
            let cause = format!("it has {} cells, and the header has {}", cells.len(), header.len());
            return Err(ImportError::BadRow(cause));
        }
        let cell = |name: &str| find(header, name).map(|at| table.cell(cells, at));
        if let Some(error) = cell("error").filter(|_| cell("reference").is_some()) {
            return Err(ImportError::Fatal(format!("the query failed: {error}")));
        }
        let time_column = find(header, self.time_column()).filter(|_| !options.no_time);
        if time_column.is_none() && !options.no_time {
            let cause = format!("this table has no column {}. Give --time-column", self.time_column());
            return Err(ImportError::ask_which(
                cause,
                "time-column",
                header.iter().filter(|it| !it.is_empty()),
            ));
        }
        let time = time_column.map(|at| time_parser.read(table.cell(cells, at))).transpose()?;

        let mut values = Attributes::new();
        for (at, heading) in header.iter().enumerate() {
            if !heading.is_empty() && time_column != Some(at) && !QUERY_COLUMNS.contains(&heading.as_str()) {
                match self.value(table, at, table.cell(cells, at))? {
                    Some(value) => drop(values.insert(attribute_name(heading, options.keep_case), value)),
                    None if heading == "_value" => return Ok(None),
                    None => {}
                }
            }
        }
        let known = |name: &String| find(header, name).ok_or_else(|| no_such_column(name, header));
        let value_column = options.value_column.as_ref().map(known).transpose()?;
        let value_name = value_column.map(|at| attribute_name(&header[at], options.keep_case));
        let item = |values| item_of(values, value_name.as_deref()).map(|item| timed(item, time));
        // A column that only other tables have adds no level.
        let node =
            node_below(options.node.as_ref(), options.node_columns.iter().filter_map(|name| cell(name)))?;
        if node.is_none()
            && let Some(name) = options.node_columns.first()
        {
            return Err(no_such_column(name, header));
        }
        let mut row = ParsedRow::new(node, item(values.clone())?);
        if (options.header_line.is_some() || table.types.is_empty()) && cell("_stop").is_none() {
            for (name, cell) in header.iter().zip(cells).filter(|(_, cell)| !cell.is_empty()) {
                values.extend(
                    QUERY_COLUMNS.contains(&name.as_str()).then(|| (name.clone(), Value::infer(cell))),
                );
            }
            row.as_released = Some(Box::new(item(values)?));
        }
        Ok(Some(row))
    }

    fn value(&self, table: &Table, at: usize, cell: &str) -> Result<Option<Value>, ImportError> {
        let name = &table.header[at];
        let given = self.options.column_kinds.iter().find(|(wanted, _)| wanted.eq_ignore_ascii_case(name));
        let kind = given.map_or_else(
            || match table.types.get(at).map(String::as_str) {
                Some("double" | "long" | "unsignedLong") => ColumnKind::Number,
                Some("boolean") | None => ColumnKind::Mixed,
                Some(_) => ColumnKind::Text,
            },
            |(_, kind)| *kind,
        );
        Ok(match kind {
            _ if cell.is_empty() => None,
            ColumnKind::Skip => None,
            ColumnKind::Text => Some(Value::text(&composed(cell))),
            ColumnKind::Mixed => Some(Value::infer(&composed(cell))),
            ColumnKind::Number => {
                let number: f64 = cell.parse().map_err(|_| {
                    ImportError::BadRow(format!(
                        "{} in the column {name} is not a number",
                        Invalid::quote(cell)
                    ))
                })?;
                // An integer that a float cannot hold keeps its digits, as text.
                let is_long = table.types.get(at).is_some_and(|kind| kind != "double") && cell.len() > 15;
                number.is_finite().then(|| if is_long { Value::infer(cell) } else { Value::Number(number) })
            }
        })
    }
}

impl Table {
    /// Keeps annotations and headers, and gives a row of data back.
    fn take(&mut self, cells: Vec<String>) -> Option<Vec<String>> {
        let first = cells.first().map_or("", String::as_str);
        if ANNOTATIONS.contains(&first) && !self.header.is_empty() {
            *self = Self::default();
        }
        let is_header = cells.iter().skip(1).take(2).eq(["result", "table"]);
        match first {
            "#datatype" => self.types = cells,
            "#default" => self.defaults = cells,
            _ if first.starts_with(['#', '`']) => {}
            _ if is_header || (self.header.is_empty() && !self.types.is_empty()) => self.header = cells,
            // A title.
            _ if self.header.is_empty() => {}
            _ => return Some(cells),
        }
        None
    }

    fn cell<'c>(&'c self, cells: &'c [String], at: usize) -> &'c str {
        let own = cells.get(at).filter(|cell| !cell.is_empty());
        own.or(self.defaults.get(at)).map_or("", String::as_str)
    }
}
