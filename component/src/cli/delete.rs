//! `ctxstore delete` deletes or erases nodes and items.
//!
//! Deleting a collection that has children needs a flag that says what becomes of them.

use clap::{ArgGroup, Args};
use ctxstore_schema::{CopyInfo, Erasure, ItemId, NodeKind, NodeName, RangeDeleted, Time};
use serde::Deserialize;
use serde_json::{Value, json};

use super::client::{ApiCall, Client, Remote};
use super::consent::Consent;
use super::exit::Exit;
use super::nodes::NodeSummary;
use super::output::{self, or_blank};
use super::values;

#[derive(Args)]
#[command(group = ArgGroup::new("range").multiple(true).conflicts_with("what"))]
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
    /// Delete a collection alone. Its children move up to its parent, and keep their names and the affiliations they inherited
    #[arg(long, group = "what")]
    keep_children: bool,
    /// Delete only the items observed since then, here and below: 2h, 2026-03-10, or a time
    #[arg(long, value_name = "WHEN", value_parser = values::past, group = "range")]
    since: Option<Time>,
    /// Delete only the items observed before then
    #[arg(long, value_name = "WHEN", value_parser = values::past, group = "range")]
    until: Option<Time>,
    /// Delete only the items that match, such as "value < -40"
    #[arg(long = "where", value_name = "FILTER", group = "range")]
    filter: Option<String>,
    /// With --since, --until or --where: delete nothing, and only count
    #[arg(long, requires = "range", conflicts_with = "what")]
    dry_run: bool,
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
    if flags.since.is_some() || flags.until.is_some() || flags.filter.is_some() {
        return delete_range(&client.patient(), &flags);
    }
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

fn delete_range(client: &Client, flags: &Delete) -> anyhow::Result<()> {
    let node = &flags.node;
    let call = ApiCall::delete("items").of(Some(node)).with_some("where", &flags.filter);
    let call = call.with_some("since", flags.since).with_some("until", flags.until);
    let request = |dry_run: bool| {
        let _spinner = output::spinner(if dry_run { "Counting" } else { "Deleting" });
        let reply: Value = client
            .json(&call.clone().with_flag("dry_run", dry_run).with_flag("erase", flags.erase && !dry_run))?;
        anyhow::Ok((RangeDeleted::deserialize(&reply)?, reply))
    };
    let what = |found: &RangeDeleted| {
        let summarized = (found.summarized > 0)
            .then(|| format!(" and {}", output::count(found.summarized, "summarised reading")));
        format!("{}{} of {node}", output::count(found.deleted, "item"), or_blank(summarized))
    };
    let (verb, done) = if flags.erase { ("Erase", "Erased") } else { ("Delete", "Deleted") };
    let mut warned = Vec::new();
    if flags.dry_run || flags.consent.is_needed() {
        let (found, reply) = request(true)?;
        output::warn(&found.warnings);
        if flags.dry_run {
            return flags.remote.done(&reply, format_args!("Dry run: {} would be deleted.", what(&found)));
        }
        if found.deleted + found.summarized == 0 && !flags.erase {
            return flags.remote.done(&reply, format_args!("No items of {node} match; nothing was deleted."));
        }
        flags.consent.ask(&format!("{verb} {}?", what(&found)), "nothing was deleted")?;
        warned = found.warnings;
    }
    let (mut deleted, reply) = request(false)?;
    flags.remote.done(&reply, format_args!("{done} {}.", what(&deleted)))?;
    deleted.warnings.retain(|warning| !warned.contains(warning));
    output::warn(&deleted.warnings);
    report_copies(&deleted.copies);
    Ok(())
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
    report_copies(&erasure.copies);
    Ok(())
}

fn report_copies(copies: &[CopyInfo]) {
    if !copies.is_empty() {
        output::note("Processors made copies, which are not erased:");
    }
    for copy in copies {
        let maker = or_blank(copy.processor.as_ref().map(|name| format!(", by {name}")));
        let ids: Vec<_> = copy.ids.iter().map(ItemId::to_string).collect();
        let ids = if ids.is_empty() { String::new() } else { format!(": {}", ids.join(" ")) };
        output::note_entry(format_args!("{}{maker}{ids}", copy.node));
    }
}
