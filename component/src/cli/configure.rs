//! `ctxstore create` and `configure` make nodes and change their settings.
//!
//! The server decides which settings are valid; this module only gives each value the JSON type of its
//! field. It is also the server that counts the items that a setting would remove.

use clap::Args;
use ctxstore_schema::{AccessModel, ConfigPatch, MediaType, NodeConfig, NodeName, NodeSpec, Reader, Value};
use serde::Deserialize;
use serde_json::Value as Json;

use super::client::{ApiCall, Remote};
use super::consent::Consent;
use super::exit::Exit;
use super::output::{self, or_blank};
use super::values;

/// The settings that can remove stored items.
const RETENTION: [&str; 4] = ["max_items", "item_expire", "persist_items", "keep"];
/// Those that can also have items summarised. A new parent or name brings another collection's settings.
const SUMMARIES: [&str; 4] = ["keep_raw", "summary_step", "parent", "name"];
const SPANS: [&str; 5] = ["item_expire", "expect_every", "keep", "keep_raw", "summary_step"];

#[derive(Args)]
struct PatchFlags {
    /// A short name for people
    #[arg(long, value_name = "TEXT")]
    title: Option<String>,
    /// Who may read this one node without an affiliation: open, authorize, whitelist, presence or roster
    #[arg(long, value_name = "MODEL", value_parser = values::word::<AccessModel>)]
    access: Option<AccessModel>,
    /// Close a collection with all that is or will be below it, except to those whom its owners let in
    #[arg(long)]
    private: bool,
    /// Remove what was observed longer ago, here and below: a span such as 2y, or forever; '' inherits
    #[arg(long, value_name = "SPAN")]
    keep: Option<String>,
    /// Replace readings observed longer ago with summaries, here and below: a span such as 30d, or forever
    #[arg(long, value_name = "SPAN")]
    keep_raw: Option<String>,
    /// The time that one summary covers [default: 1h]
    #[arg(long, value_name = "SPAN")]
    summary_step: Option<String>,
    /// Take each item's time from this field of its content, here and below; several with commas
    #[arg(long, value_name = "FIELD")]
    time_field: Option<String>,
    /// The zone of such times if they have none, such as Europe/Berlin
    #[arg(long, value_name = "ZONE")]
    timezone: Option<String>,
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
        patch.extend(self.private.then(|| ("private".to_owned(), true.into())));
        if !self.attributes.is_empty() {
            for (key, value) in self.attributes {
                match value.as_text() {
                    Some("") => attributes.remove(&key),
                    _ => attributes.insert(key, serde_json::to_value(value)?),
                };
            }
            patch.insert("attributes".to_owned(), attributes.into());
        }
        for (field, text) in [
            ("keep", self.keep),
            ("keep_raw", self.keep_raw),
            ("summary_step", self.summary_step),
            ("time_field", self.time_field),
            ("timezone", self.timezone),
        ] {
            patch.extend(text.map(|text| (field.to_owned(), setting(field, &text))));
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
    let seconds = values::span(text).ok().filter(|_| SPANS.contains(&field));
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
    flags.remote.done(&node, format_args!("Created {}.", flags.node))?;
    Effects::deserialize(&node)?.report();
    Ok(())
}

#[derive(Args)]
pub(super) struct ConfigureFlags {
    node: NodeName,
    #[command(flatten)]
    changes: PatchFlags,
    /// Correct the type of a node that holds text, such as to application/json. Its items keep theirs
    #[arg(long = "type", value_name = "TYPE")]
    content_type: Option<MediaType>,
    /// Make a private collection an ordinary one: each node below is read by its own access model again
    #[arg(long, conflicts_with = "private")]
    no_private: bool,
    /// Change nothing, and say what the change would do
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    consent: Consent,
    #[command(flatten)]
    remote: Remote,
}

pub(super) fn configure(flags: ConfigureFlags) -> anyhow::Result<()> {
    let client = flags.remote.connect()?;
    let name = &flags.node;
    let node: ConfigPatch = client.json(&ApiCall::get("nodes").of(Some(name)))?;
    let attributes = node.get("attributes").and_then(Json::as_object).cloned().unwrap_or_default();
    let mut patch = flags.changes.patch(attributes)?;
    patch.extend(flags.no_private.then(|| ("private".to_owned(), false.into())));
    patch.extend(flags.content_type.map(|media| ("content_type".to_owned(), media.as_str().into())));
    if patch.is_empty() && flags.dry_run {
        return Err(Exit::Usage.because("--dry-run needs a change to try, such as --set max_items=100"));
    }
    if patch.is_empty() {
        return output::fields(&node, flags.remote.json);
    }
    // Counting what would go can take long.
    let client = client.patient();
    let change = |dry_run| {
        client
            .send_json::<Json>(&ApiCall::patch("nodes").of(Some(name)).with_flag("dry_run", dry_run), &patch)
    };
    let changes_any = |fields: &[&str]| fields.iter().any(|field| patch.contains_key(*field));
    let may_remove = changes_any(&RETENTION) || changes_any(&SUMMARIES);
    if may_remove && !flags.dry_run && flags.consent.is_needed() {
        let going = Effects::deserialize(&change(true)?)?.removed_items;
        if going > 0 {
            let verb = if changes_any(&SUMMARIES) { "remove or summarise" } else { "remove" };
            let question = format!("Configure {name}, and {verb} {}?", output::count(going, "item"));
            flags.consent.ask(&question, "nothing was changed")?;
        }
    }
    let reply = change(flags.dry_run)?;
    let effects = Effects::deserialize(&reply)?;
    // Where items go, a warning counts them.
    let words = match (flags.dry_run, effects.removed_items) {
        (false, _) => format!("Configured {name}."),
        (true, 0) => "Dry run: nothing was changed. The change would work, and remove no items.".to_owned(),
        (true, _) => "Dry run: nothing was changed.".to_owned(),
    };
    flags.remote.done(&reply, words)?;
    effects.report();
    Ok(())
}

/// What the reply to a change says beside the node.
#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct Effects {
    warnings: Vec<String>,
    pub removed_items: u64,
    grants: Vec<Reader>,
}

impl Effects {
    pub fn report(&self) {
        output::warn(&self.warnings);
        if !self.grants.is_empty() {
            output::note("These can still read there:");
        }
        for grant in &self.grants {
            output::note_entry(format_args!("{} {}", or_blank(grant.jid.as_ref()), grant.why));
        }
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
        assert_eq!(setting("keep_raw", "1h30m"), json!(5400));
        assert_eq!(setting("keep", "forever"), json!("forever"));
        assert_eq!(setting("contact", "a@b,c@d"), json!(["a@b", "c@d"]));
        assert_eq!(setting("parent", "2026"), json!("2026"));
    }
}
