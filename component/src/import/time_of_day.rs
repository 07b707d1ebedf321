//! Finds the column with the time of day that belongs to a column of dates.
//!
//! Taking the dates alone would put every row at midnight. So a column that may be the time of day is either read
//! as that, or stops the import.

use std::collections::HashSet;

use super::dates::is_clock;
use super::error::ImportError;
use super::text::trim;
use super::times::{mostly, quoted, time_rank, words};

/// Names for the time of day, beside those that any time may have.
const NAMES: [&str; 14] = [
    "hour",
    "clock",
    "heure",
    "hora",
    "ora",
    "tid",
    "tijd",
    "čas",
    "czas",
    "godzina",
    "aika",
    "время",
    "时间",
    "時刻",
];

/// A date as a spreadsheet or a database may have saved it, without the midnight that they add.
pub(super) fn without_midnight(date: &str) -> &str {
    let ends = [" 00:00:00.000", " 00:00:00", "T00:00:00", " 0:00:00", " 00:00", " 0:00", " 12:00:00 AM"];
    ends.iter().find_map(|end| date.strip_suffix(end)).unwrap_or(date)
}

/// Whether a cell has something like `8:15` or `8h15` in it.
fn resembles_clock(cell: &str) -> bool {
    cell.as_bytes().windows(4).any(|it| matches!(it, [b'0'..=b'9', b':' | b'h', b'0'..=b'5', b'0'..=b'9']))
}

/// `lacks_clock` says that the dates are written without any time.
pub(super) fn column_for(
    date: usize,
    lacks_clock: bool,
    names: &[String],
    rows: &[Vec<String>],
) -> Result<Option<usize>, ImportError> {
    let dates: Vec<_> = rows.iter().filter_map(|row| row.get(date)).map(|cell| trim(cell)).collect();
    let dates: Vec<_> =
        dates.into_iter().filter(|cell| cell.contains(|c: char| c.is_ascii_digit())).collect();
    if !lacks_clock && dates.iter().any(|cell| without_midnight(cell) == *cell) {
        return Ok(None);
    }
    let dates_repeat = dates.iter().collect::<HashSet<_>>().len() < dates.len();
    let rank = |column: &usize| time_rank(&names[*column]).unwrap_or(usize::MAX);
    let first_word =
        |column: usize| words(&names[column]).into_iter().find(|word| !word.is_empty()).unwrap_or_default();
    let is_named = |column: usize| NAMES.contains(&first_word(column).as_str());
    let starts_with_time = |column: usize| is_named(column) || time_rank(&first_word(column)).is_some();
    let others = || (0..names.len()).filter(|&column| column != date);

    let clocks = others().filter(|&column| mostly(rows, column, &is_clock));
    let belongs = |&column: &usize| match lacks_clock {
        true => rank(&column) < usize::MAX || is_named(column) || column == date + 1,
        false => starts_with_time(column),
    };
    if let Some(clock) = clocks.filter(belongs).min_by_key(rank) {
        return Ok(Some(clock));
    }
    let may_be_clock = |&column: &usize| {
        let is_bare_name = rank(&column) < rank(&date) && names[column].chars().all(char::is_alphabetic);
        let is_called_time = is_named(column) || (starts_with_time(column) && rank(&column) < rank(&date));
        if mostly(rows, column, &|cell| resembles_clock(cell) && cell.len() <= 20) {
            starts_with_time(column) || (lacks_clock && (dates_repeat || is_bare_name))
        } else {
            ((lacks_clock && is_bare_name) || (is_called_time && dates_repeat))
                && mostly(rows, column, &|_| true)
        }
    };
    let Some(unread) = others().find(may_be_clock) else { return Ok(None) };
    let (clock, dates) = (quoted([&names[unread]]), quoted([&names[date]]));
    let cause = format!(
        "{clock} seems to hold times of day, which were not read. Give --time-column for the date and again for the time, \
         with a --time-format for both if they are unusual; or --time-column {dates} alone to put each row at midnight"
    );
    Err(ImportError::ask(cause, "time-column", [(&names[date], "The date alone, with each row at midnight")]))
}
