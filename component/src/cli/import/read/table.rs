//! CSV and its relatives: each row becomes one item.

use ctxstore_schema::content::SMALL_CONTENT_BYTES;
use ctxstore_schema::{Attributes, MediaType, NewItem, Time, Value};

use super::clock::{Clock, find, joined, quoted};
use super::columns::{Census, Column, attribute_name};
use super::layout::Layout;
use super::numbers::Evidence;
use super::records::{MAX_LINE_BYTES, Record, Records};
use super::text::{Text, trim};
use super::{Fault, Reading, Rows};
use crate::cli::import::options::{Decimal, Kind, Options};
use crate::cli::sheet;

const SAMPLE_LINES: usize = 300;
const MAX_COLUMNS: usize = 2000;

pub(super) struct Table<'a> {
    layout: Layout,
    columns: Vec<Column>,
    clock: Clock<'a>,
    /// The column that is the content, if that is not the whole row.
    value_column: Option<usize>,
    /// The fewest cells of a row that is not cut short.
    least_cells: usize,
    is_export: bool,
}

fn first_lines(text: &mut Text<'_>) -> Result<Vec<(usize, String)>, Fault> {
    let (mut start, mut bytes) = (Vec::new(), 0);
    for (number, line) in text.reader()?.lines(MAX_LINE_BYTES).take(SAMPLE_LINES) {
        match line {
            Ok(line) if bytes < MAX_LINE_BYTES => {
                bytes += line.len();
                start.push((number, line));
            }
            Ok(_) => break,
            Err(Fault::Bad(cause)) if start.is_empty() => {
                return Err(Fault::Stop(format!("line {number}: {cause}")));
            }
            Err(Fault::Bad(_)) => {}
            Err(stop) => return Err(stop),
        }
    }
    Ok(start)
}

/// The records below the header, without comments and without the header again, as after a logger's restart.
fn body<'a>(
    layout: &'a Layout,
    clock: &'a Clock<'_>,
    text: &'a mut Text<'_>,
) -> Result<impl Iterator<Item = Record>, Fault> {
    let is_comment = |cells: &[String]| {
        let is_marked = cells.first().is_some_and(|cell| cell.starts_with('#') || cell.starts_with("```"));
        is_marked
            && cells.len() != layout.header.len()
            && !clock.is_time(&joined(cells, &layout.time_columns))
    };
    let records = Records::new(text.reader()?.lines(MAX_LINE_BYTES), layout.delimiter);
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

impl<'a> Table<'a> {
    /// Reads the whole text once, to learn its conventions.
    pub fn survey(
        text: &mut Text<'_>,
        options: &'a Options,
        now: Time,
        notes: &mut Vec<String>,
    ) -> Result<Self, Fault> {
        let mut clock = Clock::new(options, now);
        let start = first_lines(text)?;
        let layout = Layout::find(&start, options, &clock)?;
        if layout.header.len() > MAX_COLUMNS {
            return Err(Fault::Stop(format!("the table has more than {MAX_COLUMNS} columns")));
        }
        layout.time_columns.iter().for_each(|&column| clock.heed(&layout.header[column]));
        let (mut censuses, blank_clock) = (vec![Census::default(); layout.header.len()], clock.clone());
        for cells in body(&layout, &blank_clock, text)?.filter_map(|(_, cells)| cells.ok()) {
            let time = joined(&cells, &layout.time_columns);
            // A row of totals or a footnote says nothing about the columns.
            if clock.see(&time) || layout.time_columns.is_empty() {
                censuses.iter_mut().zip(&cells).for_each(|(census, cell)| census.see(trim(cell)));
            }
        }
        layout.time_columns.iter().for_each(|&column| censuses[column] = Census::default());
        let named =
            layout.header.iter().rposition(|heading| !trim(heading).is_empty()).map_or(0, |last| last + 1);
        let mut table = Self {
            columns: Self::columns(&layout, &censuses, options),
            least_cells: if options.short_rows { 0 } else { named },
            is_export: sheet::is_export(&layout.header),
            value_column: None,
            layout,
            clock,
        };
        table.obey(options)?;
        if !table.is_export {
            notes.extend(table.describe(&start, &censuses));
        }
        Ok(table)
    }

    fn columns(layout: &Layout, censuses: &[Census], options: &Options) -> Vec<Column> {
        let numeric = censuses.iter().filter(|census| census.kind() == Kind::Number);
        let in_file = numeric.fold(Evidence::default(), |all, census| all.and(census.evidence));
        let column = |(at, (name, census)): (usize, (String, &Census))| {
            let evidence = if census.evidence.is_empty() { in_file } else { census.evidence };
            Column {
                name,
                kind: if layout.time_columns.contains(&at) { Kind::Skip } else { census.kind() },
                mark: options.decimal.or(evidence.mark()),
                strict: options.decimal.is_some(),
                leans_to_point: layout.delimiter == ',' && evidence.is_empty(),
            }
        };
        unique_names(&layout.header, options.keep_case)
            .into_iter()
            .zip(censuses)
            .enumerate()
            .map(column)
            .collect()
    }

    /// Applies the flags that name columns.
    fn obey(&mut self, options: &Options) -> Result<(), Fault> {
        let names: Vec<_> = self.columns.iter().map(|column| column.name.clone()).collect();
        let place = |wanted: &str| {
            let unknown = || {
                Fault::Stop(format!("there is no column {}; there are {}", quoted([wanted]), quoted(&names)))
            };
            find(&names, wanted).ok_or_else(unknown)
        };
        for (name, kind) in &options.column {
            self.columns[place(name)?].kind = *kind;
        }
        let named = self.columns.iter().zip(&self.layout.header);
        let values: Vec<_> =
            named.filter(|(column, heading)| column.kind != Kind::Skip && !heading.is_empty()).collect();
        let is_bare = matches!(values.as_slice(), [(only, _)] if only.name == "value");
        self.value_column =
            options.value_column.as_deref().or(is_bare.then_some("value")).map(place).transpose()?;
        Ok(())
    }

    fn describe(&self, start: &[(usize, String)], censuses: &[Census]) -> Vec<String> {
        let layout = &self.layout;
        let above = start.iter().take_while(|(number, _)| *number < layout.first_line);
        let skipped = above
            .filter(|(number, line)| *number != layout.header_line && line.contains(char::is_alphanumeric));
        let skipped: Vec<_> = skipped.map(|(number, _)| number.to_string()).collect();
        let names = |wanted: &dyn Fn(&Column) -> bool| {
            let used = self
                .columns
                .iter()
                .zip(censuses)
                .filter(|(column, census)| wanted(column) && !census.is_empty());
            used.map(|(column, _)| column.name.as_str()).collect::<Vec<_>>().join(", ")
        };
        let time: Vec<_> =
            layout.time_columns.iter().map(|&column| self.columns[column].name.as_str()).collect();
        let facts = [
            ("Time", time.join(" + ")),
            ("Numbers", names(&|column| column.kind == Kind::Number)),
            (
                "With a decimal comma",
                names(&|column| column.kind == Kind::Number && column.mark == Some(Decimal::Comma)),
            ),
            ("Other values", names(&|column| matches!(column.kind, Kind::Text | Kind::Mixed))),
            ("Lines skipped as titles", skipped.join(", ")),
        ];
        facts
            .into_iter()
            .filter(|(_, names)| !names.is_empty())
            .map(|(what, names)| format!("{what}: {names}"))
            .collect()
    }

    pub fn rows<'b>(&'b self, text: &'b mut Text<'_>) -> Result<Rows<'b>, Fault> {
        let mut clock = self.clock.clone();
        let rows = body(&self.layout, &self.clock, text)?.filter_map(move |(line, cells)| {
            Some((line, cells.and_then(|cells| self.reading(&cells, &mut clock)).transpose()?))
        });
        Ok(Box::new(rows))
    }

    /// `None` for a row that has a time and no values.
    fn reading(&self, cells: &[String], clock: &mut Clock<'_>) -> Result<Option<Reading>, Fault> {
        let (found, expected) = (cells.len(), self.columns.len());
        if cells.iter().skip(expected).any(|cell| !trim(cell).is_empty()) {
            return Err(Fault::Bad(format!("it has {found} cells, and the header has {expected}")));
        }
        if found < self.least_cells {
            return Err(Fault::Bad(format!(
                "it has only {found} of {expected} cells; --short-rows accepts that"
            )));
        }
        let columns = &self.layout.time_columns;
        let time = (!columns.is_empty()).then(|| clock.read(&joined(cells, columns))).transpose()?;
        let (node, mut item) = if self.is_export {
            let typed = |at: usize, cell: &str| {
                Ok::<_, Fault>(self.columns[at].typed(cell)?.unwrap_or_else(|| Value::text(cell)))
            };
            sheet::item(&self.layout.header, cells, typed)?
        } else {
            let Some(item) = self.item(cells)? else { return Ok(None) };
            (None, item)
        };
        item.time = time;
        Ok(Some(Reading { node, item }))
    }

    fn item(&self, cells: &[String]) -> Result<Option<NewItem>, Fault> {
        let mut values = Attributes::new();
        for (column, cell) in self.columns.iter().zip(cells) {
            values.extend(column.value(trim(cell))?.map(|value| (column.name.clone(), value)));
        }
        // In a log of bare times, such as a doorbell's, each row is an event.
        if values.is_empty() && self.columns.iter().any(|column| column.kind != Kind::Skip) {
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
                let json = serde_json::to_vec(&values).map_err(|error| Fault::Bad(error.to_string()))?;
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
