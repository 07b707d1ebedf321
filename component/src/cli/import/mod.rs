//! `ctxstore import`: runs the importer on a file, and publishes or prints its items.
//!
//! The whole file is read before anything is sent, so an ambiguity stops the command with nothing
//! published.

mod flags;

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::Context;
use clap::Args;
use ctxstore_schema::batch::Line;
use ctxstore_schema::query::ItemPage;
use ctxstore_schema::{NodeInfo, NodeName, Time};

use super::client::{ApiCall, Client, Remote, with_retries};
use super::exit::Exit;
use super::files::{self, Destination};
use super::output::{self, count};
use super::sender::{BatchSender, SendCounts};
use crate::import::eviction::{self, CappedNode};
use crate::import::{ImportError, Importer};
use flags::ReadFlags;

#[derive(Args)]
pub(super) struct Import {
    /// The log, or - for standard input
    file: PathBuf,
    /// The node for its rows; if the file names nodes, the collection above them
    node: Option<NodeName>,
    /// For an export: put what was at or below this node at or below NODE
    #[arg(long, value_name = "OLD", requires = "node")]
    from: Option<NodeName>,
    /// Print the items as NDJSON and publish nothing. It needs no store
    #[arg(long)]
    dry_run: bool,
    /// Import even if that pushes newer readings out of a node with max_items
    #[arg(long)]
    evict: bool,
    #[command(flatten)]
    read: ReadFlags,
    #[command(flatten)]
    remote: Remote,
}

pub(super) fn run(flags: Import) -> anyhow::Result<()> {
    let mut source = seekable(&flags.file)?;
    let client = (!flags.dry_run).then(|| flags.remote.connect()).transpose()?;
    client.as_ref().map(Client::check).transpose()?;

    let options = flags.read.into_options(flags.node, flags.from);
    let bar = output::progress("Reading", "rows", None);
    let mut importer = Importer::open(&mut source, &options, Time::now(), || bar.inc(1))
        .map_err(|error| Exit::BadInput.because(error))
        .context("nothing was imported")?;
    drop(bar);
    importer.notes().iter().for_each(|note| output::note(output::one_line(note)));
    match client {
        Some(client) => {
            if !flags.evict {
                check_eviction(&mut importer, &client).context("nothing was imported")?;
            }
            send(&mut importer, &client, &flags.remote)
        }
        None => print(&mut importer),
    }
}

/// The input as a file that can be read several times.
fn seekable(path: &Path) -> anyhow::Result<File> {
    let mut pipe: Box<dyn io::Read> = match files::is_dash(path) {
        true => Box::new(io::stdin()),
        false if path.is_file() => return files::open(path),
        false => Box::new(files::open(path)?),
    };
    let mut spool = tempfile::tempfile().context("cannot make a temporary file")?;
    io::copy(&mut pipe, &mut spool).context("cannot copy the input to a temporary file")?;
    Ok(spool)
}

fn check_eviction(importer: &mut Importer<'_>, client: &Client) -> anyhow::Result<()> {
    let mut capped = Vec::new();
    for (name, &rows) in &importer.overview().nodes {
        let info = match with_retries(|| client.json::<NodeInfo>(&ApiCall::get("nodes").of(Some(name)))) {
            Ok(info) => info,
            // A missing node holds nothing, and publishing has the better words for a refusal.
            Err(error) if matches!(Exit::of(&error), Exit::NotFound | Exit::Denied) => continue,
            Err(error) => return Err(error),
        };
        let Some(mut node) = CappedNode::of(&info, rows) else { continue };
        let call = ApiCall::get("items").of(Some(name)).with("limit", 1000);
        let mut cursor = None;
        while node.is_readable() {
            let page: ItemPage = client.json(&call.clone().with_some("cursor", cursor))?;
            page.items.iter().filter(|item| item.node == *name).for_each(|item| node.hold(item));
            cursor = page.next;
            if cursor.is_none() {
                break;
            }
        }
        capped.push((name.clone(), node));
    }
    let notes =
        eviction::check(importer, capped, Time::now()).map_err(|error| Exit::Conflict.because(error))?;
    output::warn(&notes);
    Ok(())
}

fn send(importer: &mut Importer<'_>, client: &Client, remote: &Remote) -> anyhow::Result<()> {
    let mut sender =
        BatchSender::new(client, output::progress("Importing", "rows", Some(importer.row_count())));
    if importer.merges() {
        sender.merge();
    }
    let sent = importer.rows()?.try_for_each(|(line, row)| match row {
        Ok((node, item)) => sender.push(line, node, item),
        Err(ImportError::BadRow(cause)) => {
            sender.reject(line, &cause);
            Ok(())
        }
        Err(fatal) => Err(fatal.into()),
    });
    let sent = sent.and_then(|()| sender.flush());
    let counts = sender.into_counts();
    counts.time_warnings.report();
    let imported = count(counts.published, "item");
    sent.with_context(|| match counts.published {
        0 => "the import stopped".to_owned(),
        _ => format!("the import stopped after {imported}, which a second run does not double"),
    })?;
    let known = output::or_blank(
        (counts.duplicates > 0).then(|| format!("; {} already there", count(counts.duplicates, "item"))),
    );
    let reported = remote.done(&counts, format_args!("Imported {imported}{known}."));
    counts.fail_if_bad_lines().and(reported)
}

fn print(importer: &mut Importer<'_>) -> anyhow::Result<()> {
    let mut counts = SendCounts::default();
    let mut out = Destination::open(None)?;
    for (line, row) in importer.rows()? {
        match row {
            Ok((node, item)) => {
                writeln!(
                    out.writer,
                    "{}",
                    output::escape_json_controls(&Line::new(Some(node), item).to_string())
                )?;
            }
            Err(ImportError::BadRow(cause)) => counts.reject(line, &cause),
            Err(fatal) => return Err(fatal.into()),
        }
    }
    out.finish().and(counts.fail_if_bad_lines())
}
