//! Turns a sheet of an Excel workbook into CSV, which is then read as any other table.
//!
//! A workbook is a ZIP archive, and a small one can unpack to gigabytes. So its size is measured before it is opened.

use std::io::{self, Cursor, Read};
use std::panic::{AssertUnwindSafe, catch_unwind};

use calamine::{DataRef, Reader, SheetType, SheetVisible, Xlsx, XlsxError};
use flate2::bufread::DeflateDecoder;
use jiff::{SignedDuration, civil};

use super::error::ImportError;
use super::numbers::Number;
use super::records::csv_line;
use super::table::MAX_COLUMNS;
use super::text::ReadSeek;
use super::times::{find, quoted};

/// What each entry of a ZIP archive starts with.
pub(super) const SIGNATURE: &[u8] = b"PK\x03\x04";
/// The limit for the file, for all that is in it unpacked, and for the sheet as text.
const MAX_BYTES: u64 = 256 << 20;
const MAX_ENTRIES: usize = 10_000;
const MAX_ROWS: u32 = 1 << 20;
const DAY_MILLIS: f64 = 86_400_000.0;

type Workbook<'a> = Xlsx<Cursor<&'a [u8]>>;

fn too_large() -> ImportError {
    ImportError::Fatal(format!("the workbook unpacks to more than {MAX_BYTES} bytes; save the sheet as CSV"))
}

fn unreadable(error: XlsxError) -> ImportError {
    ImportError::Fatal(format!(
        "the file cannot be read as an xlsx workbook ({error}); save it as CSV, or unpack it if it is an archive"
    ))
}

pub(super) fn sheet_as_csv(
    source: &mut dyn ReadSeek,
    sheet: Option<&str>,
    notes: &mut Vec<String>,
) -> Result<Vec<u8>, ImportError> {
    let mut file = Vec::new();
    source.rewind()?;
    source.take(MAX_BYTES + 1).read_to_end(&mut file)?;
    check_unpacked_size(&file)?;
    // The library trusts the numbers in a workbook, and may panic on a damaged one.
    let read = catch_unwind(AssertUnwindSafe(|| {
        let mut workbook = Xlsx::new(Cursor::new(&file[..])).map_err(unreadable)?;
        let name = choose_sheet(&mut workbook, sheet)?;
        notes.push(format!("Sheet: {name}"));
        as_csv(&mut workbook, &name)
    }));
    read.unwrap_or_else(|_| Err(ImportError::Fatal("the workbook is damaged".to_owned())))
}

/// Unpacks whatever looks like an entry. The sizes and methods that an archive states need not be true.
fn check_unpacked_size(file: &[u8]) -> Result<(), ImportError> {
    let mut room = MAX_BYTES.checked_sub(file.len() as u64).ok_or_else(too_large)?;
    let entries = (0..file.len()).map(|at| &file[at..]).filter(|rest| rest.starts_with(SIGNATURE));
    for (count, entry) in entries.enumerate() {
        if count == MAX_ENTRIES {
            return Err(ImportError::Fatal(format!("the workbook has more than {MAX_ENTRIES} parts")));
        }
        // The lengths of its name and its extra field end the entry's header.
        let Some(&[a, b, c, d]) = entry.get(26..30) else { continue };
        let start = 30 + usize::from(u16::from_le_bytes([a, b])) + usize::from(u16::from_le_bytes([c, d]));
        let mut unpacking = DeflateDecoder::new(entry.get(start..).unwrap_or_default());
        // An error only means that the entry is not compressed, or is none.
        let _ = io::copy(&mut unpacking.by_ref().take(room + 1), &mut io::sink());
        room = room.checked_sub(unpacking.total_out().max(unpacking.total_in())).ok_or_else(too_large)?;
    }
    Ok(())
}

fn choose_sheet(workbook: &mut Workbook<'_>, wanted: Option<&str>) -> Result<String, ImportError> {
    let sheets = workbook.sheets_metadata().iter().filter(|sheet| sheet.typ == SheetType::WorkSheet);
    let sheets = sheets.filter(|sheet| wanted.is_some() || sheet.visible == SheetVisible::Visible);
    let mut names: Vec<_> = sheets.map(|sheet| sheet.name.clone()).collect();
    let cause = match wanted {
        Some(wanted) => match find(&names, wanted) {
            Some(at) => return Ok(names.swap_remove(at)),
            None => format!("there is no sheet {}; there are {}", quoted([wanted]), quoted(&names)),
        },
        None => {
            // With so many, the user must choose anyway.
            if names.len() <= 10 {
                let widths: Vec<_> = names.iter().map(|name| width(workbook, name)).collect();
                let widest = widths.iter().max().copied().unwrap_or(0).max(1);
                names = names
                    .into_iter()
                    .zip(widths)
                    .filter(|(_, width)| *width == widest)
                    .map(|(name, _)| name)
                    .collect();
            }
            match names.as_slice() {
                [] => return Err(ImportError::Fatal("the workbook has no rows".to_owned())),
                [only] => return Ok(only.clone()),
                _ => format!("the workbook has the sheets {}; choose one with --sheet", quoted(&names)),
            }
        }
    };
    Err(ImportError::ask_which(cause, "sheet", names))
}

/// 0 for an empty sheet, 1 for a single column such as remarks make, and 2 for a table.
fn width(workbook: &mut Workbook<'_>, name: &str) -> u8 {
    let Ok(mut cells) = workbook.worksheet_cells_reader(name) else { return 2 };
    let mut width = 0;
    loop {
        match cells.next_cell() {
            Ok(Some(cell)) if *cell.get_value() == DataRef::Empty => {}
            Ok(Some(cell)) if cell.get_position().1 == 0 => width = 1,
            Ok(None) => return width,
            _ => return 2,
        }
    }
}

/// A row's number is its line's, unless cells above it have line breaks.
fn as_csv(workbook: &mut Workbook<'_>, name: &str) -> Result<Vec<u8>, ImportError> {
    let first_day =
        if workbook.has_1904_epoch() { civil::date(1904, 1, 1) } else { civil::date(1899, 12, 30) };
    let mut cells = workbook.worksheet_cells_reader(name).map_err(unreadable)?;
    // The mark says that the text is UTF-8, whatever --encoding says.
    let mut csv = "\u{feff}".to_owned();
    let mut row = Vec::<String>::new();
    let mut row_number = 0;
    let mut bytes = 0;
    while let Some(cell) = cells.next_cell().map_err(unreadable)? {
        let text = text_of(cell.get_value(), first_day);
        let (number, column) = (cell.get_position().0, cell.get_position().1 as usize);
        if text.is_empty() {
            continue;
        } else if column >= MAX_COLUMNS {
            return Err(ImportError::Fatal(format!("the table has more than {MAX_COLUMNS} columns")));
        } else if number < row_number || number >= MAX_ROWS {
            return Err(ImportError::Fatal("the workbook is damaged: its rows are out of order".to_owned()));
        } else if number > row_number {
            csv.extend([csv_line(&row), "\n".repeat((number - row_number) as usize)]);
            // The row keeps its width: a sheet does not store the empty cells at a row's end.
            row.fill(String::new());
            (row_number, bytes) = (number, csv.len());
        }
        bytes += text.len();
        if bytes as u64 > MAX_BYTES {
            return Err(too_large());
        }
        row.resize(row.len().max(column + 1), String::new());
        row[column] = text;
    }
    Ok((csv + &csv_line(&row)).into_bytes())
}

fn text_of(cell: &DataRef<'_>, first_day: civil::Date) -> String {
    match cell {
        DataRef::Int(number) => number.to_string(),
        DataRef::Float(number) => number_text(*number),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => text.clone(),
        DataRef::SharedString(text) => (*text).to_owned(),
        DataRef::Bool(flag) => flag.to_string(),
        DataRef::DateTime(time) => time_text(time.as_f64(), time.is_duration(), first_day)
            .unwrap_or_else(|| number_text(time.as_f64())),
        DataRef::Error(error) => error.to_string(),
        DataRef::Empty => String::new(),
    }
}

fn number_text(number: f64) -> String {
    // A spreadsheet shows 15 digits, and so 0.3 for 0.30000000000000004.
    let shown = format!("{number:.14e}").parse().ok().filter(|_| number.fract() != 0.0).unwrap_or(number);
    let text = ctxstore_schema::Value::Number(shown).to_string();
    // A fourth decimal keeps `1.234` from passing for a thousand.
    if matches!(Number::read(&text), Some(Number::Either { .. })) { text + "0" } else { text }
}

fn time_text(days: f64, is_duration: bool, first_day: civil::Date) -> Option<String> {
    let millis = Some((days * DAY_MILLIS).round()).filter(|millis| (0.0..1e15).contains(millis))? as i64;
    let at = first_day.at(0, 0, 0, 0).checked_add(SignedDuration::from_millis(millis)).ok()?;
    Some(if at.date() == first_day {
        at.time().to_string()
    } else if is_duration {
        format!("{}:{}", millis / 3_600_000, at.strftime("%M:%S"))
    } else if at.time() == civil::Time::midnight() {
        at.date().to_string()
    } else {
        at.to_string()
    })
}
