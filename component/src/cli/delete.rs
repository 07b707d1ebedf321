//! `ctxstore delete` deletes or erases nodes and items.
//!
//! Deleting a collection that has children needs a flag that says what becomes of them.

use clap::Args;
use ctxstore_schema::{Erasure, ItemId, NodeKind, NodeName};
use serde::Deserialize;
use serde_json::{Value, json};

use super::client::{ApiCall, Client, Remote};
use super::consent::Consent;
use super::exit::Exit;
use super::nodes::NodeSummary;
use super::output::{self, or_blank};

#[derive(Args)]
pub(super) struct Delete {
    node: NodeName,
    /// Delete only this item; repeat it for more
    #[arg(long, group = "what")]
    id: Vec<ItemId>,
    /// Delete all its items, and keep the node
    #[arg(long, group = "what")]
    purge: bool,
    /// Delete a collection with everything below it
    #[arg(long, short, group = "what")]
    recursive: bool,
    /// Delete a collection alone. Its children move up to its parent, and keep the affiliations they inherited
    #[arg(long, group = "what")]
    keep_children: bool,
    /// Also remove the bytes from the database's files, and name the copies that processors made. On a large
    /// store that takes minutes, and publishes wait
    #[arg(long)]
    erase: bool,
    #[command(flatten)]
    consent: Consent,
    #[command(flatten)]
    remote: Remote,
}

pub(super) fn run(flags: Delete) -> anyhow::Result<()> {
    let client = flags.remote.connect()?;
    let node = &flags.node;
    let (call, what) = match flags.id.len() as u64 {
        0 if flags.purge => (ApiCall::delete("items").with("all", true), format!("all items of {node}")),
        0 if flags.recursive => {
            (ApiCall::delete("nodes").with("recursive", true), format!("{node} and everything below it"))
        }
        0 if !flags.keep_children && has_children(&client, node)? => {
            let advice = "--recursive deletes them too, and --keep-children moves them up to its parent";
            return Err(Exit::Conflict.because(format!("{node} holds other nodes; {advice}")));
        }
        0 => (ApiCall::delete("nodes"), node.to_string()),
        ids => (
            ApiCall::delete("items").with_some("id", &flags.id),
            format!("{} of {node}", output::count(ids, "item")),
        ),
    };
    if flags.id.is_empty() && flags.consent.is_needed() {
        let stats = NodeSummary::fetch(&client, node)?.stats;
        let holds = or_blank(stats.map(|stats| format!(" ({})", output::count(stats.items, "item"))));
        let verb = if flags.erase { "Erase" } else { "Delete" };
        flags.consent.ask(&format!("{verb} {what}{holds}?"), "nothing was deleted")?;
    }
    let call = call.of(Some(node));
    if flags.erase {
        return erase(client, call, &flags, &what);
    }
    client.call(&call)?;
    flags.remote.done(&json!({"node": node}), format_args!("Deleted {what}."))
}

fn has_children(client: &Client, node: &NodeName) -> anyhow::Result<bool> {
    let children = ApiCall::get("nodes").with("under", node).with("limit", 1);
    Ok(NodeSummary::fetch(client, node)?.kind == NodeKind::Collection
        && !client.page(&children, "nodes")?.entries.is_empty())
}

fn erase(client: Client, call: ApiCall, flags: &Delete, what: &str) -> anyhow::Result<()> {
    let spinner = output::spinner("Erasing");
    let mut reply: Value = client.patient().json(&call.with("erase", true))?;
    drop(spinner);
    let erasure = Erasure::deserialize(&reply)?;
    reply["node"] = json!(flags.node);
    flags.remote.done(&reply, format_args!("Erased {what}."))?;
    output::warn(&erasure.warnings);
    if !erasure.copies.is_empty() {
        output::note("Processors made copies, which are not erased:");
    }
    for copy in &erasure.copies {
        let maker = or_blank(copy.processor.as_ref().map(|name| format!(", by {name}")));
        let ids: Vec<_> = copy.ids.iter().map(ItemId::to_string).collect();
        let ids = if ids.is_empty() { String::new() } else { format!(": {}", ids.join(" ")) };
        output::note_entry(format_args!("{}{maker}{ids}", copy.node));
    }
    Ok(())
}
