//! Copies a whole store to another database, and looks at one without changing it.
//!
//! A backup is a SQLite store with one more table, `backup`, that holds a digest of all rows. The tables
//! to copy are read from the migrations, so a new one needs no change here.

use std::fs::{File, TryLockError};
use std::path::Path;

use bytes::Bytes;
use ctxstore_migrations::{FORMAT, POSTGRES, SQLITE};
use ctxstore_schema::Time;
use sha2::{Digest, Sha256};

use super::connection::Mode;
use super::sql::{Cell, Dialect, Row, Sql};
use super::{Connection, DatabaseUrl, Result, StoreError, migrate, postgres, sqlite};
use crate::model::Record;

#[derive(Debug, thiserror::Error)]
pub(crate) enum CopyError {
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error("the file is damaged, cut short or not made by `ctxstore backup` ({0})")]
    BadBackup(String),
    #[error("the database is not empty. Give a new one, or stop the server and move the old one away")]
    NotEmpty,
    #[error("the database holds no store")]
    NoStore,
}

type Copied<T> = std::result::Result<T, CopyError>;

/// Writes one moment of `source` into the empty file at `path`, and returns the number of items.
/// `progress` hears of rows as they are copied.
pub(crate) async fn back_up(source: &DatabaseUrl, path: &Path, progress: impl Fn(u64)) -> Copied<u64> {
    let mut from = Connection::open(source, Mode::Reader).await?;
    let format = migrate::format(&mut from).await?;
    if format == 0 {
        return Err(CopyError::NoStore);
    }
    let mut to = Connection::open(&DatabaseUrl::Sqlite(path.to_owned()), Mode::Writer).await?;
    // The file is thrown away unless it is complete, so it needs no journal, and ends as one file.
    to.script(format!("PRAGMA journal_mode = OFF; BEGIN; {}", SQLITE[..format].concat())).await?;
    from.begin_snapshot().await?;
    let totals = copy_rows(&mut from, &mut to, format, CopyError::Store, progress).await?;
    from.close().await;
    to.script("CREATE TABLE backup (made TEXT NOT NULL, digest TEXT NOT NULL)".to_owned()).await?;
    let seal = to.sql("INSERT INTO backup VALUES (").bind("", Time::now().to_string());
    to.fetch(seal.bind(", ", totals.digest()).push("); COMMIT")).await?;
    to.close().await;
    Ok(totals.items)
}

/// Fills an empty database from a backup in one transaction, and returns the number of items.
pub(crate) async fn restore(path: &Path, target: &DatabaseUrl, progress: impl Fn(u64)) -> Copied<u64> {
    let unreadable = |error| match error {
        StoreError::TooNew { .. } => CopyError::Store(error),
        StoreError::Refused(_) => CopyError::BadBackup("it is another program's database".to_owned()),
        StoreError::Failed(cause) | StoreError::Damaged(cause) => CopyError::BadBackup(cause),
        other => CopyError::BadBackup(other.to_string()),
    };
    let opened = Connection::open(&DatabaseUrl::Sqlite(path.to_owned()), Mode::Reader).await;
    let mut from = opened.map_err(unreadable)?;
    let format = migrate::format(&mut from).await.map_err(unreadable)?;
    let seal = from.fetch_one(from.sql("SELECT digest FROM backup")).await.map_err(unreadable)?;

    let _server_lock = match target {
        DatabaseUrl::Sqlite(path) => Some(sqlite::lock_for_server(path)?),
        DatabaseUrl::Postgres(_) => None,
    };
    // A connection that cannot write looks first, so that a database we refuse stays untouched.
    check_empty(&mut Connection::open(target, Mode::Reader).await?).await?;
    let mut to = Connection::open(target, Mode::Writer).await?;
    to.let_shrink().await?;
    let (begin, migrations) = match to.dialect() {
        Dialect::Sqlite => ("BEGIN IMMEDIATE".to_owned(), SQLITE),
        Dialect::Postgres => {
            (format!("BEGIN; SELECT pg_advisory_xact_lock({}, 0)", postgres::LOCK_SPACE), POSTGRES)
        }
    };
    to.script(begin).await?;
    check_empty(&mut to).await?;
    to.script(migrations[..format].concat()).await?;
    let totals = copy_rows(&mut from, &mut to, format, unreadable, progress).await?;
    if totals.digest() != seal.text(0).map_err(unreadable)? {
        return Err(CopyError::BadBackup("its rows are not those that were written".to_owned()));
    }
    to.script(format!("{} UPDATE head SET format = {FORMAT}; COMMIT", migrations[format..].concat())).await?;
    to.close().await;
    Ok(totals.items)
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

async fn copy_rows(
    from: &mut Connection,
    to: &mut Connection,
    format: usize,
    unreadable: impl Fn(StoreError) -> CopyError,
    progress: impl Fn(u64),
) -> Copied<CopiedRows> {
    let mut totals = CopiedRows::default();
    for table in Table::all(format).await? {
        // Migrations may have put in first rows.
        to.script(format!("DELETE FROM {}", table.name)).await?;
        let mut last = None;
        loop {
            let page = from.fetch(table.page_after(from.sql(""), last)).await.map_err(&unreadable)?;
            let rows = page.into_iter().map(|row| table.cells(&row)).collect::<Result<Vec<_>>>();
            let rows = rows.map_err(&unreadable)?;
            rows.iter().for_each(|row| totals.add(&table.name, row));
            progress(rows.len() as u64);
            last = rows.last().filter(|_| rows.len() == table.page_rows()).cloned();
            if !rows.is_empty() {
                to.fetch(table.insert(to.sql(""), rows)).await?;
            }
            if last.is_none() {
                break;
            }
        }
    }
    if format >= 2 {
        totals.items += to.sealed_item_count().await?;
    }
    Ok(totals)
}

struct Table {
    name: String,
    /// Names and SQLite types, with the primary key's first.
    columns: Vec<(String, String)>,
    key_columns: usize,
}

impl Table {
    /// The tables of a format that are worth keeping. The journal only serves servers that are running.
    async fn all(format: usize) -> Result<Vec<Self>> {
        let mut model = Connection::open(&DatabaseUrl::Sqlite(":memory:".into()), Mode::Writer).await?;
        let listing = "SELECT t.name, c.name, c.type, c.pk FROM sqlite_schema t, pragma_table_info(t.name) c
            WHERE t.type = 'table' AND t.name <> 'journal' ORDER BY t.name, c.pk = 0, c.pk, c.cid";
        let mut tables = Vec::<Self>::new();
        for row in model.script(format!("{} {listing}", SQLITE[..format].concat())).await? {
            let name = row.text(0)?;
            let mut table = tables.pop_if(|table| table.name == name).unwrap_or_else(|| Self {
                name: name.to_owned(),
                columns: Vec::new(),
                key_columns: 0,
            });
            table.columns.push((row.text(1)?.to_owned(), row.text(2)?.to_owned()));
            table.key_columns += usize::from(row.int(3)? > 0);
            tables.push(table);
        }
        model.close().await;
        Ok(tables)
    }

    /// Few enough that the largest rows take little memory.
    fn page_rows(&self) -> usize {
        match self.name.as_str() {
            "chunks" => 16,
            "segment_data" | "summaries" => 8,
            _ if self.columns.iter().all(|(_, kind)| kind == "INTEGER") => 2000,
            _ => 200,
        }
    }

    fn names(&self, count: usize) -> String {
        self.columns.iter().take(count).map(|(name, _)| name.as_str()).collect::<Vec<_>>().join(", ")
    }

    fn page_after(&self, sql: Sql, last: Option<Vec<Cell>>) -> Sql {
        let all = self.names(usize::MAX);
        let key = self.names(self.key_columns);
        // A restored store has no servers yet, and reads rosters anew.
        let wanted = if self.name == "records" {
            "key NOT LIKE 'instance/%' AND key NOT LIKE 'roster/%'"
        } else {
            "TRUE"
        };
        let mut sql = sql.push(&format!("SELECT {all} FROM {} WHERE {wanted}", self.name));
        if key.is_empty() {
            return sql;
        }
        if let Some(last) = last {
            sql = values(sql.push(&format!(" AND ({key}) > ")), last.into_iter().take(self.key_columns));
        }
        sql.push(&format!(" ORDER BY {key} LIMIT {}", self.page_rows()))
    }

    fn cells(&self, row: &Row) -> Result<Vec<Cell>> {
        let cell = |(n, (_, kind)): (usize, &(String, String))| match kind.as_str() {
            "INTEGER" => Ok(Cell::Int(row.int_or_null(n)?)),
            "TEXT" => Ok(Cell::Text(row.text_or_null(n)?.map(str::to_owned))),
            "BLOB" => Ok(Cell::Bytes(row.bytes_or_null(n)?.map(Bytes::copy_from_slice))),
            other => Err(StoreError::Refused(format!("a column of type {other} cannot be copied"))),
        };
        self.columns.iter().enumerate().map(cell).collect()
    }

    fn insert(&self, sql: Sql, rows: Vec<Vec<Cell>>) -> Sql {
        let sql = sql.push(&format!("INSERT INTO {} ({}) VALUES ", self.name, self.names(usize::MAX)));
        rows.into_iter()
            .enumerate()
            .fold(sql, |sql, (n, row)| values(sql.push(if n == 0 { "" } else { "," }), row))
    }
}

/// Appends a row of placeholders.
fn values(sql: Sql, cells: impl IntoIterator<Item = Cell>) -> Sql {
    let add = |mut sql: Sql, (n, cell)| {
        let before = if n == 0 { "(" } else { "," };
        match sql.dialect {
            Dialect::Postgres => sql.bind(before, cell),
            // SQLite looks numbered placeholders up one by one, which is slow for thousands.
            Dialect::Sqlite => {
                sql.cells.push(cell);
                sql.push(before).push("?")
            }
        }
    };
    cells.into_iter().enumerate().fold(sql, add).push(")")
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
        found.may_write =
            !database.script(format!("SELECT 1 WHERE {right} AND NOT pg_is_in_recovery()")).await?.is_empty();
    }
    if found.format > 0 {
        let nodes = database.sql("SELECT count(*) FROM records WHERE key LIKE 'node/%'");
        found.nodes = database.fetch_one(nodes).await?.int(0)?.unsigned_abs();
        let is_alive = |record| matches!(record, Record::Instance(it) if it.is_alive(Time::now()));
        database.each_record("instance/", |record| found.servers += usize::from(is_alive(record))).await?;
    }
    database.close().await;
    Ok(found)
}

/// Whether a server holds the lock of [`sqlite::lock_for_server`].
fn is_locked_by_server(path: &Path) -> bool {
    let mut lock = path.canonicalize().unwrap_or_else(|_| path.to_owned()).into_os_string();
    lock.push(".lock");
    File::open(lock).is_ok_and(|lock| matches!(lock.try_lock_shared(), Err(TryLockError::WouldBlock)))
}
