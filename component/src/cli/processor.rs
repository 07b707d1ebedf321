//! `ctxstore processor` declares and inspects routes, groups and bridges.
//!
//! Definitions and replies are handled as untyped JSON, so it is the server that validates them.

use std::io::Read;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Context;
use clap::{Args, Subcommand};
use ctxstore_schema::limits::MAX_JSON_BYTES;
use ctxstore_schema::processor::Processor;
use ctxstore_schema::{NodeName, Time, content};
use jid::BareJid;
use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::client::{ApiCall, Remote};
use super::exit::Exit;
use super::output::{self, ListPrinter};
use super::{alert, files, values};

#[derive(Subcommand)]
pub(super) enum ProcessorCommand {
    /// Declare a processor, or change it
    Put(Box<Put>),
    /// List processors with their state and lag
    List(Remote),
    /// Show a processor's definition and statistics
    Show(NameFlags),
    /// Remove a processor. Its output stays
    Delete(NameFlags),
    /// List a group's members
    Members(NameFlags),
    /// Send a message to the publishers of a group's members
    Tell {
        /// The group
        name: NodeName,
        text: String,
        #[command(flatten)]
        remote: Remote,
    },
}

#[derive(Args)]
pub(super) struct NameFlags {
    name: NodeName,
    /// For admins: whose it is
    #[arg(long, value_name = "JID", value_parser = values::account)]
    owner: Option<BareJid>,
    #[command(flatten)]
    remote: Remote,
}

impl NameFlags {
    fn call(&self, call: ApiCall) -> ApiCall {
        call.of(Some(&self.name)).with_some("owner", &self.owner)
    }
}

#[derive(Args)]
pub(super) struct Put {
    name: NodeName,
    /// The whole definition as JSON, or - for standard input
    #[arg(long, short, value_name = "FILE", conflicts_with = "Definition")]
    file: Option<PathBuf>,
    #[command(flatten)]
    definition: Definition,
    #[command(flatten)]
    remote: Remote,
}

#[derive(Args)]
struct Definition {
    /// [default: route, or with --topic mqtt, or with --webhook webhook]
    #[arg(long, value_parser = ["route", "group", "bridge", "mqtt", "webhook"])]
    kind: Option<String>,
    /// The node or collection that it reads
    #[arg(long, value_name = "NODE", required_unless_present_any = ["file", "topic"])]
    from: Option<NodeName>,
    /// The node or collection that it publishes to
    #[arg(long, value_name = "NODE", required_unless_present_any = ["file", "topic", "webhook"])]
    to: Option<NodeName>,
    /// A route's filter, or the condition of a group's members
    #[arg(long = "where", value_name = "FILTER")]
    filter: Option<String>,
    /// A field that a route computes, such as 'fahrenheit=celsius * 9 / 5 + 32'
    #[arg(long, value_name = "FIELD=EXPRESSION", value_parser = values::pair)]
    set: Vec<(String, String)>,
    /// A field that a route removes
    #[arg(long, value_name = "FIELD")]
    drop: Vec<String>,
    /// Publish count, min, max and mean for each such span
    #[arg(long, value_name = "SPAN", value_parser = values::span)]
    window: Option<Duration>,
    /// The attribute that a window summarises [default: value]
    #[arg(long, value_name = "NAME", requires = "window")]
    attribute: Option<String>,
    /// How long a window waits for stragglers before it closes
    #[arg(long, value_name = "SPAN", value_parser = values::span, requires = "window")]
    grace: Option<Duration>,
    /// Correct a closed window's summary when late or imported items come. Otherwise they are left out
    #[arg(long, requires = "window")]
    amend: bool,
    /// Where a new route begins: now, beginning, last:N or a time [default: now]
    #[arg(long, value_name = "WHERE")]
    start: Option<String>,
    /// The service that a bridge mirrors
    #[arg(long, value_name = "DOMAIN")]
    service: Option<String>,
    /// Have a bridge retract here what is retracted there
    #[arg(long, requires = "service")]
    retractions: bool,
    /// For MQTT: with --to the topics to store, such as 'zigbee2mqtt/#'; with --from what the topics begin with
    #[arg(long)]
    topic: Option<String>,
    /// Topics not to store, in place of the usual discovery, command and log topics; '' for none
    #[arg(long, value_name = "TOPIC", requires = "topic")]
    except: Option<Vec<String>>,
    /// Have the broker keep each topic's last message
    #[arg(long, requires = "topic")]
    retain: bool,
    /// The URL that a webhook posts each item to
    #[arg(long, value_name = "URL", conflicts_with = "to")]
    webhook: Option<String>,
    /// What the webhook is sent: json, ntfy, slack or discord [default: json]
    #[arg(long, requires = "webhook")]
    format: Option<String>,
}

impl Definition {
    fn json(self) -> Value {
        let set: Map<_, _> =
            self.set.into_iter().map(|(field, expression)| (field, expression.into())).collect();
        let seconds = |span: Duration| ctxstore_schema::Value::from(span.as_secs_f64());
        let window = self.window.map(|every| {
            without_nulls(json!({
                "every": seconds(every),
                "attribute": self.attribute,
                "grace": self.grace.map(seconds),
                "amend": self.amend.then_some(true),
            }))
        });
        without_nulls(json!({
            "kind": self.kind.as_deref().or(self.topic.as_ref().map(|_| "mqtt")).or(self.webhook.as_ref().map(|_| "webhook")).unwrap_or("route"),
            "from": self.from,
            "to": self.to,
            "where": self.filter,
            "set": (!set.is_empty()).then_some(set),
            "drop": (!self.drop.is_empty()).then_some(self.drop),
            "window": window,
            "start": self.start,
            "service": self.service,
            "retractions": self.retractions.then_some(true),
            "topic": self.topic,
            "except": self.except.map(|topics| Vec::from_iter(topics.into_iter().filter(|topic| !topic.is_empty()))),
            "retain": self.retain.then_some(true),
            "url": self.webhook,
            "format": self.format,
        }))
    }
}

fn without_nulls(mut object: Value) -> Value {
    if let Some(fields) = object.as_object_mut() {
        fields.retain(|_, value| !value.is_null());
    }
    object
}

pub(super) fn run(command: ProcessorCommand) -> anyhow::Result<()> {
    match command {
        ProcessorCommand::Put(flags) => put(*flags),
        ProcessorCommand::List(remote) => list(&remote),
        ProcessorCommand::Show(named) => show(&named),
        ProcessorCommand::Delete(named) => {
            named.remote.connect()?.call(&named.call(ApiCall::delete("processors")))?;
            named.remote.done(&json!({"name": named.name}), format_args!("Deleted {}.", named.name))
        }
        ProcessorCommand::Members(named) => members(&named),
        ProcessorCommand::Tell { name, text, remote } => {
            let reply: Value = remote
                .connect()?
                .send_json(&ApiCall::post("members").of(Some(&name)), &json!({"body": text}))?;
            let told = reply["recipients"].as_array().map_or(0, Vec::len);
            remote.done(&reply, format_args!("Told {}.", output::count(told as u64, "account")))
        }
    }
}

fn put(flags: Put) -> anyhow::Result<()> {
    let definition = match &flags.file {
        None => flags.definition.json(),
        Some(path) => {
            let input: Box<dyn Read> =
                if files::is_dash(path) { Box::new(std::io::stdin()) } else { Box::new(files::open(path)?) };
            let mut bytes = Vec::new();
            input.take(MAX_JSON_BYTES + 1).read_to_end(&mut bytes).context("cannot read the definition")?;
            if bytes.len() as u64 > MAX_JSON_BYTES {
                let message = format!("the definition is larger than the limit of {MAX_JSON_BYTES} bytes");
                return Err(Exit::BadInput.because(message));
            }
            let text = content::decode(&bytes, None)
                .ok_or_else(|| Exit::BadInput.because("the definition is not UTF-8"))?;
            serde_json::from_str(&text).map_err(|error| {
                Exit::BadInput.because(format!("the definition is not valid JSON: {error}"))
            })?
        }
    };
    let processor: Value =
        flags.remote.connect()?.send_json(&ApiCall::put("processors").of(Some(&flags.name)), &definition)?;
    flags.remote.done(&processor, format_args!("Declared {}.", flags.name))?;
    if let Some(definition) = Processor::deserialize(&processor).ok().filter(|_| !flags.remote.json) {
        alert::print_new_secrets(&definition)?;
    }
    warn(processor.get("warnings"));
    Ok(())
}

fn show(named: &NameFlags) -> anyhow::Result<()> {
    let mut processor: Map<_, _> = named.remote.connect()?.json(&named.call(ApiCall::get("processors")))?;
    let warnings = processor.get("warnings").cloned();
    processor.retain(|field, _| named.remote.json || field != "warnings");
    output::fields(&processor, named.remote.json)?;
    warn(warnings.as_ref());
    Ok(())
}

fn warn(warnings: Option<&Value>) {
    output::warn(&warnings.and_then(|list| Vec::deserialize(list).ok()).unwrap_or_default());
}

/// A field of a reply, for a table.
fn cell(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => Time::recognize(text).map_or_else(|| text.clone(), output::time),
        other => other.to_string(),
    }
}

fn list(remote: &Remote) -> anyhow::Result<()> {
    let mut printer =
        ListPrinter::new(["NAME", "OWNER", "KIND", "FROM", "TO", "STATE", "LAG", "ERROR"], remote.json);
    for entry in remote.connect()?.page(&ApiCall::get("processors"), "processors")?.entries {
        let fields = ["name", "owner", "kind", "from", "to", "state", "lag", "error"];
        printer.add(&entry, |processor: Value| fields.map(|field| cell(&processor[field])))?;
    }
    printer.finish("There are no processors.")
}

fn members(group: &NameFlags) -> anyhow::Result<()> {
    let mut printer = ListPrinter::new(["NODE", "PUBLISHER", "SINCE"], group.remote.json);
    for entry in group.remote.connect()?.page(&group.call(ApiCall::get("members")), "members")?.entries {
        printer
            .add(&entry, |member: Value| ["node", "publisher", "since"].map(|field| cell(&member[field])))?;
    }
    printer.finish("The group has no members.")
}
