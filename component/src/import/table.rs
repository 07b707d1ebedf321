//! Reads CSV and its relatives. Each row becomes at most one item.
//!
//! One pass over the whole file learns the order of its dates and what each column holds. After that the
//! conventions are fixed, so every later pass reads the same items. Comments, repeated headers and rows
//! that have a time but no values give no item.

use ctxstore_schema::content::SMALL_CONTENT_BYTES;
use ctxstore_schema::{Attributes, MediaType, NewItem, Time, Value};

use super::columns::{Column, ColumnStats, attribute_name};
use super::error::ImportError;
use super::layout::Layout;
use super::numbers::MarksSeen;
use super::options::{ColumnKind, DecimalMark, ImportOptions};
use super::records::{CsvRecord, CsvRecords, MAX_LINE_BYTES};
use super::row::{ParsedRow, ParsedRows};
use super::sheet;
use super::text::{TextFile, trim};
use super::times::{TimeParser, find, joined, quoted};

const SAMPLE_LINES: usize = 300;
const MAX_COLUMNS: usize = 2000;

pub(super) struct CsvReader<'a> {
    layout: Layout,
    columns: Vec<Column>,
    time_parser: TimeParser<'a>,
    /// The column that is the content, if that is not the whole row.
    value_column: Option<usize>,
    /// The fewest cells of a row that is not cut short.
    least_cells: usize,
    is_export: bool,
}

fn first_lines(text: &mut TextFile<'_>) -> Result<Vec<(usize, String)>, ImportError> {
    let mut start = Vec::new();
    let mut bytes = 0;
    for (number, line) in text.reader()?.lines(MAX_LINE_BYTES).take(SAMPLE_LINES) {
        match line {
            Ok(line) if bytes < MAX_LINE_BYTES => {
                bytes += line.len();
                start.push((number, line));
            }
            Ok(_) => break,
            Err(ImportError::BadRow(cause)) if start.is_empty() => {
                return Err(ImportError::Fatal(format!("line {number}: {cause}")));
            }
            Err(ImportError::BadRow(_)) => {}
            Err(fatal) => return Err(fatal),
        }
    }
    Ok(start)
}

/// The records below the header, without comments and without the header again, as after a logger's restart.
fn body<'a>(
    layout: &'a Layout,
    time_parser: &'a TimeParser<'_>,
    text: &'a mut TextFile<'_>,
) -> Result<impl Iterator<Item = CsvRecord>, ImportError> {
    let is_comment = |cells: &[String]| {
        let is_marked = cells.first().is_some_and(|cell| cell.starts_with('#') || cell.starts_with("```"));
        is_marked
            && cells.len() != layout.header.len()
            && !time_parser.is_time(&joined(cells, &layout.time_columns))
    };
    let records = CsvRecords::new(text.reader()?.lines(MAX_LINE_BYTES), layout.delimiter);
    Ok(records.filter(move |(line, cells)| {
        *line >= layout.first_line
            && !cells.as_ref().is_ok_and(|cells| *cells == layout.header || is_comment(cells))
    }))
}

fn unique_names(header: &[String], keep_case: bool) -> Vec<String> {
    let mut names = Vec::new();
    for (heading, number) in header.iter().zip(1..) {
        let name = attribute_name(trim(heading).trim_start_matches("# "), keep_case);
        let name = if name.is_empty() { format!("column_{number}") } else { name };
        let mut numbered = [name.clone()].into_iter().chain((number..).map(|n| format!("{name}_{n}")));
        names.extend(numbered.find(|name| !names.contains(name)));
    }
    names
}

impl<'a> CsvReader<'a> {
    /// Reads the whole text once, to learn its conventions.
    pub fn detect(
        text: &mut TextFile<'_>,
        options: &'a ImportOptions,
        now: Time,
        notes: &mut Vec<String>,
    ) -> Result<Self, ImportError> {
        let mut time_parser = TimeParser::new(options, now);
        let start = first_lines(text)?;
        let layout = Layout::find(&start, options, &time_parser)?;
        if layout.header.len() > MAX_COLUMNS {
            return Err(ImportError::Fatal(format!("the table has more than {MAX_COLUMNS} columns")));
        }
        layout.time_columns.iter().for_each(|&column| time_parser.take_zone_from(&layout.header[column]));
        let mut column_stats = vec![ColumnStats::default(); layout.header.len()];
        let initial_parser = time_parser.clone();
        for cells in body(&layout, &initial_parser, text)?.filter_map(|(_, cells)| cells.ok()) {
            let time = joined(&cells, &layout.time_columns);
            // A row of totals or a footnote says nothing about the columns.
            if time_parser.observe(&time) || layout.time_columns.is_empty() {
                column_stats.iter_mut().zip(&cells).for_each(|(stats, cell)| stats.observe(trim(cell)));
            }
        }
        layout.time_columns.iter().for_each(|&column| column_stats[column] = ColumnStats::default());
        let named =
            layout.header.iter().rposition(|heading| !trim(heading).is_empty()).map_or(0, |last| last + 1);
        let mut table = Self {
            columns: Self::columns(&layout, &column_stats, options),
            least_cells: if options.short_rows { 0 } else { named },
            is_export: sheet::is_export(&layout.header),
            value_column: None,
            layout,
            time_parser,
        };
        table.apply_column_options(options)?;
        if !table.is_export {
            notes.extend(table.describe(&start, &column_stats));
        }
        Ok(table)
    }

    fn columns(layout: &Layout, column_stats: &[ColumnStats], options: &ImportOptions) -> Vec<Column> {
        let numeric = column_stats.iter().filter(|stats| stats.kind() == ColumnKind::Number);
        let in_file = numeric.fold(MarksSeen::default(), |all, stats| all.and(stats.marks_seen));
        let column = |(at, (name, stats)): (usize, (String, &ColumnStats))| {
            let marks_seen = if stats.marks_seen.is_empty() { in_file } else { stats.marks_seen };
            Column {
                name,
                kind: if layout.time_columns.contains(&at) { ColumnKind::Skip } else { stats.kind() },
                mark: options.decimal.or(marks_seen.mark()),
                strict: options.decimal.is_some(),
                defaults_to_point: layout.delimiter == ',' && marks_seen.is_empty(),
            }
        };
        unique_names(&layout.header, options.keep_case)
            .into_iter()
            .zip(column_stats)
            .enumerate()
            .map(column)
            .collect()
    }

    /// Applies the flags that name columns.
    fn apply_column_options(&mut self, options: &ImportOptions) -> Result<(), ImportError> {
        let names: Vec<_> = self.columns.iter().map(|column| column.name.clone()).collect();
        let place = |wanted: &str| {
            let unknown = || {
                ImportError::Fatal(format!(
                    "there is no column {}; there are {}",
                    quoted([wanted]),
                    quoted(&names)
                ))
            };
            find(&names, wanted).ok_or_else(unknown)
        };
        for (name, kind) in &options.column_kinds {
            self.columns[place(name)?].kind = *kind;
        }
        let named = self.columns.iter().zip(&self.layout.header);
        let values: Vec<_> = named
            .filter(|(column, heading)| column.kind != ColumnKind::Skip && !heading.is_empty())
            .collect();
        let is_bare = matches!(values.as_slice(), [(only, _)] if only.name == "value");
        self.value_column =
            options.value_column.as_deref().or(is_bare.then_some("value")).map(place).transpose()?;
        Ok(())
    }

    fn describe(&self, start: &[(usize, String)], column_stats: &[ColumnStats]) -> Vec<String> {
        let layout = &self.layout;
        let above = start.iter().take_while(|(number, _)| *number < layout.first_line);
        let skipped = above
            .filter(|(number, line)| *number != layout.header_line && line.contains(char::is_alphanumeric));
        let skipped: Vec<_> = skipped.map(|(number, _)| number.to_string()).collect();
        let names = |wanted: &dyn Fn(&Column) -> bool| {
            let used = self
                .columns
                .iter()
                .zip(column_stats)
                .filter(|(column, stats)| wanted(column) && !stats.is_empty());
            used.map(|(column, _)| column.name.as_str()).collect::<Vec<_>>().join(", ")
        };
        let time: Vec<_> =
            layout.time_columns.iter().map(|&column| self.columns[column].name.as_str()).collect();
        let findings = [
            ("Time", time.join(" + ")),
            ("Numbers", names(&|column| column.kind == ColumnKind::Number)),
            (
                "With a decimal comma",
                names(&|column| column.kind == ColumnKind::Number && column.mark == Some(DecimalMark::Comma)),
            ),
            ("Other values", names(&|column| matches!(column.kind, ColumnKind::Text | ColumnKind::Mixed))),
            ("Lines skipped as titles", skipped.join(", ")),
        ];
        findings
            .into_iter()
            .filter(|(_, names)| !names.is_empty())
            .map(|(what, names)| format!("{what}: {names}"))
            .collect()
    }

    pub fn rows<'b>(&'b self, text: &'b mut TextFile<'_>) -> Result<ParsedRows<'b>, ImportError> {
        let mut time_parser = self.time_parser.clone();
        let rows = body(&self.layout, &self.time_parser, text)?.filter_map(move |(line, cells)| {
            Some((line, cells.and_then(|cells| self.parse_row(&cells, &mut time_parser)).transpose()?))
        });
        Ok(Box::new(rows))
    }

    /// `None` for a row that has a time and no values.
    fn parse_row(
        &self,
        cells: &[String],
        time_parser: &mut TimeParser<'_>,
    ) -> Result<Option<ParsedRow>, ImportError> {
        let found = cells.len();
        let expected = self.columns.len();
        if cells.iter().skip(expected).any(|cell| !trim(cell).is_empty()) {
            return Err(ImportError::BadRow(format!("it has {found} cells, and the header has {expected}")));
        }
        if found < self.least_cells {
            return Err(ImportError::BadRow(format!(
                "it has only {found} of {expected} cells; --short-rows accepts that"
            )));
        }
        let columns = &self.layout.time_columns;
        let time = (!columns.is_empty()).then(|| time_parser.read(&joined(cells, columns))).transpose()?;
        let (node, mut item) = if self.is_export {
            let typed = |at: usize, cell: &str| {
                Ok::<_, ImportError>(self.columns[at].typed(cell)?.unwrap_or_else(|| Value::text(cell)))
            };
            sheet::item(&self.layout.header, cells, typed)?
        } else {
            let Some(item) = self.item(cells)? else { return Ok(None) };
            (None, item)
        };
        item.time = time;
        Ok(Some(ParsedRow { node, item }))
    }

    fn item(&self, cells: &[String]) -> Result<Option<NewItem>, ImportError> {
        let mut values = Attributes::new();
        for (column, cell) in self.columns.iter().zip(cells) {
            values.extend(column.value(trim(cell))?.map(|value| (column.name.clone(), value)));
        }
        // In a log of bare times, such as a doorbell's, each row is an event.
        if values.is_empty() && self.columns.iter().any(|column| column.kind != ColumnKind::Skip) {
            return Ok(None);
        }
        let mut item = NewItem::default();
        match self.value_column.map(|column| values.remove(&self.columns[column].name)) {
            Some(None) => {}
            Some(Some(value)) => {
                item = NewItem::new(MediaType::text(), value.to_string());
                // As content alone, the text "21" would be read as a number.
                if Value::infer(&value.to_string()) != value {
                    values.insert("value".to_owned(), value);
                }
            }
            None => {
                let json =
                    serde_json::to_vec(&values).map_err(|error| ImportError::BadRow(error.to_string()))?;
                // Only small content adds its own attributes.
                let kept = if json.len() > SMALL_CONTENT_BYTES { ctxstore_schema::MAX_ATTRIBUTES } else { 0 };
                let fits = |value: &Value| value.as_text().is_none_or(|text| text.len() <= 200);
                values = values.into_iter().filter(|(_, value)| fits(value)).take(kept).collect();
                item = NewItem::new(MediaType::json(), json);
            }
        }
        item.attributes = values;
        Ok(Some(item))
    }
}
