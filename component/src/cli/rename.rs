//! `ctxstore rename` gives a node, and those below it, a new name.

use clap::Args;
use ctxstore_schema::NodeName;
use serde::Deserialize;
use serde_json::{Value, json};

use super::client::{ApiCall, Remote};
use super::configure::Effects;
use super::consent::Consent;
use super::output;

#[derive(Args)]
pub(super) struct Rename {
    /// The node. A collection takes the names below it along
    old: NodeName,
    /// Its new name. Missing collections above it are created
    new: NodeName,
    /// Change nothing, and say what the change would do
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    consent: Consent,
    #[command(flatten)]
    remote: Remote,
}

pub(super) fn run(Rename { old, new, dry_run, consent, remote }: Rename) -> anyhow::Result<()> {
    let client = remote.connect()?.patient();
    let change = |dry_run| {
        let call = ApiCall::patch("nodes").of(Some(&old)).with_flag("dry_run", dry_run);
        client.send_json::<Value>(&call, &json!({"name": new}))
    };
    // The keep and keep_raw of its new collection reach the node.
    if !dry_run && consent.is_needed() {
        let going = Effects::deserialize(&change(true)?)?.removed_items;
        if going > 0 {
            let question =
                format!("Rename {old} to {new}, and remove or summarise {}?", output::count(going, "item"));
            consent.ask(&question, "nothing was renamed")?;
        }
    }
    let reply = change(dry_run)?;
    let words = match dry_run {
        true => format!("Dry run: nothing was changed. {old} can be renamed to {new}."),
        false => format!("Renamed {old} to {new}."),
    };
    remote.done(&reply, words)?;
    Effects::deserialize(&reply)?.report();
    Ok(())
}
