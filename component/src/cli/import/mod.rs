//! `ctxstore import`. The whole file is read before anything is sent, so an ambiguity stops it cleanly.

mod ids;
mod options;
mod read;

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::Context;
use clap::Args;
use ctxstore_schema::batch::Line;
use ctxstore_schema::{NewItem, NodeName, Time};

use super::client::{Client, Remote};
use super::exit::Exit;
use super::files::{self, Destination};
use super::output::{self, count};
use super::sender::{Sender, Tally};
use ids::{Ids, Rehearsal};
use options::Options;
pub(super) use read::looks_typed;
use read::{Fault, Log, Reading};

#[derive(Args)]
pub(super) struct Import {
    /// The log, or - for standard input
    file: PathBuf,
    /// The node for its rows; for SenML, the collection above its names
    node: Option<NodeName>,
    /// For an export: put what was at or below this node at or below NODE
    #[arg(long, value_name = "OLD", requires = "node")]
    from: Option<NodeName>,
    /// Print the items as NDJSON and publish nothing. It needs no store
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    options: Options,
    #[command(flatten)]
    remote: Remote,
}

type Placed = Result<(NodeName, NewItem), Fault>;

pub(super) fn run(flags: Import) -> anyhow::Result<()> {
    let mut source = seekable(&flags.file)?;
    let client = (!flags.dry_run).then(|| flags.remote.connect()).transpose()?;
    client.as_ref().map(Client::check).transpose()?;

    let bar = output::progress("Reading", "rows", None);
    let rehearsed =
        Log::open(&mut source, &flags.options, flags.node.as_ref(), Time::now()).and_then(|mut log| {
            let ids = flags.rehearse(&mut log, || bar.inc(1))?;
            Ok((log, ids))
        });
    let (mut log, ids) =
        rehearsed.map_err(|fault| Exit::BadInput.because(fault)).context("nothing was imported")?;
    let rows = bar.position();
    drop(bar);
    log.notes.iter().for_each(|note| output::note(output::one_line(note)));
    match client {
        Some(client) => flags.send(&client, &mut log, ids, rows),
        None => flags.print(&mut log, ids),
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

/// The rest of `name` if it is `top` or below it.
fn below<'a>(name: &'a NodeName, top: &NodeName) -> Option<&'a str> {
    name.as_str().strip_prefix(top.as_str()).filter(|rest| rest.is_empty() || rest.starts_with('/'))
}

impl Import {
    fn place(&self, Reading { node, item }: Reading) -> Placed {
        item.check()?;
        let node = match (node, &self.node) {
            (None, None) => {
                return Err(Fault::Stop("name the node for the rows: ctxstore import FILE NODE".to_owned()));
            }
            (None, Some(target)) => target.clone(),
            (Some(named), None) => named,
            (Some(named), Some(target)) => match below(&named, self.from.as_ref().unwrap_or(target)) {
                Some(rest) => format!("{target}{rest}").parse()?,
                None => {
                    return Err(Fault::Stop(format!(
                        "it is for the node {named}. Leave out {target} to keep the file's names, \
                         or say with --from which of its nodes becomes {target}"
                    )));
                }
            },
        };
        Ok((node, item))
    }

    fn rehearse(&self, log: &mut Log<'_>, count_row: impl Fn()) -> Result<Ids, Fault> {
        let (mut rehearsal, mut is_empty) = (Rehearsal::default(), true);
        for (line, reading) in log.rows()? {
            is_empty = false;
            match reading.and_then(|reading| self.place(reading)) {
                Ok((_, item)) => {
                    rehearsal.see(&item);
                    count_row();
                }
                Err(Fault::Bad(_)) => {}
                Err(Fault::Stop(cause)) => return Err(Fault::Stop(format!("line {line}: {cause}"))),
            }
        }
        if is_empty { Err(Fault::Stop("the file has no rows".to_owned())) } else { Ok(rehearsal.finish()) }
    }

    fn items<'a>(
        &'a self,
        log: &'a mut Log<'_>,
        mut ids: Ids,
    ) -> Result<impl Iterator<Item = (usize, Placed)>, Fault> {
        let mut identified = move |reading| -> Placed {
            let (node, mut item) = self.place(reading)?;
            if item.id.is_none() {
                item.id = Some(ids.next(&node, &item)?);
            }
            Ok((node, item))
        };
        Ok(log.rows()?.map(move |(line, reading)| (line, reading.and_then(&mut identified))))
    }

    fn send(&self, client: &Client, log: &mut Log<'_>, ids: Ids, rows: u64) -> anyhow::Result<()> {
        let mut sender = Sender::new(client, output::progress("Importing", "rows", Some(rows)));
        let sent = self.items(log, ids)?.try_for_each(|(line, placed)| match placed {
            Ok((node, item)) => sender.push(line, node, item),
            Err(Fault::Bad(cause)) => {
                sender.reject(line, &cause);
                Ok(())
            }
            Err(stop) => Err(stop.into()),
        });
        let (sent, tally) = (sent.and_then(|()| sender.flush()), sender.into_tally());
        let imported = count(tally.published, "item");
        sent.with_context(|| match tally.published {
            0 => "the import stopped".to_owned(),
            _ => format!("the import stopped after {imported}, which a second run does not double"),
        })?;
        let known = output::or_blank(
            (tally.duplicates > 0).then(|| format!("; {} already there", count(tally.duplicates, "item"))),
        );
        let reported = self.remote.done(&tally, format_args!("Imported {imported}{known}."));
        tally.verdict().and(reported)
    }

    fn print(&self, log: &mut Log<'_>, ids: Ids) -> anyhow::Result<()> {
        let (mut tally, mut out) = (Tally::default(), Destination::open(None)?);
        for (line, placed) in self.items(log, ids)? {
            match placed {
                Ok((node, item)) => {
                    writeln!(
                        out.writer,
                        "{}",
                        output::harmless_json(&Line::new(Some(node), item).to_string())
                    )?;
                }
                Err(Fault::Bad(cause)) => tally.reject(line, &cause),
                Err(stop) => return Err(stop.into()),
            }
        }
        out.finish().and(tally.verdict())
    }
}
