//! The settings of scheduled backups.

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{anyhow, ensure};
use clap::Args;
use serde::Deserialize;

use super::file::ConfigFile;
use super::{first, origin};
use crate::cli::values;
use crate::service::BackupSchedule;

const DEFAULT_KEEP: NonZeroUsize = NonZeroUsize::new(7).unwrap();

#[derive(Args)]
#[command(next_help_heading = "Backups")]
pub(super) struct BackupFlags {
    /// Make backups in this folder, which no other store may use
    #[arg(long, env = "CTXSTORE_BACKUP_FOLDER", value_name = "FOLDER")]
    backup_folder: Option<PathBuf>,
    /// The time between them, such as 6h [default: 1d]
    #[arg(long, env = "CTXSTORE_BACKUP_EVERY", value_name = "SPAN")]
    backup_every: Option<String>,
    /// How many of them to keep [default: 7]
    #[arg(long, env = "CTXSTORE_BACKUP_KEEP", value_name = "COUNT")]
    backup_keep: Option<NonZeroUsize>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct BackupSection {
    folder: Option<PathBuf>,
    every: Option<String>,
    keep: Option<NonZeroUsize>,
}

impl BackupFlags {
    pub fn schedule(&self, file: &ConfigFile) -> anyhow::Result<Option<BackupSchedule>> {
        let every = first(&self.backup_every, &file.backup.every);
        let keep = self.backup_keep.or(file.backup.keep);
        let folder =
            self.backup_folder.clone().or_else(|| Some(file.folder.join(file.backup.folder.as_ref()?)));
        let Some(folder) = folder else {
            ensure!(
                every.is_none() && keep.is_none(),
                "scheduled backups need a folder: give --backup-folder, or `folder` under [backup]"
            );
            return Ok(None);
        };
        let name = origin(&self.backup_every, "--backup-every", "backup.every");
        let every =
            values::span(every.as_deref().unwrap_or("1d")).map_err(|error| anyhow!("{name}: {error}"))?;
        ensure!(every >= Duration::from_secs(1), "{name} must be at least a second");
        Ok(Some(BackupSchedule { folder, every, keep: keep.unwrap_or(DEFAULT_KEEP) }))
    }
}
