//! `ctxstore export` writes the selected items as NDJSON or CSV, oldest first.
//!
//! The items are never all in memory, and an output file appears only once it is complete.

use std::collections::BTreeSet;
use std::io::{BufRead, BufReader, BufWriter, Seek, Write};
use std::path::PathBuf;

use anyhow::Context;
use clap::{Args, ValueEnum};
use ctxstore_schema::{Item, Location};
use indicatif::ProgressBar;

use super::client::{Client, Remote, connection_lost};
use super::files::Destination;
use super::items::SelectionFlags;
use super::{output, sheet};
use crate::import::csv_line;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum ExportFormat {
    /// Every item with all its content, exactly
    Ndjson,
    /// For spreadsheets: a column for each attribute, and text content up to 4 KiB
    Csv,
}

#[derive(Args)]
pub(super) struct ExportFlags {
    #[command(flatten)]
    selection: SelectionFlags,
    /// Write to this file, which appears once it is complete
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// [default: csv if the file's name ends so, else ndjson]
    #[arg(long, conflicts_with = "json")]
    format: Option<ExportFormat>,
    #[command(flatten)]
    remote: Remote,
}

pub(super) fn run(flags: ExportFlags) -> anyhow::Result<()> {
    let extension = flags.output.as_ref().and_then(|path| path.extension());
    let named =
        extension.filter(|extension| extension.eq_ignore_ascii_case("csv")).map(|_| ExportFormat::Csv);
    let client = flags.remote.connect()?;
    let mut destination = Destination::open(flags.output.as_deref())?;
    let bar = |unit| {
        if destination.is_terminal {
            ProgressBar::hidden()
        } else {
            output::progress("Exporting", unit, None)
        }
    };
    match flags.format.or(named).unwrap_or(ExportFormat::Ndjson) {
        ExportFormat::Ndjson => ndjson(&client, &flags.selection, &bar("bytes"), &mut destination)?,
        ExportFormat::Csv => csv(&client, &flags.selection, bar("items"), &mut destination)?,
    }
    destination.finish()
}

fn ndjson(
    client: &Client,
    selection: &SelectionFlags,
    bar: &ProgressBar,
    to: &mut Destination,
) -> anyhow::Result<()> {
    let lines = bar.wrap_read(client.call(&selection.call("batch"))?.into_body().into_reader());
    if !to.is_terminal {
        return to.download(lines);
    }
    for line in BufReader::new(lines).lines() {
        writeln!(to.writer, "{}", output::escape_json_controls(&line.map_err(connection_lost)?))?;
    }
    Ok(())
}

fn csv(
    client: &Client,
    selection: &SelectionFlags,
    bar: ProgressBar,
    to: &mut Destination,
) -> anyhow::Result<()> {
    // The header needs every attribute's name, so the items wait on disk until the last has come.
    let mut spool = BufWriter::new(tempfile::tempfile().context("cannot make a temporary file")?);
    let mut attributes = BTreeSet::new();
    let mut location_fields = BTreeSet::new();
    let mut without_content = 0;
    client.each(&selection.call("items").with("order", "asc"), "items", None, |entry| {
        let item: Item = serde_json::from_str(entry.get())?;
        without_content += u64::from(item.size > 0 && item.content.is_none());
        location_fields
            .extend(item.location.iter().flat_map(|location| location.fields()).map(|(field, _)| field));
        attributes.extend(item.attributes.into_keys());
        bar.inc(1);
        writeln!(spool, "{}", entry.get()).context("cannot write a temporary file")
    })?;
    let mut spool = spool.into_inner()?;
    spool.rewind()?;

    let location_fields =
        Location::FIELDS.iter().copied().filter(|field| location_fields.contains(field)).collect();
    let columns = sheet::ExportColumns { attributes: attributes.into_iter().collect(), location_fields };
    if !to.is_terminal {
        // Without the mark, Excel reads UTF-8 as a legacy code page.
        to.writer.write_all("\u{feff}".as_bytes())?;
    }
    write_row(to, columns.header())?;
    for line in BufReader::new(spool).lines() {
        write_row(to, columns.row(&serde_json::from_str(&line?)?))?;
    }
    drop(bar);
    if without_content > 0 {
        let items = output::count(without_content, "item");
        output::note(format_args!("CSV leaves out the large or binary content of {items}; NDJSON has it."));
    }
    Ok(())
}

fn write_row(to: &mut Destination, cells: Vec<String>) -> std::io::Result<()> {
    let row = csv_line(&cells);
    if to.is_terminal {
        writeln!(to.writer, "{}", output::escape_controls(&row))
    } else {
        write!(to.writer, "{row}\r\n")
    }
}
