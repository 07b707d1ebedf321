//! `ctxstore publish` publishes a value, a file or standard input as one item, or each line as an item.
//!
//! A single item is sent once, and its content is streamed. With `--lines` each item gets an id here, so
//! that its batch can be repeated, and what has been read is sent before waiting for more input.

use std::io::{self, BufRead, BufReader, IsTerminal, Read};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Context;
use clap::Args;
use ctxstore_schema::{ItemId, ItemRef, MediaType, NewItem, NodeName, Receipt, Time, Value};
use indicatif::ProgressBar;
use ureq::SendBody;

use super::client::{ApiCall, Client, Remote};
use super::exit::Exit;
use super::sender::BatchSender;
use super::time_warnings::TimeWarnings;
use super::{files, output, values};
use crate::import::MAX_LINE_BYTES;

#[derive(Args)]
pub(super) struct PublishFlags {
    /// The node. A missing one is created, with the type of the content
    node: NodeName,
    /// The content [default: standard input]
    #[arg(allow_negative_numbers = true, conflicts_with_all = ["file", "lines"])]
    value: Option<String>,
    /// Take the content from this file
    #[arg(long, short, value_name = "FILE")]
    file: Option<PathBuf>,
    /// Publish each line as an item, as it arrives
    #[arg(long, conflicts_with_all = ["id", "time"])]
    lines: bool,
    /// The content's MIME type, perhaps with a charset [default: the node's]
    #[arg(long = "type", value_name = "TYPE", value_parser = MediaType::with_charset)]
    label: Option<(MediaType, Option<String>)>,
    /// Replace the item with this id [default: a timestamp]
    #[arg(long)]
    id: Option<ItemId>,
    /// Leave an existing item with this id alone
    #[arg(long, requires = "id")]
    if_absent: bool,
    /// When it was observed [default: now]
    #[arg(long, value_name = "WHEN", value_parser = values::past)]
    time: Option<Time>,
    /// When it stops being served: a span such as 10m, or a time
    #[arg(long, value_name = "WHEN", value_parser = values::future)]
    expires: Option<Time>,
    /// An attribute, such as unit=Cel
    #[arg(long = "attr", value_name = "KEY=VALUE", value_parser = values::attribute)]
    attributes: Vec<(String, Value)>,
    /// Where it was observed: lat, lon, building, floor, room and others
    #[arg(long, value_name = "FIELD=VALUE", value_parser = values::pair)]
    location: Vec<(String, String)>,
    /// An item that it was made from
    #[arg(long, value_name = "NODE@ID", value_parser = cause)]
    caused_by: Vec<ItemRef>,
    #[command(flatten)]
    remote: Remote,
}

fn cause(text: &str) -> anyhow::Result<ItemRef> {
    let (node, id) = text.rsplit_once('@').context("write NODE@ID")?;
    Ok(ItemRef { node: node.parse()?, id: id.parse()? })
}

impl PublishFlags {
    /// The item without its content.
    fn item(&self) -> anyhow::Result<NewItem> {
        let mut item = NewItem::default();
        item.id = self.id.clone();
        item.time = self.time;
        item.expires = self.expires;
        item.if_absent = self.if_absent;
        item.caused_by = self.caused_by.clone();
        if let Some((media, charset)) = self.label.clone() {
            item.content_type = Some(media);
            item.charset = charset;
        }
        item.attributes = self.attributes.iter().cloned().collect();
        for (field, text) in &self.location {
            item.location.get_or_insert_default().set(field, text)?;
        }
        item.check()?;
        Ok(item)
    }
}

/// The request that publishes an item whose content is the body.
pub(super) fn publish_call(node: &NodeName, item: &NewItem) -> anyhow::Result<ApiCall> {
    let mut call = ApiCall::post("items").of(Some(node)).with_some("id", &item.id);
    call = call.with_some("time", item.time).with_some("expires", item.expires);
    for (key, value) in &item.attributes {
        call = call.with(&format!("attr.{key}"), serde_json::to_string(value)?);
    }
    for (field, value) in item.location.iter().flat_map(|location| location.fields()) {
        call = call.with(&format!("location.{field}"), value);
    }
    let causes = item.caused_by.iter().map(serde_json::to_string).collect::<Result<Vec<_>, _>>()?;
    Ok(call.with_some("caused_by", causes))
}

/// The item's `Content-Type`.
pub(super) fn label(item: &NewItem) -> Option<String> {
    let charset = output::or_blank(item.charset.as_ref().map(|name| format!("; charset={name}")));
    item.content_type.as_ref().map(|media| format!("{media}{charset}"))
}

pub(super) fn run(flags: PublishFlags) -> anyhow::Result<()> {
    let item = flags.item()?;
    let client = flags.remote.connect()?;
    let path = flags.file.as_deref().filter(|path| !files::is_dash(path));
    if flags.lines {
        return each_line(&client, &flags, &item, input(path)?.0);
    }
    let call = publish_call(&flags.node, &item)?.with_flag("if_absent", item.if_absent);
    let call =
        call.with_content_type(label(&item).or_else(|| type_for_new_node(&client, &flags.node, path?)));
    let reply = match flags.value.as_deref().filter(|value| *value != "-") {
        Some(value) => client.send(&call, value)?,
        None => {
            let (input, length) = input(path)?;
            let mut input = BufReader::new(input);
            if input.fill_buf()?.is_empty() {
                let advice = "For an item without content, give '' as the value";
                return Err(Exit::BadInput.because(format!("the input is empty. {advice}")));
            }
            let bar =
                length.map_or_else(ProgressBar::hidden, |_| output::progress("Sending", "bytes", length));
            client.upload(&call, SendBody::from_reader(&mut bar.wrap_read(input)), length)?
        }
    };
    let receipt: Receipt = client.read(reply)?;
    let mut warnings = TimeWarnings::default();
    warnings.add(receipt.time_warning);
    warnings.report();
    output::warn(&receipt.warnings);
    if flags.remote.json { output::print_json(&receipt) } else { Ok(output::print(receipt.id)?) }
}

/// The file or standard input, and its length if that is known.
fn input(path: Option<&Path>) -> anyhow::Result<(Box<dyn Read>, Option<u64>)> {
    let Some(path) = path else {
        if io::stdin().is_terminal() {
            output::note("Reading from the keyboard; Ctrl-D ends the input.");
        }
        return Ok((Box::new(io::stdin()), None));
    };
    let file = files::open(path)?;
    // The files in /proc and /sys, where many sensors are, claim a length of at most one page.
    Ok(match file.metadata().ok().map(|metadata| metadata.len()).filter(|&length| length > 64 * 1024) {
        Some(length) => (Box::new(file.take(length)), Some(length)),
        None => (Box::new(file), None),
    })
}

/// An existing node has its own type. A new one gets that of the file's extension.
fn type_for_new_node(client: &Client, node: &NodeName, path: &Path) -> Option<String> {
    let guess = mime_guess::from_path(path).first_raw()?;
    let missing = client.call(&ApiCall::get("nodes").of(Some(node))).err()?;
    (Exit::of(&missing) == Exit::NotFound).then(|| guess.to_owned())
}

fn each_line(
    client: &Client,
    flags: &PublishFlags,
    template: &NewItem,
    input: impl Read,
) -> anyhow::Result<()> {
    client.check()?;
    let input =
        encoding_rs_io::DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(input);
    let mut input = BufReader::new(input);
    let mut sender = BatchSender::new(client, ProgressBar::hidden());
    // Ids of our own make it safe to repeat a batch. The random part keeps two publishers apart.
    let run = rand::random::<u32>();
    let started = Time::now();
    let mut time = Time::MIN;
    for number in 1.. {
        if !input.buffer().contains(&b'\n') {
            sender.flush()?;
        }
        let mut line = Vec::new();
        if input.by_ref().take(MAX_LINE_BYTES as u64 + 1).read_until(b'\n', &mut line)? == 0 {
            break;
        }
        if line.len() > MAX_LINE_BYTES && !line.ends_with(b"\n") {
            sender.reject(number, &format!("it is longer than {MAX_LINE_BYTES} bytes"));
            input.skip_until(b'\n')?;
        } else if !line.trim_ascii().is_empty() {
            time = Time::now().max(time.plus(Duration::from_micros(1)));
            let mut item = template.clone().with_id(format!("{time}-{run:08x}").parse()?).with_time(time);
            // Every line lives as long as the first.
            item.expires = item.expires.map(|end| end.plus(time.since(started)));
            let line = line.strip_suffix(b"\n").unwrap_or(&line);
            item.content = Some(line.strip_suffix(b"\r").unwrap_or(line).to_vec().into());
            sender.push(number, flags.node.clone(), item)?;
        }
    }
    sender.flush()?;
    let counts = sender.into_counts();
    let sent = output::count(counts.published + counts.duplicates, "item");
    let reported = flags.remote.done(&counts, format_args!("Published {sent}."));
    counts.time_warnings.report();
    counts.fail_if_bad_lines().and(reported)
}
