//! `ctxstore nodes` lists nodes with their latest values, and who can read them.

use std::io::IsTerminal;

use clap::Args;
use ctxstore_schema::{Item, MediaType, NodeKind, NodeName, NodeStats};
use serde::Deserialize;

use super::client::{ApiCall, Client, Remote};
use super::items;
use super::output::{self, ExtraColumn, ListPrinter, or_blank};

#[derive(Args)]
pub(super) struct List {
    /// Only the nodes below this collection
    collection: Option<NodeName>,
    /// Only so many levels down; 1 is the children
    #[arg(long, value_name = "N")]
    depth: Option<u64>,
    /// Only names that start with this
    #[arg(long, value_name = "TEXT")]
    prefix: Option<String>,
    /// Only nodes of this type, such as image/*
    #[arg(long = "type", value_name = "TYPE")]
    content_type: Option<String>,
    /// A filter over node attributes, such as "room = 'kitchen'"
    #[arg(long = "where", value_name = "FILTER")]
    filter: Option<String>,
    /// Show who can read each node. A terminal shows that anyway, unless all of them are open
    #[arg(long)]
    readers: bool,
    /// Show about how many bytes each node takes on disk. A terminal shows that anyway, from a mebibyte on
    #[arg(long)]
    size: bool,
    #[command(flatten)]
    remote: Remote,
}

#[derive(Deserialize)]
pub(super) struct NodeSummary {
    name: NodeName,
    pub kind: NodeKind,
    content_type: Option<MediaType>,
    effective_access: Option<String>,
    pub stats: Option<NodeStats>,
    latest: Option<Item>,
}

impl NodeSummary {
    pub fn fetch(client: &Client, node: &NodeName) -> anyhow::Result<Self> {
        client.json(&ApiCall::get("nodes").of(Some(node)))
    }
}

pub(super) fn list(flags: List) -> anyhow::Result<()> {
    let client = flags.remote.connect()?;
    // Open nodes in a collection that looks closed are what its owner most needs to see.
    let looks_closed = |collection| {
        NodeSummary::fetch(&client, collection)
            .is_ok_and(|found| found.effective_access.is_some_and(|access| access != "open"))
    };
    let shown = flags.readers
        || (std::io::stdout().is_terminal() && flags.collection.as_ref().is_some_and(looks_closed));
    let call = ApiCall::get("nodes").with("latest", true).with_flag("brief", !flags.remote.json);
    let call = call.with_some("under", flags.collection).with_some("depth", flags.depth);
    let call = call.with_some("prefix", flags.prefix).with_some("type", flags.content_type);
    let mut printer =
        ListPrinter::new(["NODE", "TYPE", "READERS", "ITEMS", "ON DISK", "LAST", "VALUE"], flags.remote.json)
            .with_extra(ExtraColumn { index: 2, is_usual: |cell| cell == "open", shown })
            .with_extra(ExtraColumn {
                index: 4,
                is_usual: |cell| cell.ends_with(" B") || cell.ends_with(" KiB"),
                shown: flags.size,
            });
    client.each(&call.with_some("where", flags.filter), "nodes", None, |node| {
        printer.add(node, |node: NodeSummary| {
            [
                node.name.to_string(),
                node.content_type.map_or_else(|| output::word(&node.kind), |media| media.to_string()),
                or_blank(node.effective_access),
                or_blank(node.stats.as_ref().map(|stats| stats.items)),
                or_blank(node.stats.and_then(|stats| stats.disk_bytes).map(output::bytes)),
                or_blank(node.latest.as_ref().map(|item| output::time(item.time))),
                or_blank(node.latest.as_ref().map(items::summary)),
            ]
        })
    })?;
    printer.finish("No nodes found. `ctxstore publish home/kitchen/temp 21.5` makes one.")
}
