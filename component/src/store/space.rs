//! How much room the database has left, on its disk or under its size limit. `postgres_space` measures a Postgres.

use std::path::{Path, PathBuf};

use indicatif::HumanBytes;

use super::scrub::MAX_REWRITTEN_BYTES;
use super::sql::Dialect;
use super::sqlite::WRITER_PRAGMAS;
use super::{Connection, Result};

/// The default reserve, unless that is more than an eighth of the disk.
const RESERVE: u64 = 256 << 20;
const SMALL_LOG: u64 = 1 << 20;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum DiskLevel {
    #[default]
    Ample,
    /// Less than four times the reserve is left.
    Low,
    /// Only the reserve is left.
    Full,
}

/// What the operator has set, in bytes.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct DiskLimits {
    pub reserve: Option<u64>,
    pub database_size: Option<u64>,
}

/// All in bytes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct DiskSpace {
    pub reserve: u64,
    /// Whether it is the room under `database_size`, because the disk has more or cannot be seen.
    is_limit: bool,
    /// What is left once SQLite's log has been moved into the main file, or that of Postgres has grown to its size.
    pub free: u64,
    /// The pages of the database that hold data, and those that do not.
    pub used: u64,
    pub reusable: u64,
    /// The size of SQLite's log.
    pub log: u64,
}

impl DiskSpace {
    /// For a database of `size` bytes, on a disk with so many free bytes of so many in all, if that is known.
    pub(super) fn of(size: u64, disk: Option<(u64, u64)>, limits: DiskLimits) -> Option<Self> {
        let space = |(free, total): (u64, u64), is_limit| {
            let reserve = limits.reserve.unwrap_or(RESERVE.min(total / 8));
            Self { reserve, is_limit, free, used: size, reusable: 0, log: 0 }
        };
        let under_limit = limits.database_size.map(|most| space((most.saturating_sub(size), most), true));
        let both = disk.map(|disk| space(disk, false)).into_iter().chain(under_limit);
        both.min_by_key(|space| i128::from(space.free) - i128::from(space.reserve))
    }

    /// What items could still take. Free pages count only while the log has room, since all writes go through it.
    pub fn room(&self) -> u64 {
        if !self.is_limit && self.free + self.log < SMALL_LOG { self.free } else { self.free + self.reusable }
    }

    pub fn level(&self, reserve: u64) -> DiskLevel {
        match self.room() {
            room if room < reserve => DiskLevel::Full,
            room if room < reserve.saturating_mul(4) => DiskLevel::Low,
            _ => DiskLevel::Ample,
        }
    }

    /// What the operator should know at this level.
    pub fn warning(&self, level: DiskLevel) -> Option<String> {
        let (room, reserve) = (HumanBytes(self.room()), HumanBytes(self.reserve));
        let (place, advice) = match self.is_limit {
            true => (" under limits.database_size", "Delete or purge nodes, or raise the limit"),
            false => ("", "Delete or purge nodes, or make room on the disk"),
        };
        let figures = format!("{room} are left{place}, and publishes are refused below {reserve}");
        match level {
            DiskLevel::Ample => None,
            DiskLevel::Low => Some(format!("The disk is filling up: {figures}. {advice}.")),
            DiskLevel::Full => {
                Some(format!("The disk is full: {figures}. {advice}; the store then goes on by itself."))
            }
        }
    }
}

/// The free and the total bytes of the disk that holds a path, if the system tells.
#[cfg(unix)]
pub(crate) fn free_bytes(path: &Path) -> Option<(u64, u64)> {
    let disk = rustix::fs::statvfs(path).ok().filter(|disk| disk.f_blocks > 0)?;
    Some((disk.f_bavail.saturating_mul(disk.f_frsize), disk.f_blocks.saturating_mul(disk.f_frsize)))
}

#[cfg(not(unix))]
pub(crate) fn free_bytes(_: &Path) -> Option<(u64, u64)> {
    None
}

impl Connection {
    /// `None` if the disk cannot be seen, and the size has no limit.
    pub async fn disk_space(&mut self, limits: DiskLimits) -> Result<Option<DiskSpace>> {
        if self.dialect() == Dialect::Postgres {
            return self.space_of_postgres(limits).await;
        }
        let select = "SELECT file, page_count * page_size, freelist_count * page_size \
            FROM pragma_database_list, pragma_page_count, pragma_freelist_count, pragma_page_size WHERE name = 'main'";
        let row = self.fetch_one(self.sql(select)).await?;
        let (path, pages, reusable) = (row.text(0)?, row.int(1)?.unsigned_abs(), row.int(2)?.unsigned_abs());
        let size = |suffix| PathBuf::from(format!("{path}{suffix}")).metadata().map_or(0, |file| file.len());
        let unmoved = pages.saturating_sub(size(""));
        let disk = free_bytes(path.as_ref()).map(|(free, total)| (free.saturating_sub(unmoved), total));
        Ok(DiskSpace::of(pages, disk, limits).map(|space| DiskSpace {
            used: pages.saturating_sub(reusable),
            reusable,
            log: size("-wal"),
            ..space
        }))
    }

    /// A small log leaves the room to deletes, and makes commits slower.
    pub async fn keep_log_small(&mut self, small: bool) -> Result<()> {
        if self.dialect() == Dialect::Postgres {
            return Ok(());
        }
        for (name, small_value) in
            [("wal_autocheckpoint", SMALL_LOG / 4096), ("journal_size_limit", SMALL_LOG)]
        {
            let usual = WRITER_PRAGMAS.iter().find(|(known, _)| *known == name).filter(|_| !small);
            let value = usual.map_or(small_value.to_string(), |(_, value)| (*value).to_owned());
            self.script(format!("PRAGMA {name} = {value}")).await?;
        }
        Ok(())
    }

    /// Whether the disk has room for a second copy of the data, beside what deletes need.
    pub async fn has_room_for_a_copy(&mut self) -> Result<bool> {
        // Postgres copies one table at a time, and no large one.
        let most =
            if self.dialect() == Dialect::Postgres { MAX_REWRITTEN_BYTES.unsigned_abs() } else { u64::MAX };
        self.has_room_to_copy(most).await
    }

    /// The same, for no more than this much of the data.
    pub(super) async fn has_room_to_copy(&mut self, bytes: u64) -> Result<bool> {
        let space = self.disk_space(DiskLimits::default()).await?;
        Ok(space.is_none_or(|space| space.free > space.used.min(bytes) + space.reserve / 2))
    }
}
