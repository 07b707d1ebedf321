//! Finds a table's separator, header and time columns from its first lines.
//!
//! The lines are split with each candidate separator. The layout with several columns and the most rows as
//! wide as its header wins. What the options state is never detected.

use super::dates::WrittenTime;
use super::error::ImportError;
use super::numbers::Number;
use super::options::ImportOptions;
use super::records::CsvRecords;
use super::sheet;
use super::text::trim;
use super::times::{self, TimeParser, joined, quoted};

/// In order of preference: a comma is the likeliest to stand inside a cell.
const DELIMITERS: [char; 4] = ['\t', ';', '|', ','];
/// A header may be followed by this many rows of units and the like.
const MAX_SUBHEADINGS: usize = 3;
const SAMPLE_ROWS: usize = 30;

pub(super) struct Layout {
    pub delimiter: char,
    /// The header as it is written.
    pub header: Vec<String>,
    /// The header's line; 0 if the names come from a flag.
    pub header_line: usize,
    /// The line of the first row that is no title, header or subheading.
    pub first_line: usize,
    /// Empty if the rows have no times.
    pub time_columns: Vec<usize>,
    /// How many of the rows below have as many cells as the header.
    regular_rows: usize,
}

struct LayoutSample<'a> {
    delimiter: char,
    lines: Vec<usize>,
    rows: Vec<Vec<String>>,
    options: &'a ImportOptions,
    time_parser: &'a TimeParser<'a>,
}

fn filled(row: &[String]) -> usize {
    row.iter().filter(|cell| !trim(cell).is_empty()).count()
}

/// Whether the row has a cell that no header would.
fn has_data(row: &[String]) -> bool {
    row.iter().any(|cell| Number::read(trim(cell)).is_some() || WrittenTime::read(cell).is_some())
}

impl Layout {
    /// `start` holds the file's first lines.
    pub fn find(
        start: &[(usize, String)],
        options: &ImportOptions,
        time_parser: &TimeParser<'_>,
    ) -> Result<Self, ImportError> {
        let declared = start
            .first()
            .and_then(|(_, line)| line.trim_end_matches(['\r', '\n']).strip_prefix("sep=")?.parse().ok());
        let start = &start[usize::from(declared.is_some())..];
        let delimiters = options.delimiter.or(declared).map_or(DELIMITERS.to_vec(), |given| vec![given]);
        let samples: Vec<_> = delimiters
            .into_iter()
            .map(|delimiter| LayoutSample::of(start, delimiter, options, time_parser))
            .collect();
        let best = |layouts: Vec<Self>| {
            layouts.into_iter().rev().max_by_key(|layout| (filled(&layout.header) > 1, layout.regular_rows))
        };
        let timeless = best(samples.iter().filter_map(LayoutSample::timeless).collect());
        let timeless = timeless.ok_or_else(|| ImportError::Fatal("the file has no rows".to_owned()))?;
        if options.no_time {
            return Ok(timeless);
        }
        let timed = samples.iter().filter_map(|sample| sample.timed().transpose());
        let (found, unclear): (Vec<_>, Vec<_>) = timed.partition(Result::is_ok);
        match best(found.into_iter().flatten().collect()) {
            Some(layout) => Ok(layout),
            None => Err(unclear
                .into_iter()
                .find_map(Result::err)
                .unwrap_or_else(|| timeless.without_times(options))),
        }
    }

    fn without_times(&self, options: &ImportOptions) -> ImportError {
        let names = quoted(&self.header);
        let line = self.header_line;
        let is_value = |cell: &String| WrittenTime::read(cell).is_some() || cell.parse::<f64>().is_ok();
        if line > 0 && self.header.iter().any(is_value) {
            let cause = format!(
                "line {line} has values where a header should be. Name the columns with --names time,A,B, or give --header-line"
            );
            return ImportError::ask_which(cause, "names", [""; 0]);
        }
        if self.first_line == usize::MAX {
            return ImportError::Fatal("the file has no rows below its header".to_owned());
        }
        let cause = if options.time_columns.is_empty() {
            format!(
                "none of the columns {names} holds times that can be read. Give --time-column and perhaps --time-format or --delimiter, or --no-time"
            )
        } else {
            format!("--time-column names none of the columns: {names}")
        };
        ImportError::ask_which(cause, "time-column", &self.header)
    }
}

impl<'a> LayoutSample<'a> {
    fn of(
        start: &[(usize, String)],
        delimiter: char,
        options: &'a ImportOptions,
        time_parser: &'a TimeParser<'a>,
    ) -> Self {
        let records =
            CsvRecords::new(start.iter().map(|(number, line)| (*number, Ok(line.clone()))), delimiter);
        let mut records: Vec<_> = records.filter_map(|(line, cells)| Some((line, cells.ok()?))).collect();
        if !options.names.is_empty() {
            records.insert(0, (0, options.names.clone()));
        }
        let (lines, rows) = records.into_iter().unzip();
        Self { delimiter, lines, rows, options, time_parser }
    }

    fn given_header(&self) -> Option<usize> {
        if self.options.names.is_empty() { self.options.header_line } else { Some(0) }
    }

    fn below(&self, header: usize) -> &[Vec<String>] {
        &self.rows[header + 1..self.rows.len().min(header + 1 + SAMPLE_ROWS)]
    }

    fn layout(&self, header: usize, time_columns: Vec<usize>) -> Layout {
        let below = self.below(header);
        let is_subheading = |row: &&Vec<String>| {
            !time_columns.is_empty()
                && !has_data(row)
                && !self.time_parser.is_time(&joined(row, &time_columns))
        };
        let subheadings = below.iter().take(MAX_SUBHEADINGS).take_while(is_subheading).count();
        Layout {
            delimiter: self.delimiter,
            header: self.rows[header].clone(),
            header_line: self.lines[header],
            // Lines just below the header that could not be split are rows too, if bad ones.
            first_line: if below.len() > subheadings {
                self.lines[header + subheadings] + 1
            } else {
                usize::MAX
            },
            regular_rows: below.iter().filter(|row| row.len() == self.rows[header].len()).count(),
            time_columns,
        }
    }

    /// Without times to go by, the header is the first of the fullest rows.
    fn timeless(&self) -> Option<Layout> {
        let header = match self.given_header() {
            Some(line) => self.lines.iter().position(|&number| number == line)?,
            None => {
                let mut counts: Vec<_> = self.rows.iter().map(|row| filled(row)).collect();
                counts.sort_unstable();
                let usual = *counts.get(counts.len() / 2)?;
                self.rows.iter().position(|row| filled(row) >= usual)?
            }
        };
        Some(self.layout(header, Vec::new()))
    }

    /// The header is a row of words with times closely below one of them. Of several such rows, the one
    /// that calls that column a time wins, and then the fullest.
    fn timed(&self) -> Result<Option<Layout>, ImportError> {
        let mut best = None::<((bool, usize), Layout)>;
        let mut unclear = None;
        for (at, row) in self.rows.iter().enumerate() {
            let is_given = self.given_header().map(|line| line == self.lines[at]);
            if sheet::is_export(row) && is_given != Some(false) {
                return Ok(Some(self.layout(at, times::find(row, "time").into_iter().collect())));
            }
            let is_data = |layout: &Layout| self.time_parser.is_time(&joined(row, &layout.time_columns));
            if best.as_ref().is_some_and(|((named, _), layout)| *named && is_data(layout)) {
                break;
            }
            let could_be = || {
                let numbers = row.iter().filter(|cell| Number::read(trim(cell)).is_some()).count();
                let is_named = row.iter().any(|cell| times::time_rank(cell).is_some());
                (is_named || numbers == 0) && !row.iter().any(|cell| WrittenTime::read(cell).is_some())
            };
            if !is_given.unwrap_or_else(could_be) {
                continue;
            }
            let below = self.below(at);
            let fitting =
                below.iter().filter(|cells| filled(cells.get(row.len()..).unwrap_or_default()) == 0);
            if is_given.is_none() && fitting.count() * 2 < below.len() {
                continue;
            }
            let columns = self.time_parser.columns(row, below).unwrap_or_else(|error| {
                unclear = Some(error);
                None
            });
            let Some(columns) = columns else { continue };
            let is_near = below
                .iter()
                .take(MAX_SUBHEADINGS + 1)
                .any(|row| self.time_parser.is_time(&joined(row, &columns)));
            let is_named =
                !self.options.time_columns.is_empty() || times::time_rank(&row[columns[0]]).is_some();
            let score = (is_named, filled(row));
            let is_better = best.as_ref().is_none_or(|(most, _)| score > *most);
            if is_better && (is_near || is_given.is_some() || (is_named && filled(row) * 2 >= row.len())) {
                best = Some((score, self.layout(at, columns)));
            }
        }
        match (best, unclear) {
            (None, Some(error)) => Err(error),
            (best, _) => Ok(best.map(|(_, layout)| layout)),
        }
    }
}
