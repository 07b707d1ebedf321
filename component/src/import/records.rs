//! Splits lines into the records of a table, and writes a record as a line.
//!
//! A quoted cell may span lines. If its quote turns out to be stray, only its first line is bad, and the
//! lines after it are read again. The `csv` crate would let one stray quote swallow the rest of a log, and
//! takes no space before a quote.

use std::collections::VecDeque;

use super::error::ImportError;
use super::text::{NumberedLine, trim};

/// The longest line of text that makes one item.
pub(crate) const MAX_LINE_BYTES: usize = 1 << 20;
/// How far to look for the end of a quoted cell that has line breaks.
const MAX_CONTINUED_BYTES: usize = 64 * 1024;

/// The line on which a record starts, and its cells.
pub(super) type CsvRecord = (usize, Result<Vec<String>, ImportError>);

/// Records that are not blank. Space around a cell is dropped, unless it is inside the quotes.
pub(super) struct CsvRecords<L> {
    lines: L,
    /// Lines to read again, because a quote before them turned out to be stray.
    again: VecDeque<NumberedLine>,
    delimiter: char,
}

/// Writes one record, which [`CsvRecords`] reads back. A cell with any separator that spreadsheets use is quoted.
pub(crate) fn csv_line(cells: &[String]) -> String {
    let quoted = |cell: &String| match cell.contains([',', ';', '\t', '"', '\n', '\r']) || cell.trim() != cell
    {
        true => format!("\"{}\"", cell.replace('"', "\"\"")),
        false => cell.clone(),
    };
    cells.iter().map(quoted).collect::<Vec<_>>().join(",")
}

#[derive(Default)]
struct Cells {
    done: Vec<String>,
    /// A quoted cell that has not ended.
    open: Option<String>,
}

impl Cells {
    /// Takes one line. `None` means that text follows a closing quote.
    fn feed(&mut self, mut rest: &str, delimiter: char) -> Option<()> {
        loop {
            if self.open.is_none() {
                let spaced =
                    rest.trim_start_matches(|c| c != delimiter && matches!(c, ' ' | '\t' | '\u{feff}'));
                // Aligned columns have runs of spaces between them.
                rest = if delimiter == ' ' { spaced.trim_start() } else { spaced };
                if let Some(quoted) = rest.strip_prefix('"') {
                    rest = quoted;
                    self.open = Some(String::new());
                }
            }
            while let Some(cell) = &mut self.open {
                let Some((text, after)) = rest.split_once('"') else {
                    cell.push_str(rest);
                    return Some(());
                };
                cell.push_str(text);
                rest = after.strip_prefix('"').unwrap_or(after);
                if rest.len() == after.len() {
                    break;
                }
                cell.push('"');
            }
            let (text, after) =
                rest.split_once(delimiter).map_or((rest, None), |(text, after)| (text, Some(after)));
            match self.open.take() {
                Some(_) if !trim(text).is_empty() => return None,
                quoted => self.done.push(quoted.unwrap_or_else(|| trim(text).to_owned())),
            }
            match after {
                Some(after) => rest = after,
                None => return Some(()),
            }
        }
    }
}

impl<L: Iterator<Item = NumberedLine>> CsvRecords<L> {
    pub fn new(lines: L, delimiter: char) -> Self {
        Self { lines, again: VecDeque::new(), delimiter }
    }

    fn line(&mut self) -> Option<NumberedLine> {
        self.again.pop_front().or_else(|| self.lines.next())
    }

    fn record(&mut self, first: &str) -> Result<Vec<String>, ImportError> {
        let mut cells = Cells::default();
        let mut taken = Vec::new();
        let mut bytes = 0;
        let mut is_valid = cells.feed(first, self.delimiter).is_some();
        while is_valid && cells.open.is_some() {
            let line = if bytes < MAX_CONTINUED_BYTES { self.line() } else { None };
            is_valid = line.as_ref().and_then(|(_, text)| text.as_ref().ok()).is_some_and(|text| {
                bytes += text.len();
                cells.feed(text, self.delimiter).is_some()
            });
            taken.extend(line);
        }
        if is_valid {
            return Ok(cells.done);
        }
        taken.into_iter().rev().for_each(|line| self.again.push_front(line));
        Err(ImportError::BadRow("a quote is not closed, or text follows it".to_owned()))
    }
}

impl<L: Iterator<Item = NumberedLine>> Iterator for CsvRecords<L> {
    type Item = CsvRecord;

    fn next(&mut self) -> Option<CsvRecord> {
        loop {
            let (number, line) = self.line()?;
            let cells = line.and_then(|line| self.record(&line));
            if !cells.as_ref().is_ok_and(|cells| cells.iter().all(|cell| trim(cell).is_empty())) {
                return Some((number, cells));
            }
        }
    }
}
