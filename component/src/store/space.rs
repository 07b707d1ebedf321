//! How much room a SQLite file has left on its disk. The disk of a Postgres cannot be seen from here.

use std::path::{Path, PathBuf};

use indicatif::HumanBytes;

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

/// All in bytes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct DiskSpace {
    total: u64,
    /// What the disk has left once SQLite's log has been moved into the main file.
    pub free: u64,
    /// The pages of the file that hold data, and those that do not.
    pub used: u64,
    pub reusable: u64,
    /// The size of the log.
    pub log: u64,
}

impl DiskSpace {
    pub fn reserve(&self, configured: Option<u64>) -> u64 {
        configured.unwrap_or(RESERVE.min(self.total / 8))
    }

    /// What items could still take. Free pages count only while the log has room, since all writes go through it.
    pub fn room(&self) -> u64 {
        if self.free + self.log < SMALL_LOG { self.free } else { self.free + self.reusable }
    }

    pub fn level(&self, reserve: u64) -> DiskLevel {
        match self.room() {
            room if room < reserve => DiskLevel::Full,
            room if room < reserve.saturating_mul(4) => DiskLevel::Low,
            _ => DiskLevel::Ample,
        }
    }

    /// What the operator should know at this level.
    pub fn warning(&self, level: DiskLevel, reserve: u64) -> Option<String> {
        let (room, reserve) = (HumanBytes(self.room()), HumanBytes(reserve));
        let advice = "Delete or purge nodes, or make room on the disk";
        match level {
            DiskLevel::Ample => None,
            DiskLevel::Low => Some(format!(
                "The disk is filling up: {room} are left, and publishes are refused below {reserve}. {advice}."
            )),
            DiskLevel::Full => Some(format!(
                "The disk is full: {room} are left, and publishes are refused below {reserve}. {advice}; \
                 the store then goes on by itself."
            )),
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
    pub async fn disk_space(&mut self) -> Result<Option<DiskSpace>> {
        if self.dialect() != Dialect::Sqlite {
            return Ok(None);
        }
        let select = "SELECT file, page_count * page_size, freelist_count * page_size \
            FROM pragma_database_list, pragma_page_count, pragma_freelist_count, pragma_page_size WHERE name = 'main'";
        let row = self.fetch_one(self.sql(select)).await?;
        let (path, pages, reusable) = (row.text(0)?, row.int(1)?.unsigned_abs(), row.int(2)?.unsigned_abs());
        let size = |suffix| PathBuf::from(format!("{path}{suffix}")).metadata().map_or(0, |file| file.len());
        Ok(free_bytes(path.as_ref()).map(|(free, total)| DiskSpace {
            total,
            free: free.saturating_sub(pages.saturating_sub(size(""))),
            used: pages.saturating_sub(reusable),
            reusable,
            log: size("-wal"),
        }))
    }

    /// A small log leaves the room to deletes, and makes commits slower.
    pub async fn keep_log_small(&mut self, small: bool) -> Result<()> {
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
        Ok(self.disk_space().await?.is_none_or(|space| space.free > space.used + space.reserve(None) / 2))
    }
}
