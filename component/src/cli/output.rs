//! Prints results, notes, tables and progress bars.
//!
//! All stored text that is shown to a person passes through here and has its control characters escaped, so
//! that it cannot send commands to a terminal.

use std::fmt::Display;
use std::io::{self, IsTerminal, Write};
use std::time::Duration;

use comfy_table::{ColumnConstraint, ContentArrangement, Row, presets};
use ctxstore_schema::{Time, Value};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::value::RawValue;

/// A terminal's table is printed in pieces of this many rows, so that memory stays bounded.
const TABLE_ROWS: usize = 2000;
const CELL_CHARS: usize = 200;

/// Control characters, and those that reverse the direction of the text after them.
fn is_terminal_control(c: char) -> bool {
    c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

fn escape(text: &str, keep: &[char]) -> String {
    let mut safe = String::with_capacity(text.len());
    for c in text.chars() {
        if is_terminal_control(c) && !keep.contains(&c) {
            safe.extend(c.escape_default());
        } else {
            safe.push(c);
        }
    }
    safe
}

/// The text on one line, with control characters spelled out.
pub(super) fn one_line(text: &str) -> String {
    escape(text, &[])
}

/// The text with its lines and tabs, and other control characters spelled out.
pub(super) fn escape_controls(text: &str) -> String {
    escape(&text.replace("\r\n", "\n"), &['\n', '\t'])
}

/// The same JSON value, with the controls that JSON allows in strings escaped too.
pub(super) fn escape_json_controls(json: &str) -> String {
    let mut safe = String::with_capacity(json.len());
    for c in json.chars() {
        match c {
            '\n' | '\r' | '\t' => safe.push(' '),
            c if is_terminal_control(c) => safe.push_str(&format!("\\u{:04x}", c as u32)),
            c => safe.push(c),
        }
    }
    safe
}

/// Prints a line of the command's result. Unlike `println!`, it survives a closed pipe.
pub(super) fn print(line: impl Display) -> io::Result<()> {
    writeln!(io::stdout(), "{}", escape_controls(&line.to_string()))
}

pub(super) fn print_json(value: &(impl Serialize + ?Sized)) -> anyhow::Result<()> {
    Ok(writeln!(io::stdout(), "{}", escape_json_controls(&serde_json::to_string(value)?))?)
}

/// Prints an object: its fields one below the other, or its JSON.
pub(super) fn fields(object: &serde_json::Map<String, serde_json::Value>, json: bool) -> anyhow::Result<()> {
    if json {
        return print_json(object);
    }
    let mut printer = ListPrinter::new(["FIELD", "VALUE"], false);
    for (field, value) in object {
        let text = value.as_str().map_or_else(|| value.to_string(), str::to_owned);
        printer.push([field.clone(), if value.is_null() { String::new() } else { text }])?;
    }
    printer.flush()
}

/// Tells the person something that is not part of the result.
pub(super) fn note(line: impl Display) {
    let _ = writeln!(io::stderr(), "{}", escape_controls(&line.to_string()));
}

/// A note that only a person who sees the result needs.
pub(super) fn note_on_terminal(line: impl Display) {
    if io::stdout().is_terminal() {
        note(line);
    }
}

/// One entry of a list that a note has announced.
pub(super) fn note_entry(entry: impl Display) {
    note(format_args!("  {}", one_line(&entry.to_string())));
}

/// Passes on the warnings of a reply.
pub(super) fn warn(warnings: &[String]) {
    warnings.iter().for_each(|warning| note(format_args!("warning: {}", one_line(warning))));
}

/// A time for a table: local on a terminal, exact UTC elsewhere.
pub(super) fn time(time: Time) -> String {
    match jiff::Timestamp::from_microsecond(time.micros()) {
        Ok(instant) if io::stdout().is_terminal() => {
            jiff::tz::TimeZone::system().to_datetime(instant).strftime("%Y-%m-%d %H:%M:%S").to_string()
        }
        _ => time.to_string(),
    }
}

/// A size for a table: rounded on a terminal, exact elsewhere.
pub(super) fn bytes(bytes: u64) -> String {
    if io::stdout().is_terminal() { indicatif::HumanBytes(bytes).to_string() } else { bytes.to_string() }
}

/// A number for a table: rounded on a terminal, exact elsewhere.
pub(super) fn number(number: f64) -> String {
    if io::stdout().is_terminal() { rounded(number) } else { Value::Number(number).to_string() }
}

/// Three decimals, or three digits of a small or huge number.
pub(super) fn rounded(number: f64) -> String {
    if number != 0.0 && !(1e-4..1e12).contains(&number.abs()) {
        return format!("{number:.2e}");
    }
    let decimals = if number == 0.0 { 3 } else { (2.0 - number.abs().log10().floor()).max(3.0) as usize };
    format!("{number:.decimals$}").trim_end_matches('0').trim_end_matches('.').to_owned()
}

/// The word by which JSON names an enum's value.
pub(super) fn word(value: &impl Serialize) -> String {
    serde_json::to_string(value).unwrap_or_default().trim_matches('"').to_owned()
}

pub(super) fn or_blank(value: Option<impl Display>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}

/// `1 item`, `2 items`.
pub(super) fn count(number: u64, noun: &str) -> String {
    format!("{} {noun}{}", indicatif::HumanCount(number), if number == 1 { "" } else { "s" })
}

/// A bar on standard error, if that is a terminal. `unit` is `bytes` or what else is counted.
pub(super) fn progress(doing: &'static str, unit: &str, total: Option<u64>) -> ProgressBar {
    let template = match (unit, total) {
        ("bytes", Some(_)) => "{msg} {wide_bar} {bytes}/{total_bytes}, {eta} left".to_owned(),
        ("bytes", None) => "{msg} {spinner} {bytes}".to_owned(),
        (_, Some(_)) => format!("{{msg}} {{wide_bar}} {{human_pos}}/{{human_len}} {unit}, {{eta}} left"),
        (_, None) => format!("{{msg}} {{spinner}} {{human_pos}} {unit}"),
    };
    start_bar(doing, &template, total)
}

/// Like [`progress`], for work that cannot be counted.
pub(super) fn spinner(doing: &'static str) -> ProgressBar {
    start_bar(doing, "{msg} {spinner} {elapsed}", None)
}

fn start_bar(doing: &'static str, template: &str, total: Option<u64>) -> ProgressBar {
    let style = ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
    let bar = total.map_or_else(ProgressBar::no_length, ProgressBar::new);
    let bar = bar.with_style(style).with_message(doing).with_finish(ProgressFinish::AndClear);
    if !bar.is_hidden() {
        bar.enable_steady_tick(Duration::from_millis(200));
    }
    bar
}

fn shorten(cell: String) -> String {
    match cell.char_indices().nth(CELL_CHARS) {
        Some((end, _)) => format!("{}…", &cell[..end]),
        None => cell,
    }
}

fn aligned(header: impl Into<Row>, rows: impl IntoIterator<Item: Into<Row>>) -> comfy_table::Table {
    let mut table = comfy_table::Table::new();
    table.load_preset(presets::NOTHING).set_content_arrangement(ContentArrangement::Disabled);
    table.set_header(header).add_rows(rows);
    table.column_iter_mut().for_each(|column| _ = column.set_padding((0, 2)));
    table
}

/// Like a [`ListPrinter`], for rows that are all at hand and whose columns depend on flags.
pub(super) fn table(header: &[String], rows: impl Iterator<Item = Vec<String>>) -> anyhow::Result<()> {
    let mut rows = rows.map(|row| Vec::from_iter(row.iter().map(|cell| one_line(cell))));
    if io::stdout().is_terminal() {
        print(aligned(header, rows.map(|row| Vec::from_iter(row.into_iter().map(shorten)))).trim_fmt())?;
    } else {
        rows.try_for_each(|row| print(row.join("\t")))?;
    }
    Ok(())
}

/// A column that scripts do not expect. A pipe gets it only if it is `shown`, and then at the end. A
/// terminal also gets it once a cell is neither blank nor usual.
pub(super) struct ExtraColumn {
    pub index: usize,
    pub is_usual: fn(&str) -> bool,
    pub shown: bool,
}

/// A list: a table on a terminal, tab-separated rows elsewhere, or a JSON object a line.
pub(super) struct ListPrinter<const N: usize> {
    header: [&'static str; N],
    /// From left to right.
    extras: Vec<ExtraColumn>,
    json: bool,
    rows: Vec<[String; N]>,
    empty: bool,
}

impl<const N: usize> ListPrinter<N> {
    pub fn new(header: [&'static str; N], json: bool) -> Self {
        Self { header, extras: Vec::new(), json, rows: Vec::new(), empty: true }
    }

    /// Marks one of the header's columns as extra.
    pub fn with_extra(mut self, column: ExtraColumn) -> Self {
        self.extras.push(column);
        self
    }

    /// Adds an entry as the server sent it, so that `--json` keeps fields this version does not know.
    pub fn add<T: DeserializeOwned>(
        &mut self,
        entry: &RawValue,
        row: impl FnOnce(T) -> [String; N],
    ) -> anyhow::Result<()> {
        self.empty = false;
        if self.json {
            return print_json(entry);
        }
        self.push(row(serde_json::from_str(entry.get())?))
    }

    /// Adds a row that has no JSON form.
    pub fn push(&mut self, row: [String; N]) -> anyhow::Result<()> {
        self.empty = false;
        let row = row.map(|cell| one_line(&cell));
        if !io::stdout().is_terminal() {
            let mut cells = Vec::from(row);
            for (removed, extra) in self.extras.iter().enumerate() {
                let cell = cells.remove(extra.index - removed);
                cells.extend(extra.shown.then_some(cell));
            }
            return Ok(print(cells.join("\t"))?);
        }
        for extra in &mut self.extras {
            let cell = &row[extra.index];
            extra.shown |= !cell.is_empty() && !(extra.is_usual)(cell);
        }
        self.rows.push(row.map(shorten));
        if self.rows.len() == TABLE_ROWS { self.flush() } else { Ok(()) }
    }

    fn flush(&mut self) -> anyhow::Result<()> {
        if self.rows.is_empty() {
            return Ok(());
        }
        let mut table = aligned(self.header, self.rows.drain(..));
        for extra in self.extras.iter().filter(|extra| !extra.shown) {
            if let Some(column) = table.column_mut(extra.index) {
                column.set_constraint(ColumnConstraint::Hidden);
            }
        }
        Ok(print(table.trim_fmt())?)
    }

    /// Prints what is left, or tells a person at a terminal that there was nothing.
    pub fn finish(mut self, nothing: &str) -> anyhow::Result<()> {
        if self.empty && !self.json {
            note_on_terminal(nothing);
        }
        self.flush()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn rounding_keeps_what_tells_numbers_apart() {
        let numbers = [0.0, 1200.0, 21.666666, -0.0012345, 123456789.25, 1.5e-9, 2e20];
        assert_eq!(
            numbers.map(rounded),
            ["0", "1200", "21.667", "-0.00123", "123456789.25", "1.50e-9", "2.00e20"]
        );
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn no_text_steers_a_terminal_and_json_keeps_its_value(text in "[\\x00-\\xa0\u{202e}\u{2067}é]{0,40}") {
            prop_assert!(!one_line(&text).contains(is_terminal_control));
            let json = escape_json_controls(&serde_json::to_string(&text).unwrap());
            prop_assert!(!json.contains(is_terminal_control));
            prop_assert_eq!(serde_json::from_str::<String>(&json).unwrap(), text);
        }
    }
}
