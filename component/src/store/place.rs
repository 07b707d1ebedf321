//! Notices a database that was copied back by hand, so that it skips ahead as after `ctxstore restore`.
//!
//! `head.place` holds a mark of something that no copy takes along. For SQLite that is the time at which the lock
//! file last changed, which a server renews when it starts and stops. For Postgres it is the cluster, its timeline
//! and the file of the table. A false alarm, as after moving the folder, refuses no cursor that was given out.

use std::fs::File;
use std::io::{self, Read};
#[cfg(unix)]
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::SystemTime;

use super::connection::Mode;
use super::sql::Cell;
use super::{Connection, DatabaseUrl, Result, StoreError, migrate};

/// Call it when a server starts. `lock` is that of a SQLite file.
pub(super) async fn arrive(url: &DatabaseUrl, lock: Option<&File>) -> Result<()> {
    let mut database = Connection::open(url, Mode::Writer).await?;
    let found = match lock {
        Some(lock) => mark_of(lock).map_err(about_lock)?,
        None => Some(database.mark_of_postgres().await?),
    };
    database.begin().await?;
    let row = database.fetch_one(database.sql("SELECT place FROM head")).await?;
    let marked = row.text_or_null(0)?.map(str::to_owned);
    let is_backup =
        lock.is_some() && migrate::tables(&mut database).await?.iter().any(|name| name == "backup");
    // A Postgres without a mark is new, upgraded or just restored.
    let is_copy = is_backup || (marked != found && (lock.is_some() || marked.is_some()));
    if is_copy {
        if is_backup {
            database.script("DROP TABLE backup".to_owned()).await?;
        }
        database.note_restore().await?;
        database.script("COMMIT".to_owned()).await?;
        tracing::info!("the database was copied or moved here; any cursor from after that copy is refused");
        database.begin().await?;
    }
    let mark = match lock {
        Some(lock) => renew(lock).ok().flatten(),
        None => found,
    };
    // A full disk must not keep the store from starting. The next start then takes it for a copy.
    match database.commit_mark(mark).await {
        Ok(()) | Err(StoreError::DiskFull) => database.close().await,
        Err(error) => return Err(error),
    }
    Ok(())
}

/// Call it when the server on a SQLite file stops, so that a copy from while it ran has an old mark.
pub(super) async fn leave(url: &DatabaseUrl, lock: &File) -> Result<()> {
    let mut database = Connection::open(url, Mode::Writer).await?;
    database.begin().await?;
    database.commit_mark(renew(lock).map_err(about_lock)?).await?;
    database.close().await;
    Ok(())
}

/// Leaves a database that has just skipped ahead, and its lock file, without a mark.
pub(super) async fn forget(database: &mut Connection, lock: Option<&File>) -> Result<()> {
    lock.map_or(Ok(()), |lock| lock.set_len(0)).map_err(about_lock)?;
    database.script("UPDATE head SET place = NULL".to_owned()).await.map(drop)
}

/// Refuses a backup that was copied over a store whose log is still there. SQLite would mix the two.
/// Call it before any connection is open: closing the file drops the locks that SQLite holds in this process.
pub(super) fn check_log_is_own(path: &Path) -> Result<()> {
    let mut log = path.canonicalize().unwrap_or_else(|_| path.to_owned()).into_os_string();
    log.push("-wal");
    if !std::fs::metadata(&log).is_ok_and(|log| log.len() > 0) {
        return Ok(());
    }
    let mut header = [0; 20];
    // This byte is 2 in a file that has a log.
    if File::open(path).and_then(|mut file| file.read_exact(&mut header)).is_ok() && header[18] == 1 {
        return Err(StoreError::Refused(format!(
            "{} is left from the database that this file replaced. Move it away; it may hold that one's last commits",
            log.display()
        )));
    }
    Ok(())
}

fn about_lock(error: io::Error) -> StoreError {
    StoreError::Refused(format!("cannot use the database's lock file: {error}"))
}

/// `None` until a server has marked it.
fn mark_of(lock: &File) -> io::Result<Option<String>> {
    let file = lock.metadata()?;
    // Unlike the time of modification, no program can set this one.
    #[cfg(unix)]
    let changed = (file.ctime(), file.ctime_nsec());
    #[cfg(not(unix))]
    let changed = file.modified()?;
    Ok((file.len() > 0).then(|| format!("{changed:?}")))
}

fn renew(lock: &File) -> io::Result<Option<String>> {
    // Growing it so takes no room on the disk.
    lock.set_len(1)?;
    lock.set_modified(SystemTime::now())?;
    lock.sync_all()?;
    mark_of(lock)
}

impl Connection {
    /// A dump that is loaded gets new files, and a base backup that is recovered gets a new timeline.
    async fn mark_of_postgres(&mut self) -> Result<String> {
        let mut mark = String::new();
        for part in [
            "pg_relation_filenode('head')",
            "(pg_control_system()).system_identifier",
            "left(pg_walfile_name('0/1'), 8)",
        ] {
            match self.fetch_one(self.sql(&format!("SELECT {part} || '/'"))).await {
                // A hosted Postgres may withhold some.
                Err(StoreError::Failed(_)) => {}
                row => mark.push_str(row?.text(0)?),
            }
        }
        Ok(mark)
    }

    async fn commit_mark(&mut self, mark: Option<String>) -> Result<()> {
        self.fetch(self.sql("UPDATE head SET ").bind("place = ", Cell::Text(mark))).await?;
        self.script("COMMIT".to_owned()).await.map(drop)
    }
}
