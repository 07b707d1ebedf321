//! Reads CSV and its relatives. Each row becomes at most one item.
//!
//! One pass over the whole file learns the order of its dates and what each column holds. After that the
//! conventions are fixed, so every later pass reads the same items. Comments, repeated headers and rows
//! that have a time but no values give no item.

use std::collections::HashMap;

use ctxstore_schema::content::SMALL_CONTENT_BYTES;
use ctxstore_schema::{Attributes, MediaType, NewItem, NodeName, Time, Value};

use super::columns::{Column, ColumnStats, attribute_name};
use super::error::ImportError;
use super::home_assistant;
use super::layout::Layout;
use super::numbers::MarksSeen;
use super::options::{ColumnKind, DecimalMark, ImportOptions};
use super::records::{CsvRecord, CsvRecords, MAX_LINE_BYTES};
use super::row::{ParsedRow, ParsedRows, node_below, timed};
use super::sheet;
use super::text::{TextFile, trim};
use super::times::{TimeParser, find, joined, quoted};

const SAMPLE_LINES: usize = 300;
pub(super) const MAX_COLUMNS: usize = 2000;
/// Where columns name the nodes, each node has its own columns. This bounds their memory.
const MAX_COLUMNS_OF_ALL_NODES: usize = 500_000;

pub(super) struct CsvReader<'a> {
    layout: Layout,
    columns: Vec<Column>,
    /// The columns whose cells name a row's node below `top`.
    node_columns: Vec<usize>,
    top: Option<&'a NodeName>,
    /// With those, what a column holds is decided for each node: a thermometer has numbers, and a door words.
    columns_by_node: HashMap<NodeName, Vec<Column>>,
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

pub(super) fn no_such_column(wanted: &str, names: &[String]) -> ImportError {
    ImportError::Fatal(format!("there is no column {}; there are {}", quoted([wanted]), quoted(names)))
}

fn place(names: &[String], wanted: &str) -> Result<usize, ImportError> {
    find(names, wanted).ok_or_else(|| no_such_column(wanted, names))
}

fn node_of(
    top: Option<&NodeName>,
    columns: &[usize],
    cells: &[String],
) -> Result<Option<NodeName>, ImportError> {
    node_below(top, columns.iter().map(|&at| cells.get(at).map_or("", |cell| trim(cell))))
}

/// The columns that name the nodes: those of the flag, or the entity in Home Assistant's history.
fn node_columns(names: &[String], options: &ImportOptions) -> Result<Vec<usize>, ImportError> {
    if options.node_columns.is_empty()
        && home_assistant::COLUMNS.iter().all(|name| find(names, name).is_some())
    {
        return Ok(vec![place(names, home_assistant::COLUMNS[0])?]);
    }
    options.node_columns.iter().map(|wanted| place(names, wanted)).collect()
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
        let names = unique_names(&layout.header, options.keep_case);
        let top = options.node.as_ref();
        let mut node_columns = node_columns(&names, options)?;
        let blank = vec![ColumnStats::default(); names.len()];
        let mut column_stats = blank.clone();
        let mut stats_by_node = HashMap::new();
        let initial_parser = time_parser.clone();
        for cells in body(&layout, &initial_parser, text)?.filter_map(|(_, cells)| cells.ok()) {
            let time = joined(&cells, &layout.time_columns);
            // A row of totals or a footnote says nothing about the columns.
            if !time_parser.observe(&time) && !layout.time_columns.is_empty() {
                continue;
            }
            let node = node_of(top, &node_columns, &cells).ok().flatten();
            let of_node = node.map(|node| stats_by_node.entry(node).or_insert_with(|| blank.clone()));
            for stats in [&mut column_stats].into_iter().chain(of_node) {
                let values = stats
                    .iter_mut()
                    .zip(&cells)
                    .enumerate()
                    .filter(|(at, _)| !layout.time_columns.contains(at));
                values.for_each(|(_, (stats, cell))| stats.observe(trim(cell)));
            }
            if stats_by_node.len() * names.len() > MAX_COLUMNS_OF_ALL_NODES {
                return Err(ImportError::Fatal(format!(
                    "the nodes that the rows name, times the columns, are more than {MAX_COLUMNS_OF_ALL_NODES}"
                )));
            }
        }
        // The history of one entity needs no node below.
        if options.node_columns.is_empty() && stats_by_node.len() < 2 {
            node_columns.clear();
            stats_by_node.clear();
        }
        let numeric =
            column_stats.iter().zip(&names).filter(|(stats, name)| stats.kind(name) == ColumnKind::Number);
        let in_file = numeric.fold(MarksSeen::default(), |all, (stats, _)| all.and(stats.marks_seen()));
        let columns = |stats: &[ColumnStats]| {
            let marks = column_stats.iter().map(ColumnStats::marks_seen);
            let marks = marks.map(|own| if own.is_empty() { in_file } else { own });
            Self::columns(&layout, &names, stats.iter().zip(marks), options)
        };
        let by_node = stats_by_node.into_iter().map(|(node, stats)| Ok((node, columns(&stats)?)));
        let named =
            layout.header.iter().rposition(|heading| !trim(heading).is_empty()).map_or(0, |last| last + 1);
        let mut table = Self {
            columns_by_node: by_node.collect::<Result<_, ImportError>>()?,
            columns: columns(&column_stats)?,
            node_columns,
            top,
            least_cells: if options.short_rows { 0 } else { named },
            is_export: sheet::is_export(&layout.header),
            value_column: None,
            layout,
            time_parser,
        };
        let value_column = options.value_column.as_deref().or(table.is_bare().then_some("value"));
        table.value_column = value_column.map(|wanted| place(&names, wanted)).transpose()?;
        if !table.is_export {
            notes.extend(table.describe(&start, &column_stats));
            notes.extend(table.time_parser.zone_note());
        }
        Ok(table)
    }

    /// `seen` has what each column's cells look like, and the decimal marks that count for it.
    fn columns<'s>(
        layout: &Layout,
        names: &[String],
        seen: impl Iterator<Item = (&'s ColumnStats, MarksSeen)>,
        options: &ImportOptions,
    ) -> Result<Vec<Column>, ImportError> {
        let mut given: HashMap<_, _> = layout.time_columns.iter().map(|&at| (at, ColumnKind::Skip)).collect();
        for (name, kind) in &options.column_kinds {
            given.insert(place(names, name)?, *kind);
        }
        let column = |(at, (name, (stats, marks_seen))): (usize, (&String, (&ColumnStats, MarksSeen)))| {
            let given = given.get(&at).copied();
            let kind = given.unwrap_or_else(|| stats.kind(name));
            let unit = stats.unit(given.is_some()).filter(|_| kind == ColumnKind::Number);
            Column {
                name: name.clone(),
                kind,
                released_kind: if given.is_none() && unit.is_none() { stats.kind_by_count() } else { kind },
                unit,
                mark: options.decimal.or(marks_seen.mark()),
                strict: options.decimal.is_some(),
                defaults_to_point: layout.delimiter == ',' && marks_seen.is_empty(),
            }
        };
        Ok(names.iter().zip(seen).enumerate().map(column).collect())
    }

    /// Whether `value` is the only column beside those of the time and the node.
    fn is_bare(&self) -> bool {
        let named = self.columns.iter().zip(&self.layout.header).enumerate();
        let mut values = named.filter(|(at, (column, heading))| {
            column.kind != ColumnKind::Skip && !heading.is_empty() && !self.node_columns.contains(at)
        });
        values.next().is_some_and(|(_, (column, _))| column.name == "value") && values.next().is_none()
    }

    fn describe(&self, start: &[(usize, String)], column_stats: &[ColumnStats]) -> Vec<String> {
        let layout = &self.layout;
        let above = start.iter().take_while(|(number, _)| *number < layout.first_line);
        let skipped = above
            .filter(|(number, line)| *number != layout.header_line && line.contains(char::is_alphanumeric));
        let skipped: Vec<_> = skipped.map(|(number, _)| number.to_string()).collect();
        let names = |wanted: &dyn Fn(&Column, &ColumnStats) -> bool| {
            let columns = self.columns.iter().zip(column_stats);
            let used = columns.filter(|(column, stats)| wanted(column, stats) && !stats.is_empty());
            used.map(|(column, _)| column.name.as_str()).collect::<Vec<_>>().join(", ")
        };
        let at =
            |columns: &[usize]| columns.iter().map(|&at| self.columns[at].name.as_str()).collect::<Vec<_>>();
        let units = self
            .columns
            .iter()
            .filter_map(|column| Some(format!("{} in {}", column.name, column.unit.as_ref()?)));
        let is_one_node = self.node_columns.is_empty();
        let findings = [
            ("Time", at(&layout.time_columns).join(" + ")),
            ("A node for each", at(&self.node_columns).join(" / ")),
            ("Numbers", names(&|column, _| column.kind == ColumnKind::Number)),
            (
                "With a decimal comma",
                names(&|column, _| {
                    column.kind == ColumnKind::Number && column.mark == Some(DecimalMark::Comma)
                }),
            ),
            ("Units", units.collect::<Vec<_>>().join(", ")),
            ("Other values", names(&|column, _| matches!(column.kind, ColumnKind::Text | ColumnKind::Mixed))),
            (
                "Codes, which stay text even where they look like numbers",
                names(&|column, _| is_one_node && column.kind != column.released_kind),
            ),
            (
                "Both numbers and words (--column NAME=text keeps the numbers as written)",
                names(&|column, stats| is_one_node && column.kind == ColumnKind::Mixed && stats.is_mixed()),
            ),
            (
                "Left as text, because their units differ",
                names(&|column, stats| {
                    is_one_node && column.kind != ColumnKind::Number && stats.has_several_units()
                }),
            ),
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
        if self.is_export {
            let typed = |at: usize, cell: &str| {
                Ok::<_, ImportError>(self.columns[at].typed(cell)?.unwrap_or_else(|| Value::text(cell)))
            };
            let (node, item) = sheet::item(&self.layout.header, cells, typed)?;
            return Ok(Some(ParsedRow::new(node, timed(item, time))));
        }
        let node = node_of(self.top, &self.node_columns, cells)?;
        let columns = node.as_ref().and_then(|node| self.columns_by_node.get(node)).unwrap_or(&self.columns);
        let Some(item) = self.item(columns, cells, |column| column.kind)? else { return Ok(None) };
        let mut row = ParsedRow::new(node, timed(item, time));
        if columns.iter().any(|column| column.kind != column.released_kind) {
            let released = self.item(columns, cells, |column| column.released_kind).ok().flatten();
            row.as_released = released.map(|item| Box::new(timed(item, time)));
        }
        Ok(Some(row))
    }

    fn item(
        &self,
        columns: &[Column],
        cells: &[String],
        kind: fn(&Column) -> ColumnKind,
    ) -> Result<Option<NewItem>, ImportError> {
        let mut values = Attributes::new();
        for (column, cell) in columns.iter().zip(cells) {
            values.extend(column.value(kind(column), trim(cell))?.map(|value| (column.name.clone(), value)));
        }
        let readings = || {
            let used = columns.iter().enumerate().filter(|(_, column)| column.kind != ColumnKind::Skip);
            used.filter(|(at, _)| !self.node_columns.contains(at)).map(|(_, column)| &column.name)
        };
        // In a log of bare times, such as a doorbell's, each row is an event.
        if readings().next().is_some() && !readings().any(|name| values.contains_key(name)) {
            return Ok(None);
        }
        item_of(values, self.value_column.map(|at| columns[at].name.as_str())).map(Some)
    }
}

/// A row's values as a JSON object, or the one called `value_name` as text with the others as attributes.
pub(super) fn item_of(mut values: Attributes, value_name: Option<&str>) -> Result<NewItem, ImportError> {
    let mut item = NewItem::default();
    match value_name.map(|name| values.remove(name)) {
        Some(None) => {}
        Some(Some(value)) => {
            item = NewItem::new(MediaType::text(), value.to_string());
            // As content alone, the text "21" would be read as a number.
            if Value::infer(&value.to_string()) != value {
                values.insert("value".to_owned(), value);
            }
        }
        None => {
            let json = serde_json::to_vec(&values).map_err(|error| ImportError::BadRow(error.to_string()))?;
            // Large content adds few attributes or none, and ids depend on these.
            let kept = if json.len() > SMALL_CONTENT_BYTES { ctxstore_schema::MAX_ATTRIBUTES } else { 0 };
            let fits = |value: &Value| value.as_text().is_none_or(|text| text.len() <= 200);
            values = values.into_iter().filter(|(_, value)| fits(value)).take(kept).collect();
            item = NewItem::new(MediaType::json(), json);
        }
    }
    item.attributes = values;
    Ok(item)
}
