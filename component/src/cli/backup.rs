//! `ctxstore backup` and `restore` copy a whole store between its database and a file.
//!
//! A backup gets its name only once it is complete, and never replaces one of the database's own files. A
//! restore fills only an empty database.

use std::path::{Path, PathBuf};

use anyhow::Context;
use clap::Args;
use indicatif::HumanBytes;

use super::exit::Exit;
use super::files::{self, AtomicFile};
use super::output;
use super::settings::DatabaseFlags;
use crate::server::stop_signal;
use crate::store::DatabaseUrl;
use crate::store::copy::{self, CopyError};
use crate::store::salvage::{Salvage, salvage};

#[derive(Args)]
pub(super) struct Backup {
    /// The file to write
    file: PathBuf,
    /// Replace the file if it exists, once the new backup is complete
    #[arg(long)]
    force: bool,
    /// For a damaged database: save all that is readable, and list the rest
    #[arg(long)]
    salvage: bool,
    #[command(flatten)]
    database: DatabaseFlags,
}

#[derive(Args)]
pub(super) struct Restore {
    /// A file that `ctxstore backup` wrote
    file: PathBuf,
    #[command(flatten)]
    database: DatabaseFlags,
}

pub(super) fn backup(flags: &Backup) -> anyhow::Result<()> {
    let database = flags.database.existing()?;
    let path = &flags.file;
    check_target(path, &database, flags.force)?;
    let file = AtomicFile::create(path)?;
    let bar = output::progress("Backing up", "rows", None);
    let (temporary, progress) = (file.temporary_path(), |rows| bar.inc(rows));
    let saved = until_stopped(async {
        match flags.salvage {
            true => salvage(&database, temporary, progress).await,
            false => Ok(Salvage {
                items: copy::back_up(&database, temporary, progress).await?,
                losses: Vec::new(),
            }),
        }
    });
    let Salvage { items, losses } = saved.with_context(|| format!("cannot back up {database}"))?;
    let items = output::count(items, "item");
    file.finish()?;
    drop(bar);
    losses.iter().try_for_each(|loss| output::print(output::one_line(loss)))?;
    let size = HumanBytes(path.metadata()?.len());
    output::note(format_args!("Backed up {items} from {database} to {} ({size}).", path.display()));
    Ok(())
}

fn check_target(path: &Path, database: &DatabaseUrl, force: bool) -> anyhow::Result<()> {
    if files::is_dash(path) || (path.exists() && !path.is_file()) {
        return Err(
            Exit::Usage.because("a backup needs the name of a file, not of a folder, a device or a pipe")
        );
    }
    let Ok(existing) = path.canonicalize() else { return Ok(()) };
    if let DatabaseUrl::Sqlite(own) = database {
        let own = own.canonicalize()?.into_os_string();
        let is_own = |suffix: &&str| [own.as_os_str(), suffix.as_ref()].join("".as_ref()) == existing;
        if ["", "-wal", "-shm", ".lock"].iter().any(is_own) {
            return Err(Exit::Usage.because(format!("{} is part of the database itself", path.display())));
        }
    }
    if force {
        Ok(())
    } else {
        Err(Exit::Conflict.because(format!("{} exists; --force replaces it", path.display())))
    }
}

pub(super) fn restore(flags: &Restore) -> anyhow::Result<()> {
    let database = flags.database.resolve()?;
    let path = &flags.file;
    files::open(path)?;
    let bar = output::progress("Restoring", "rows", None);
    let items = until_stopped(copy::restore(path, &database, |rows| bar.inc(rows)));
    let items =
        items.with_context(|| format!("nothing was restored from {} to {database}", path.display()))?;
    drop(bar);
    output::note(format_args!("Restored {} to {database}.", output::count(items, "item")));
    Ok(())
}

/// Runs a copy. Ctrl-C ends it as an error does, so that no temporary file stays behind.
#[tokio::main(flavor = "current_thread")]
async fn until_stopped<T>(copying: impl Future<Output = Result<T, CopyError>>) -> anyhow::Result<T> {
    let stop = stop_signal()?;
    tokio::select! {
        () = stop => Err(Exit::Failed.because("interrupted")),
        copied = copying => copied.map_err(|error| match error {
            CopyError::Store(error) => error.into(),
            CopyError::BadBackup(_) => Exit::BadInput.because(error),
            CopyError::BadSource(_) => Exit::Failed.because(error),
            CopyError::NotEmpty => Exit::Conflict.because(error),
            CopyError::NoStore => Exit::NotFound.because(error),
        }),
    }
}
