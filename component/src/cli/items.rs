//! `ctxstore get` and `search` print items and their content.
//!
//! Content goes to a file or a pipe byte for byte. A terminal gets only text, with its control characters
//! escaped.

use std::io::Write;
use std::path::PathBuf;

use clap::Args;
use ctxstore_schema::{Item, ItemId, MediaType, NodeName, Time, TimeWarning, content};
use indicatif::HumanBytes;
use serde_json::value::RawValue;

use super::client::{ApiCall, Client, Remote, connection_lost};
use super::exit::Exit;
use super::files::Destination;
use super::output::{self, ListPrinter};
use super::values;

const MAX_SHOWN_BYTES: u64 = 4 << 20;

/// An item's content and attributes in a few words.
pub(super) fn summary(item: &Item) -> String {
    let mut words = Vec::new();
    let own = match (&item.content_type, item.text()) {
        (Some(media), Some(text)) => {
            words.push(text.trim().to_owned());
            content::DerivedAttributes::of(media, None, text.as_bytes()).attributes
        }
        (media, _) => {
            words.extend(media.as_ref().map(|media| format!("({media}, {})", HumanBytes(item.size))));
            Default::default()
        }
    };
    let added = item.attributes.iter().filter(|(key, value)| own.get(*key) != Some(value));
    words.extend(added.map(|(key, value)| format!("{key}={value}")));
    words.join(" ")
}

/// Which items a command is about.
#[derive(Args)]
pub(super) struct SelectionFlags {
    /// A node, or a collection with everything below it [default: all you may read]
    node: Option<NodeName>,
    /// Only items that match, such as "temp > 20 AND room = 'kitchen'"
    #[arg(long = "where", value_name = "FILTER")]
    filter: Option<String>,
    /// Only items observed since then: 2h, 7d, 2026-03-10, or a time
    #[arg(long, value_name = "WHEN", value_parser = values::past)]
    since: Option<Time>,
    /// Only items observed before then
    #[arg(long, value_name = "WHEN", value_parser = values::past)]
    until: Option<Time>,
    /// Only content of this type, such as image/*
    #[arg(long = "type", value_name = "TYPE")]
    content_type: Option<String>,
}

impl SelectionFlags {
    pub fn call(&self, route: &str) -> ApiCall {
        let call = ApiCall::get(route).of(self.node.as_ref()).with_some("where", &self.filter);
        call.with_some("type", &self.content_type)
            .with_some("since", self.since)
            .with_some("until", self.until)
    }
}

#[derive(Args)]
pub(super) struct Search {
    #[command(flatten)]
    selection: SelectionFlags,
    /// The most items to show
    #[arg(long, short = 'n', value_name = "N", default_value_t = 100, value_parser = clap::value_parser!(u32).range(1..))]
    limit: u32,
    /// Show all that match
    #[arg(long, conflicts_with = "limit")]
    all: bool,
    /// Show the oldest first
    #[arg(long)]
    oldest_first: bool,
    /// Show the newest item of each node
    #[arg(long, conflicts_with_all = ["since", "until", "oldest_first"])]
    latest: bool,
    /// With --latest: the state as it was then
    #[arg(long, value_name = "WHEN", value_parser = values::past, requires = "latest")]
    as_of: Option<Time>,
    #[command(flatten)]
    remote: Remote,
}

pub(super) fn search(flags: Search) -> anyhow::Result<()> {
    let call = flags.selection.call(if flags.latest { "latest" } else { "items" });
    let call = call.with_some("as_of", flags.as_of).with_some("order", flags.oldest_first.then_some("asc"));
    let limit = (!flags.all).then_some(flags.limit as usize);
    let mut printer = ListPrinter::new(["TIME", "NODE", "ID", "VALUE"], flags.remote.json);
    let listed = flags.remote.connect()?.each(&call, "items", limit, |item| {
        printer.add(item, |item: Item| {
            [output::time(item.time), item.node.to_string(), item.id.to_string(), summary(&item)]
        })
    })?;
    printer.finish("No items found.")?;
    output::warn(&listed.warnings);
    if listed.more {
        output::note(format_args!("These are the first {}; --limit or --all shows more.", flags.limit));
    }
    Ok(())
}

#[derive(Args)]
pub(super) struct Get {
    node: NodeName,
    /// The item [default: the latest]
    id: Option<ItemId>,
    /// Write the content to this file
    #[arg(long, short, value_name = "FILE", conflicts_with = "json")]
    output: Option<PathBuf>,
    #[command(flatten)]
    remote: Remote,
}

pub(super) fn get(flags: Get) -> anyhow::Result<()> {
    let client = flags.remote.connect()?;
    if flags.remote.json {
        return describe(&client, &flags);
    }
    let reply = client.call(&ApiCall::get("content").of(Some(&flags.node)).with_some("id", &flags.id))?;
    let label = reply.headers().get("content-type").and_then(|label| label.to_str().ok());
    let label = label.and_then(|label| MediaType::with_charset(label).ok());
    let mut body = reply.into_body();
    let mut destination = Destination::open(flags.output.as_deref())?;
    match label {
        Some((media, charset)) if destination.is_terminal => {
            let unfit = || {
                Exit::Usage.because(format!("this {media} is not for a terminal; save it with --output FILE"))
            };
            if !media.is_textual() || body.content_length().is_some_and(|length| length > MAX_SHOWN_BYTES) {
                return Err(unfit());
            }
            let bytes = body.read_to_vec().map_err(connection_lost)?;
            let text = content::decode(&bytes, charset.as_deref()).ok_or_else(unfit)?;
            writeln!(destination.writer, "{}", output::escape_controls(&text).trim_end_matches('\n'))?;
        }
        None if destination.is_terminal => {
            output::note("The item has no content; --json shows its attributes.")
        }
        _ => {
            let bar =
                flags.output.as_ref().map(|_| output::progress("Saving", "bytes", body.content_length()));
            let bar = bar.unwrap_or_else(indicatif::ProgressBar::hidden);
            destination.download(bar.wrap_read(body.as_reader()))?;
        }
    }
    destination.finish()
}

/// The item whose content `get` prints: a leaf's latest, or the newest current one of those below a collection.
fn latest(client: &Client, node: &NodeName) -> anyhow::Result<Option<Box<RawValue>>> {
    let horizon = Time::now().plus(TimeWarning::AHEAD);
    let mut best = None;
    client.each(&ApiCall::get("latest").of(Some(node)), "items", None, |entry| {
        let item: Item = serde_json::from_str(entry.get())?;
        let rank = (item.time <= horizon, item.time, item.published);
        if best.as_ref().is_none_or(|(best, _)| rank >= *best) {
            best = Some((rank, entry.to_owned()));
        }
        Ok(())
    })?;
    Ok(best.map(|(_, entry)| entry))
}

fn describe(client: &Client, flags: &Get) -> anyhow::Result<()> {
    if flags.id.is_none()
        && let Some(item) = latest(client, &flags.node)?
    {
        return output::print_json(&item);
    }
    // `latest` leaves out a node that is missing or closed, where a search fails with the reason.
    let call = ApiCall::get("items").of(Some(&flags.node)).with_some("id", &flags.id);
    let page = client.page(&call.with_some("limit", flags.id.is_none().then_some(1)), "items")?;
    let missing = || Exit::NotFound.because(format!("{} has no such item", flags.node));
    output::print_json(page.entries.first().ok_or_else(missing)?)
}
