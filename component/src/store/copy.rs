//! Copies a whole store to another database, and looks at one without changing it.
//!
//! A backup is a SQLite store with one more table, `backup`, that holds a digest of all rows.

use std::fs::{File, TryLockError};
use std::path::Path;

use ctxstore_migrations::{FORMAT, POSTGRES, SQLITE};
use ctxstore_schema::Time;
use sha2::{Digest, Sha256};

use super::connection::Mode;
use super::sql::{Cell, Dialect};
use super::tables::Table;
use super::{
    Connection, DatabaseUrl, DiskLimits, DiskSpace, LeaderRole, Result, StoreError, integrity, migrate,
    place, postgres, sqlite,
};
use crate::model::Record;

#[derive(Debug, thiserror::Error)]
pub(crate) enum CopyError {
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error("the file is damaged, cut short or not made by `ctxstore backup` ({0})")]
    BadBackup(String),
    #[error(
        "it is damaged ({0}). `ctxstore backup --salvage` saves all that is readable, and lists the rest"
    )]
    BadSource(String),
    #[error("the database is not empty. Give a new one, or stop the server and move the old one away")]
    NotEmpty,
    #[error("the database holds no store")]
    NoStore,
}

pub(super) type Copied<T> = std::result::Result<T, CopyError>;

/// Writes one moment of `source` into the empty file at `path`, and returns the number of items.
/// `progress` hears of rows as they are copied.
pub(crate) async fn back_up(source: &DatabaseUrl, path: &Path, progress: impl Fn(u64)) -> Copied<u64> {
    let mut from = Connection::open(source, Mode::Reader).await?;
    let format = migrate::format(&mut from).await?;
    if format == 0 {
        return Err(CopyError::NoStore);
    }
    let mut to = begin_backup(path, format).await?;
    from.begin_snapshot().await?;
    let unreadable = |error: StoreError| match error.is_damage() {
        true => CopyError::BadSource(error.to_string()),
        false => error.into(),
    };
    let totals = copy_rows(&mut from, Some(&mut to), format, Check::Rows, unreadable, progress).await?;
    from.close().await;
    finish_backup(to, &totals).await?;
    Ok(totals.items)
}

pub(super) async fn begin_backup(path: &Path, format: usize) -> Result<Connection> {
    let mut to = Connection::open(&DatabaseUrl::Sqlite(path.to_owned()), Mode::Writer).await?;
    // The file is thrown away unless it is complete, so it needs no journal, and ends as one file.
    to.script(format!("PRAGMA journal_mode = OFF; BEGIN; {}", SQLITE[..format].concat())).await?;
    to.transaction_began = Some(std::time::Instant::now());
    Ok(to)
}

async fn finish_backup(mut to: Connection, totals: &CopiedRows) -> Result<()> {
    to.script("CREATE TABLE backup (made TEXT NOT NULL, digest TEXT NOT NULL)".to_owned()).await?;
    let seal = to.sql("INSERT INTO backup VALUES (").bind("", Time::now().to_string());
    to.fetch(seal.bind(", ", totals.digest()).push("); COMMIT")).await?;
    to.close().await;
    Ok(())
}

/// Ends a backup of the current format that was filled in another way, and returns the number of items.
pub(super) async fn finish_as_it_is(mut backup: Connection) -> Copied<u64> {
    let totals = copy_rows(&mut backup, None, FORMAT, Check::Nothing, CopyError::Store, |_| {}).await?;
    finish_backup(backup, &totals).await?;
    Ok(totals.items)
}

fn unreadable(error: StoreError) -> CopyError {
    match error {
        StoreError::TooNew { .. } => CopyError::Store(error),
        StoreError::Refused(_) => CopyError::BadBackup("it is another program's database".to_owned()),
        StoreError::Failed(cause) | StoreError::Damaged(cause) => CopyError::BadBackup(cause),
        other => CopyError::BadBackup(other.to_string()),
    }
}

/// A backup that is open for reading.
struct BackupFile {
    rows: Connection,
    format: usize,
    digest: String,
}

impl BackupFile {
    async fn open(path: &Path) -> Result<Self> {
        let mut rows = Connection::open(&DatabaseUrl::Sqlite(path.to_owned()), Mode::Reader).await?;
        let format = migrate::format(&mut rows).await?;
        let digest = rows.fetch_one(rows.sql("SELECT digest FROM backup")).await?.text(0)?.to_owned();
        Ok(Self { rows, format, digest })
    }

    /// Reads it all, into `to` if there is one, and returns the number of items.
    async fn read(mut self, to: Option<&mut Connection>, progress: impl Fn(u64)) -> Copied<u64> {
        let totals = copy_rows(&mut self.rows, to, self.format, Check::Nothing, unreadable, progress).await?;
        self.rows.close().await;
        if totals.digest() != self.digest {
            return Err(CopyError::BadBackup("its rows are not those that were written".to_owned()));
        }
        Ok(totals.items)
    }
}

/// Reads a backup as `restore` would, and returns the number of items.
pub(crate) async fn verify(path: &Path) -> Copied<u64> {
    BackupFile::open(path).await.map_err(unreadable)?.read(None, |_| {}).await
}

/// Fills an empty database from a backup in one transaction, and returns the number of items.
pub(crate) async fn restore(path: &Path, target: &DatabaseUrl, progress: impl Fn(u64)) -> Copied<u64> {
    let backup = BackupFile::open(path).await.map_err(unreadable)?;
    let format = backup.format;
    let server_lock = match target {
        DatabaseUrl::Sqlite(path) => Some(sqlite::lock_for_server(path)?),
        DatabaseUrl::Postgres(_) => None,
    };
    // A connection that cannot write looks first, so that a database we refuse stays untouched.
    check_empty(&mut Connection::open(target, Mode::Reader).await?).await?;
    let mut to = Connection::open(target, Mode::Writer).await?;
    to.let_shrink().await?;
    let (begin, migrations) = match to.dialect() {
        Dialect::Sqlite => ("BEGIN IMMEDIATE".to_owned(), SQLITE),
        Dialect::Postgres => (postgres::begin_migration(), POSTGRES),
    };
    to.script(begin).await?;
    check_empty(&mut to).await?;
    to.script(migrations[..format].concat()).await?;
    let items = backup.read(Some(&mut to), progress).await?;
    to.script(format!("{} UPDATE head SET format = {FORMAT}", migrations[format..].concat())).await?;
    to.note_restore().await?;
    place::forget(&mut to, server_lock.as_ref()).await?;
    to.script("COMMIT".to_owned()).await?;
    to.close().await;
    #[cfg(unix)]
    if let DatabaseUrl::Sqlite(path) = target {
        hand_to_owner_of_folder(path);
    }
    Ok(items)
}

/// What root restores into the folder of a service must be that service's. Nobody else may give files away.
#[cfg(unix)]
fn hand_to_owner_of_folder(path: &Path) {
    use std::os::unix::fs::{MetadataExt, lchown};

    let Ok(file) = path.canonicalize() else { return };
    let Some(folder) =
        file.parent().and_then(|folder| folder.metadata().ok()).filter(|folder| folder.uid() != 0)
    else {
        return;
    };
    for suffix in ["", ".lock"] {
        let _ = lchown(
            [file.as_os_str(), suffix.as_ref()].join("".as_ref()),
            Some(folder.uid()),
            Some(folder.gid()),
        );
    }
}

async fn check_empty(database: &mut Connection) -> Copied<()> {
    if migrate::format(database).await? == 0 { Ok(()) } else { Err(CopyError::NotEmpty) }
}

#[derive(Default)]
struct CopiedRows {
    items: u64,
    /// The sum of the rows' hashes, which does not depend on how a database orders them.
    sum: u128,
}

impl CopiedRows {
    /// Part of the backup format.
    fn add(&mut self, table: &str, row: &[Cell]) {
        let mut hash = Sha256::new_with_prefix(table);
        for cell in row {
            let (length, bytes) = match cell {
                Cell::Int(Some(int)) => (8, &int.to_be_bytes()[..]),
                Cell::Text(Some(text)) => (text.len() as u64, text.as_bytes()),
                Cell::Bytes(Some(bytes)) => (bytes.len() as u64, &bytes[..]),
                _ => (u64::MAX, &[][..]),
            };
            hash.update(length.to_be_bytes());
            hash.update(bytes);
        }
        let number =
            hash.finalize().iter().take(16).fold(0, |number, &byte| (number << 8) | u128::from(byte));
        self.sum = self.sum.wrapping_add(number);
        self.items += u64::from(table == "items");
    }

    fn digest(&self) -> String {
        format!("{:032x}", self.sum)
    }
}

#[derive(PartialEq)]
enum Check {
    /// Each row must match its checksum.
    Rows,
    Nothing,
}

/// Without `to`, it only adds the rows up.
async fn copy_rows(
    from: &mut Connection,
    mut to: Option<&mut Connection>,
    format: usize,
    check: Check,
    unreadable: impl Fn(StoreError) -> CopyError,
    progress: impl Fn(u64),
) -> Copied<CopiedRows> {
    let mut totals = CopiedRows::default();
    for table in Table::all(format).await? {
        if let Some(to) = &mut to {
            // Migrations may have put in first rows.
            to.script(format!("DELETE FROM {}", table.name)).await?;
        }
        let mut last: Option<Vec<Cell>> = None;
        loop {
            let rows = table.page_after(from, last.as_deref()).await.map_err(&unreadable)?;
            last = rows.last().cloned();
            if rows.is_empty() {
                break;
            }
            for row in &rows {
                totals.add(&table.name, row);
                if check == Check::Rows
                    && let Some(flaw) = integrity::flaw_of(&table.named(row))
                {
                    return Err(CopyError::BadSource(flaw.describe(from).await));
                }
            }
            progress(rows.len() as u64);
            if let Some(to) = &mut to {
                to.fetch(table.insert(to.sql(""), rows)).await?;
            }
        }
    }
    if format >= 2 {
        totals.items += from.sealed_item_count().await.map_err(&unreadable)?;
    }
    Ok(totals)
}

/// What a database holds.
#[derive(Default)]
pub(crate) struct Inspection {
    /// 0 if it holds no store.
    pub format: usize,
    pub nodes: u64,
    /// How many servers run on it.
    pub servers: usize,
    /// Whether Postgres lets this user write.
    pub may_write: bool,
}

/// Looks at a database without creating, migrating or writing to it.
pub(crate) async fn inspect(url: &DatabaseUrl) -> Result<Inspection> {
    let mut found = Inspection::default();
    if let DatabaseUrl::Sqlite(path) = url {
        if matches!(path.try_exists(), Ok(false)) {
            return Ok(found);
        }
        found.servers = usize::from(is_locked_by_server(path));
    }
    let mut database = Connection::open(url, Mode::Reader).await?;
    found.format = migrate::format(&mut database).await?;
    if database.dialect() == Dialect::Postgres {
        let right = match found.format {
            0 => "has_schema_privilege(current_schema(), 'CREATE')",
            _ => "has_table_privilege('head', 'UPDATE')",
        };
        const WRITABLE: &str =
            "(SELECT reset_val FROM pg_settings WHERE name = 'default_transaction_read_only') = 'off'";
        found.may_write = !database
            .script(format!("SELECT 1 WHERE {right} AND NOT pg_is_in_recovery() AND {WRITABLE}"))
            .await?
            .is_empty();
    }
    if found.format > 0 {
        let nodes = database.sql("SELECT count(*) FROM records WHERE key LIKE 'node/%'");
        found.nodes = database.fetch_one(nodes).await?.int(0)?.unsigned_abs();
        // Format 1 has no other columns.
        let instances = database.sql("SELECT value FROM records WHERE key LIKE 'instance/%'");
        for row in database.fetch(instances).await? {
            let record = serde_json::from_str(row.text(0)?)?;
            found.servers += usize::from(matches!(record, Record::Instance(it) if it.is_alive(Time::now())));
        }
    }
    database.close().await;
    Ok(found)
}

/// The room that a database has left, if that can be seen.
pub(crate) async fn space(url: &DatabaseUrl, limits: DiskLimits) -> Result<Option<DiskSpace>> {
    let mut database = Connection::open(url, Mode::Reader).await?;
    let space = database.disk_space(limits).await?;
    database.close().await;
    Ok(space)
}

/// Those of the roles that no instance on a Postgres holds.
pub(crate) async fn vacant_roles(url: &DatabaseUrl, roles: &[LeaderRole]) -> Result<Vec<LeaderRole>> {
    Connection::open(url, Mode::Reader).await?.vacant_roles(roles).await
}

/// Whether a server holds the lock of [`sqlite::lock_for_server`].
fn is_locked_by_server(path: &Path) -> bool {
    let mut lock = path.canonicalize().unwrap_or_else(|_| path.to_owned()).into_os_string();
    lock.push(".lock");
    File::open(lock).is_ok_and(|lock| matches!(lock.try_lock_shared(), Err(TryLockError::WouldBlock)))
}
