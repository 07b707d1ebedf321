//! Makes backups on a schedule, reads each back, and deletes the oldest.
//!
//! The folder is the only record: a backup gets its name, which holds its time, once it has been verified.

use std::fs::{DirBuilder, File};
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, ensure};
use ctxstore_schema::{Time, span};
use indicatif::HumanBytes;
use tokio::time::sleep;

use super::Service;
use crate::store::{DiskLimits, LeaderRole, copy, free_bytes};

const TICK: Duration = Duration::from_secs(10);
const LONGEST_PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(15 * 60);
const NAME: &str = "ctxstore-%Y%m%dT%H%M%SZ.backup";
const UNFINISHED: &str = ".ctxstore-scheduled-";

#[derive(Clone, Debug)]
pub(crate) struct BackupSchedule {
    pub folder: PathBuf,
    pub every: Duration,
    pub keep: NonZeroUsize,
}

impl BackupSchedule {
    fn files(&self) -> impl Iterator<Item = (String, PathBuf)> {
        let entries = self.folder.read_dir().into_iter().flatten().flatten();
        entries.filter_map(|entry| Some((entry.file_name().into_string().ok()?, entry.path())))
    }

    /// Oldest first.
    fn backups(&self) -> Vec<(Time, PathBuf)> {
        let time_of = |name: &str| {
            let time = jiff::civil::DateTime::strptime(NAME, name)
                .ok()?
                .to_zoned_datetime(jiff::tz::TimeZone::UTC)
                .ok()?;
            Time::try_from_micros(time.timestamp().as_microsecond()).ok()
        };
        let mut backups: Vec<_> =
            self.files().filter_map(|(name, path)| Some((time_of(&name)?, path))).collect();
        backups.sort();
        backups
    }

    /// Of the last backup. One from the future, as a wrong clock leaves it, does not count.
    pub fn age(&self, now: Time) -> Option<Duration> {
        self.backups()
            .into_iter()
            .map(|(time, _)| time)
            .rfind(|time| *time <= now)
            .map(|time| now.since(time))
    }

    /// Whether a backup of this age should have been followed by another long ago.
    pub fn is_overdue(&self, age: Duration) -> bool {
        age > self.every.saturating_mul(2) + 6 * TICK
    }

    pub(super) fn warning(&self, now: Time) -> Option<String> {
        match self.age(now) {
            None => Some("There is no backup yet. If that lasts, the log says why.".to_owned()),
            Some(age) => self
                .is_overdue(age)
                .then(|| format!("The last backup is {} old. The log says why.", span::spell(age))),
        }
    }
}

pub(super) async fn run(service: Service) {
    let Some(schedule) = &service.settings().backups else { return };
    let tick = TICK.min(schedule.every);
    let measure = async {
        loop {
            sleep(tick.min(Duration::from_secs(1))).await;
            let age = schedule.age(Time::now()).map_or(f64::INFINITY, |age| age.as_secs() as f64);
            metrics::gauge!("ctxstore_backup_age_seconds").set(age);
            sleep(tick).await;
        }
    };
    let back_up_when_due = |_| async {
        loop {
            if schedule.age(Time::now()).is_none_or(|age| age >= schedule.every)
                && let Err(error) = back_up(&service, schedule).await
            {
                tracing::error!("the scheduled backup to {} failed: {error:#}", schedule.folder.display());
                metrics::counter!("ctxstore_backup_failures_total").increment(1);
                sleep(schedule.every.min(LONGEST_PAUSE_AFTER_FAILURE)).await;
            }
            sleep(tick).await;
        }
    };
    tokio::join!(measure, service.as_leader(LeaderRole::Backups, back_up_when_due));
}

async fn back_up(service: &Service, schedule: &BackupSchedule) -> anyhow::Result<()> {
    let mut folder = DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut folder, 0o700);
    folder.recursive(true).create(&schedule.folder).context("cannot create the folder")?;
    // A crash leaves its unfinished file behind.
    for (_, path) in schedule.files().filter(|(name, _)| name.starts_with(UNFINISHED)) {
        let _ = std::fs::remove_file(path);
    }
    check_room(service, schedule).await?;

    let name = jiff::Timestamp::from_microsecond(Time::now().micros())?.strftime(NAME).to_string();
    let path = schedule.folder.join(name);
    let file = tempfile::Builder::new().prefix(UNFINISHED).tempfile_in(&schedule.folder)?;
    copy::back_up(service.store().url(), file.path(), |_| {}).await?;
    let written = file.as_file().try_clone()?;
    tokio::task::spawn_blocking(move || written.sync_all()).await??;
    let items = copy::verify(file.path()).await?;
    file.persist(&path)?;
    // Makes the new name durable before an old one goes, on the systems that can.
    let _ = File::open(&schedule.folder).and_then(|folder| folder.sync_all());
    tracing::info!("backed up {} to {}", super::words::count(items as usize, "item"), path.display());

    let others = schedule.backups().into_iter().rev().filter(|(_, other)| *other != path);
    for (_, old) in others.skip(schedule.keep.get() - 1) {
        std::fs::remove_file(&old).with_context(|| format!("cannot delete {}", old.display()))?;
    }
    Ok(())
}

/// The folder may be on the database's disk, which a backup must not fill.
async fn check_room(service: &Service, schedule: &BackupSchedule) -> anyhow::Result<()> {
    let Some((free, _)) = free_bytes(&schedule.folder) else { return Ok(()) };
    let limits = DiskLimits { database_size: None, ..service.settings().limits.of_disk() };
    let last =
        || schedule.backups().last().and_then(|(_, last)| last.metadata().ok()).map_or(0, |last| last.len());
    let needed = match service.store().reader().await?.disk_space(limits).await? {
        // The size of a Postgres says little about that of its backup.
        Some(space) if service.store().is_shared() => last().saturating_add(space.reserve),
        Some(space) => space.used.saturating_add(space.reserve),
        None => last(),
    };
    ensure!(free >= needed, "it needs {} free there, and has {}", HumanBytes(needed), HumanBytes(free));
    Ok(())
}
