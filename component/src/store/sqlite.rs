//! What is particular to SQLite: the file, its permissions and lock, and its pragmas.

use std::fs::{DirBuilder, File, OpenOptions, TryLockError};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

use ctxstore_schema::Time;
use sqlx::query::Query;
use sqlx::sqlite::{SqliteArguments, SqliteConnectOptions};
use sqlx::{AssertSqlSafe, ConnectOptions, Sqlite, SqliteConnection};

use super::connection::Mode;
use super::sql::{Cell, Row};
use super::{Result, StoreError};

pub(super) const BUSY_TIME_LIMIT: Duration = Duration::from_secs(30);

pub(super) const WRITER_PRAGMAS: [(&str, &str); 8] = [
    ("journal_mode", "WAL"),
    ("synchronous", "FULL"),
    ("fullfsync", "ON"),
    ("secure_delete", "FAST"),
    ("temp_store", "MEMORY"),
    ("cache_size", "-16000"),
    ("wal_autocheckpoint", "8000"),
    ("journal_size_limit", "67108864"),
];

/// Opens a file that only its owner can read, making it and its folders if they are missing.
/// SQLite gives its log files the permissions of the main one.
fn create_private(path: &Path) -> Result<File> {
    let mut folders = DirBuilder::new();
    let mut file = OpenOptions::new();
    #[cfg(unix)]
    {
        use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
        folders.mode(0o700);
        file.mode(0o600);
    }
    let opened = folders
        .recursive(true)
        .create(path.parent().unwrap_or(Path::new("")))
        .and_then(|()| file.append(true).create(true).open(path));
    opened
        .map_err(|error| StoreError::Refused(format!("cannot open {} for writing: {error}", path.display())))
}

/// Makes an empty database file. An existing one is left alone: closing any descriptor of it
/// would drop the locks that SQLite holds in this process.
pub(super) fn create_if_missing(path: &Path) -> Result<()> {
    if path.exists() { Ok(()) } else { create_private(path).map(drop) }
}

/// Takes the lock that keeps a second server off the file. The system frees it when the process ends.
pub(super) fn lock_for_server(path: &Path) -> Result<File> {
    create_if_missing(path)?;
    let mut lock_path = path.canonicalize().unwrap_or_else(|_| path.to_owned()).into_os_string();
    lock_path.push(".lock");
    let lock = create_private(Path::new(&lock_path))?;
    match lock.try_lock() {
        Ok(()) => Ok(lock),
        Err(TryLockError::WouldBlock) => Err(StoreError::Refused(format!(
            "another ctxstore server is already using {}. Stop it, choose another --database, \
             or use Postgres to run several",
            path.display()
        ))),
        Err(TryLockError::Error(error)) => {
            Err(StoreError::Refused(format!("cannot lock {}: {error}", lock_path.display())))
        }
    }
}

pub(super) async fn connect(path: &Path, mode: Mode, deadline: Arc<AtomicI64>) -> Result<SqliteConnection> {
    let options = SqliteConnectOptions::new()
        .filename(path)
        .busy_timeout(BUSY_TIME_LIMIT)
        .row_buffer_size(512)
        .disable_statement_logging();
    let options = match mode {
        Mode::Reader => options.read_only(true).statement_cache_capacity(64),
        Mode::Writer => WRITER_PRAGMAS
            .into_iter()
            .fold(options.statement_cache_capacity(160), |options, (name, value)| {
                options.pragma(name, value)
            }),
    };
    let mut link = options.connect().await?;
    if mode == Mode::Reader {
        let in_time = move || Time::now().micros() < deadline.load(Ordering::Relaxed);
        link.lock_handle().await?.set_progress_handler(20_000, in_time);
    }
    Ok(link)
}

pub(super) fn query(
    text: String,
    cells: impl IntoIterator<Item = Cell>,
) -> Query<'static, Sqlite, SqliteArguments> {
    cells.into_iter().fold(sqlx::query(AssertSqlSafe(text)), |query, cell| match cell {
        Cell::Int(int) => query.bind(int),
        Cell::Text(text) => query.bind(text),
        Cell::Bytes(bytes) => query.bind(bytes.map(Vec::from)),
        Cell::Ints(ints) => query.bind(serde_json::Value::from(ints).to_string()),
    })
}

/// The statement with placeholders for `count` rows in place of `{rows}`. Rows left unbound are filtered out.
pub(super) fn with_values(template: &str, columns: usize, count: usize) -> String {
    let values = vec![format!("({})", vec!["?"; columns].join(",")); count].join(",");
    // A failure ends the whole transaction anyway. Told so, SQLite keeps no journal to undo the statement by.
    let template = template.replace("INSERT INTO", "INSERT OR FAIL INTO");
    template.replace("{rows}", &format!("SELECT * FROM (VALUES {values}) WHERE column1 IS NOT NULL"))
}

pub(super) async fn with_rows<const N: usize>(
    link: &mut SqliteConnection,
    template: &str,
    rows: Vec<[Cell; N]>,
) -> sqlx::Result<Vec<Row>> {
    let mut rows = rows.into_iter();
    let mut found = Vec::new();
    while rows.len() > 0 {
        // Each size is a statement to prepare and keep, and each statement a trip to SQLite's thread.
        // So sizes are rounded up.
        let count = rows.len().next_power_of_two().min(256);
        let statement = query(with_values(template, N, count), rows.by_ref().take(count).flatten());
        found.extend(statement.fetch_all(&mut *link).await?.into_iter().map(Row::Sqlite));
    }
    Ok(found)
}
