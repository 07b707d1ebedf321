//! `ctxstore compact` applies `keep` and `keep_raw`, seals all history now, and gives the free room back.

use anyhow::Context;
use clap::Args;
use indicatif::HumanBytes;

use super::exit::Exit;
use super::output;
use super::settings::DatabaseFlags;
use crate::service::Service;
use crate::store::compact::CompactionStep;
use crate::store::{DatabaseUrl, Store, copy};

#[derive(Args)]
pub(super) struct Compact {
    #[command(flatten)]
    database: DatabaseFlags,
}

#[tokio::main(flavor = "current_thread")]
pub(super) async fn compact(flags: &Compact) -> anyhow::Result<()> {
    let database = flags.database.existing()?;
    let found = copy::inspect(&database).await?;
    if found.format == 0 {
        return Err(Exit::NotFound.because(format!("{database} holds no store")));
    } else if found.format < ctxstore_migrations::FORMAT && found.servers > 0 {
        let message =
            format!("an older ctxstore serves {database}, and could not read sealed items. Upgrade it first");
        return Err(Exit::Conflict.because(message));
    }
    let store = Store::open_beside_server(&database).await?;
    let mut faults = apply_keep_settings(&database, &store).await?;
    let bar = output::progress("Sealing", "items", Some(0));
    let show = |step| match step {
        CompactionStep::Began { items } => bar.set_length(items),
        CompactionStep::Passed { items } => bar.inc(items),
        CompactionStep::Shrinking { blocks_publishers } => {
            bar.finish_and_clear();
            output::note(match blocks_publishers {
                true => "Writing the file anew, so that it can shrink. Publishers wait until that is done.",
                false => "Giving the free room back.",
            });
        }
    };
    let done = store.compact(show).await.with_context(|| format!("cannot compact {database}"))?;
    let (before, after) = (HumanBytes(done.bytes_before), HumanBytes(done.bytes_after));
    let sealed = output::count(done.sealed_rows, "item");
    output::print(format_args!("Sealed {sealed}. {database} took {before}, and now takes {after}."))?;
    faults.extend(done.faults);
    if faults.is_empty() { Ok(()) } else { Err(Exit::Failed.because(faults.join("; "))) }
}

/// Returns what had to be left as it is.
async fn apply_keep_settings(database: &DatabaseUrl, store: &Store) -> anyhow::Result<Vec<String>> {
    if !store.current_state().await?.catalog.has_keep_settings() {
        return Ok(Vec::new());
    }
    let spinner = output::spinner("Applying keep and keep_raw");
    let service = Service::start_as_guest(Store::open_beside_server(database).await?).await?;
    let tidied = service.apply_keep_settings().await;
    service.stop().await;
    drop(spinner);
    if tidied.is_held {
        let reason = "the clock has jumped, or nothing was published for over a week. They apply again once the store has served for a day";
        output::warn(&[format!("keep and keep_raw were not applied: {reason}.")]);
    } else if tidied.removed + tidied.summarized > 0 {
        let [removed, summarized] =
            [tidied.removed, tidied.summarized].map(|items| output::count(items, "item"));
        output::note(format_args!("Removed {removed} by keep, and summarised {summarized} by keep_raw."));
    }
    Ok(tidied.faults.iter().map(|(leaf, error)| format!("in {leaf}, {error}")).collect())
}
