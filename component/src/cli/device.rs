//! `ctxstore device` gives a sensor all that it needs in one step, and takes it away again.

use clap::Subcommand;
use ctxstore_schema::{NodeName, Time};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Deserialize;
use serde_json::{Value, json};

use super::client::{ApiCall, Remote};
use super::output::{self, ListPrinter};

/// What is left needs no quoting in a URL or between a shell's single quotes.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b'/');

#[derive(Subcommand)]
pub(super) enum DeviceCommand {
    /// Make an account and a token that can publish to NODE or below it, and do nothing else
    Add {
        /// A missing one is created
        node: NodeName,
        /// What the device is
        #[arg(long, value_name = "TEXT")]
        label: Option<String>,
        #[command(flatten)]
        remote: Remote,
    },
    /// List the devices of the nodes that you own
    List {
        /// Only those at or below this node
        node: Option<NodeName>,
        #[command(flatten)]
        remote: Remote,
    },
    /// Remove a node's devices. Their items stay
    Remove {
        node: NodeName,
        /// Only the one with this id
        #[arg(long)]
        id: Option<String>,
        #[command(flatten)]
        remote: Remote,
    },
}

#[derive(Deserialize)]
struct Device {
    id: String,
    node: NodeName,
    jid: String,
    label: Option<String>,
    created: Time,
    token: Option<String>,
}

pub(super) fn run(command: DeviceCommand) -> anyhow::Result<()> {
    match command {
        DeviceCommand::Add { node, label, remote } => add(&node, label, &remote),
        DeviceCommand::List { node, remote } => list(node.as_ref(), &remote),
        DeviceCommand::Remove { node, id, remote } => {
            remote.connect()?.call(&ApiCall::delete("devices").of(Some(&node)).with_some("id", id))?;
            remote.done(&json!({"node": node}), format_args!("Removed from {node}. The items stay."))
        }
    }
}

fn add(node: &NodeName, label: Option<String>, remote: &Remote) -> anyhow::Result<()> {
    let client = remote.connect()?;
    let server: Value = client.json(&ApiCall::get("server"))?;
    let added: Value =
        client.send_json(&ApiCall::post("devices").of(Some(node)), &json!({"label": label}))?;
    if remote.json {
        return output::print_json(&added);
    }
    let device = Device::deserialize(&added)?;
    let token = output::or_blank(device.token);
    let url = server["public_url"].as_str().unwrap_or(client.url());
    let (node, jid) = (&device.node, &device.jid);
    let path = utf8_percent_encode(node.as_str(), ESCAPED);
    let lines = format!(
        "Added {jid}, which can publish to {node} or below it, and do nothing else. Its token is shown this once:

  {token}

Use one of these. A URL to call, with any fields:
  curl '{url}/api/v1/ingest/{path}?token={token}&temp=21.5'
JSON or a bare value, with the token as the password:
  curl -u 'device:{token}' -d '{{\"temp\": 21.5}}' '{url}/api/v1/items/{path}'
InfluxDB's line protocol, with {node} as the database:
  curl -u 'device:{token}' -d 'climate temp=21.5' '{url}/write?db={path}'"
    );
    lines.lines().try_for_each(output::print)?;
    if ["//127.", "//localhost", "//[::1]"].iter().any(|loopback| url.contains(loopback)) {
        output::warn(&["Another machine cannot reach this address. Start the store with --http 0.0.0.0:8060, and give the device this machine's name.".to_owned()]);
    }
    Ok(())
}

fn list(node: Option<&NodeName>, remote: &Remote) -> anyhow::Result<()> {
    let mut printer = ListPrinter::new(["NODE", "ID", "ACCOUNT", "LABEL", "ADDED"], remote.json);
    for entry in remote.connect()?.page(&ApiCall::get("devices").of(node), "devices")?.entries {
        printer.add(&entry, |device: Device| {
            [
                device.node.to_string(),
                device.id,
                device.jid,
                output::or_blank(device.label),
                output::time(device.created),
            ]
        })?;
    }
    printer.finish("There are no devices.")
}
