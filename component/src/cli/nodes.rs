//! `ctxstore nodes`, `create`, `configure` and `delete` list and change nodes.
//!
//! The server decides which settings are valid; this module only gives each value the JSON type of its
//! field. Deleting a collection that has children needs a flag that says what becomes of them.

use std::io::IsTerminal;

use clap::Args;
use ctxstore_schema::{
    AccessModel, ConfigPatch, Item, ItemId, MediaType, NodeConfig, NodeKind, NodeName, NodeSpec, NodeStats,
    Value,
};
use serde::Deserialize;
use serde_json::Value as Json;

use super::client::{ApiCall, Client, Remote};
use super::exit::Exit;
use super::output::{self, ListPrinter, or_blank};
use super::{items, values};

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
    #[command(flatten)]
    remote: Remote,
}

#[derive(Deserialize)]
struct NodeSummary {
    name: NodeName,
    kind: NodeKind,
    content_type: Option<MediaType>,
    stats: Option<NodeStats>,
    latest: Option<Item>,
}

pub(super) fn list(flags: List) -> anyhow::Result<()> {
    let call = ApiCall::get("nodes").with("latest", true).with_flag("brief", !flags.remote.json);
    let call = call.with_some("under", flags.collection).with_some("depth", flags.depth);
    let call = call.with_some("prefix", flags.prefix).with_some("type", flags.content_type);
    let mut printer = ListPrinter::new(["NODE", "TYPE", "ITEMS", "LAST", "VALUE"], flags.remote.json);
    flags.remote.connect()?.each(&call.with_some("where", flags.filter), "nodes", None, |node| {
        printer.add(node, |node: NodeSummary| {
            [
                node.name.to_string(),
                node.content_type.map_or_else(|| output::word(&node.kind), |media| media.to_string()),
                or_blank(node.stats.map(|stats| stats.items)),
                or_blank(node.latest.as_ref().map(|item| output::time(item.time))),
                or_blank(node.latest.as_ref().map(items::summary)),
            ]
        })
    })?;
    printer.finish("No nodes found. `ctxstore publish home/kitchen/temp 21.5` makes one.")
}

#[derive(Args)]
struct PatchFlags {
    /// A short name for people
    #[arg(long, value_name = "TEXT")]
    title: Option<String>,
    /// Who may read without an affiliation: open, authorize or whitelist
    #[arg(long, value_name = "MODEL", value_parser = values::word::<AccessModel>)]
    access: Option<AccessModel>,
    /// A node attribute; KEY= removes it
    #[arg(long = "attr", value_name = "KEY=VALUE", value_parser = values::attribute)]
    attributes: Vec<(String, Value)>,
    /// Any setting, such as max_items=1000 or item_expire=30d; FIELD= resets it
    #[arg(long = "set", value_name = "FIELD=VALUE", value_parser = values::pair)]
    settings: Vec<(String, String)>,
}

impl PatchFlags {
    /// `attributes` are those that the node has now.
    fn patch(self, mut attributes: ConfigPatch) -> anyhow::Result<ConfigPatch> {
        let mut patch = ConfigPatch::new();
        patch.extend(self.title.map(|title| ("title".to_owned(), title.into())));
        patch.extend(self.access.map(|model| ("access_model".to_owned(), output::word(&model).into())));
        if !self.attributes.is_empty() {
            for (key, value) in self.attributes {
                match value.as_text() {
                    Some("") => attributes.remove(&key),
                    _ => attributes.insert(key, serde_json::to_value(value)?),
                };
            }
            patch.insert("attributes".to_owned(), attributes.into());
        }
        for (field, text) in self.settings {
            let field = field.replace('-', "_");
            patch.insert(field.clone(), setting(&field, &text));
        }
        Ok(patch)
    }
}

/// The JSON that the field takes: `5` is a number for max_items and text for a title.
fn setting(field: &str, text: &str) -> Json {
    if text.is_empty() {
        return Json::Null;
    }
    let seconds = values::span(text).ok().filter(|_| matches!(field, "item_expire" | "expect_every"));
    let readings = [
        Some(Json::from(text)),
        serde_json::from_str(text).ok(),
        seconds.map(|span| span.as_secs().into()),
        Some(text.split(',').collect()),
    ];
    let fits = |json: &&Json| {
        NodeConfig::default().patched(&ConfigPatch::from_iter([(field.to_owned(), (*json).clone())])).is_ok()
    };
    // What fits nowhere goes as it is, and the server says what is wrong with it.
    let unfit = readings[1].as_ref().filter(|_| field != "parent");
    readings.iter().flatten().find(fits).or(unfit).cloned().unwrap_or_else(|| text.into())
}

#[derive(Args)]
pub(super) struct Create {
    /// Its name. Missing collections above it are created too
    node: NodeName,
    #[command(flatten)]
    kind: KindFlags,
    #[command(flatten)]
    changes: PatchFlags,
    #[command(flatten)]
    remote: Remote,
}

#[derive(Args)]
#[group(required = true, multiple = false)]
struct KindFlags {
    /// It holds items of this MIME type, such as text/plain, application/json or image/jpeg
    #[arg(long = "type", value_name = "TYPE")]
    content_type: Option<MediaType>,
    /// It holds other nodes
    #[arg(long)]
    collection: bool,
    /// It holds XML payloads, as in XEP-0060
    #[arg(long)]
    plain: bool,
}

pub(super) fn create(flags: Create) -> anyhow::Result<()> {
    let mut spec = match flags.kind.content_type {
        Some(media) => NodeSpec::typed(media),
        None if flags.kind.collection => NodeSpec::collection(),
        None => NodeSpec::plain(),
    };
    spec.config = flags.changes.patch(ConfigPatch::new())?;
    let call = ApiCall::put("nodes").of(Some(&flags.node)).with("if_absent", true);
    let node: Json = flags.remote.connect()?.send_json(&call, &spec)?;
    flags.remote.done(&node, format_args!("Created {}.", flags.node))
}

#[derive(Args)]
pub(super) struct ConfigureFlags {
    node: NodeName,
    #[command(flatten)]
    changes: PatchFlags,
    #[command(flatten)]
    remote: Remote,
}

pub(super) fn configure(flags: ConfigureFlags) -> anyhow::Result<()> {
    let client = flags.remote.connect()?;
    let node: ConfigPatch = client.json(&ApiCall::get("nodes").of(Some(&flags.node)))?;
    let attributes = node.get("attributes").and_then(Json::as_object).cloned().unwrap_or_default();
    let patch = flags.changes.patch(attributes)?;
    if !patch.is_empty() {
        let node: Json = client.send_json(&ApiCall::patch("nodes").of(Some(&flags.node)), &patch)?;
        return flags.remote.done(&node, format_args!("Configured {}.", flags.node));
    }
    output::fields(&node, flags.remote.json)
}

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
    /// Delete a collection alone. Its children move to the root, and lose the access list they had from it
    #[arg(long, group = "what")]
    keep_children: bool,
    /// Do not ask. Off a terminal nothing is asked
    #[arg(long, short)]
    yes: bool,
    #[command(flatten)]
    remote: Remote,
}

pub(super) fn delete(flags: Delete) -> anyhow::Result<()> {
    let client = flags.remote.connect()?;
    let node = &flags.node;
    let (call, what) = match flags.id.len() as u64 {
        0 if flags.purge => (ApiCall::delete("items").with("all", true), format!("all items of {node}")),
        0 if flags.recursive => {
            (ApiCall::delete("nodes").with("recursive", true), format!("{node} and everything below it"))
        }
        0 if !flags.keep_children && has_children(&client, node)? => {
            let advice = "--recursive deletes them too, and --keep-children moves them to the root";
            return Err(Exit::Conflict.because(format!("{node} holds other nodes; {advice}")));
        }
        0 => (ApiCall::delete("nodes"), node.to_string()),
        ids => (
            ApiCall::delete("items").with_some("id", &flags.id),
            format!("{} of {node}", output::count(ids, "item")),
        ),
    };
    if flags.id.is_empty() && !flags.yes && std::io::stdin().is_terminal() {
        confirm(&client, node, &what)?;
    }
    client.call(&call.of(Some(node)))?;
    flags.remote.done(&serde_json::json!({"node": node}), format_args!("Deleted {what}."))
}

fn has_children(client: &Client, node: &NodeName) -> anyhow::Result<bool> {
    let found: NodeSummary = client.json(&ApiCall::get("nodes").of(Some(node)))?;
    let children = ApiCall::get("nodes").with("under", node).with("limit", 1);
    Ok(found.kind == NodeKind::Collection && !client.page(&children, "nodes")?.entries.is_empty())
}

fn confirm(client: &Client, node: &NodeName, what: &str) -> anyhow::Result<()> {
    let found: NodeSummary = client.json(&ApiCall::get("nodes").of(Some(node)))?;
    let holds = or_blank(found.stats.map(|stats| format!(" ({})", output::count(stats.items, "item"))));
    output::note(format_args!("Delete {what}{holds}? This cannot be undone. [y/N]"));
    let mut answer = String::new();
    std::io::stdin().read_line(&mut answer)?;
    match answer.trim().to_lowercase().as_str() {
        "y" | "yes" => Ok(()),
        _ => Err(Exit::Failed.because("nothing was deleted")),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_setting_takes_the_type_of_its_field() {
        assert_eq!(setting("title", "5"), json!("5"));
        assert_eq!(setting("max_items", "5"), json!(5));
        assert_eq!(setting("max_items", ""), json!(null));
        assert_eq!(setting("item_expire", "2h"), json!(7200));
        assert_eq!(setting("contact", "a@b,c@d"), json!(["a@b", "c@d"]));
        assert_eq!(setting("parent", "2026"), json!("2026"));
    }
}
