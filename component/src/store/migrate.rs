//! Finds out the format of a database, and upgrades it. A database that is refused is left untouched.

use ctxstore_migrations::{FORMAT, POSTGRES, SQLITE};

use super::connection::Mode;
use super::sql::Dialect;
use super::{Connection, DatabaseUrl, Result, StoreError, postgres, sqlite};

/// Brings the database to the current format, in one transaction.
pub(super) async fn run(url: &DatabaseUrl) -> Result<()> {
    if let DatabaseUrl::Sqlite(path) = url {
        sqlite::create_if_missing(path)?;
    }
    // A connection that cannot write looks first, so that a database we refuse stays untouched.
    let mut reader = Connection::open(url, Mode::Reader).await?;
    let found = format(&mut reader).await;
    reader.close().await;
    let found = found?;
    if found == FORMAT {
        return Ok(());
    }
    let mut writer = Connection::open(url, Mode::Writer).await?;
    if found == 0 {
        writer.let_shrink().await?;
    }
    let (begin, migrations) = match writer.dialect() {
        Dialect::Sqlite => ("BEGIN IMMEDIATE".to_owned(), SQLITE),
        Dialect::Postgres => (postgres::begin_migration(), POSTGRES),
    };
    writer.script(begin).await?;
    // Another process may have done the work while this one waited for the lock.
    for migration in &migrations[format(&mut writer).await?..] {
        writer.script((*migration).to_owned()).await?;
    }
    writer.script(format!("UPDATE head SET format = {FORMAT}; COMMIT")).await?;
    writer.close().await;
    Ok(())
}

pub(super) async fn tables(connection: &mut Connection) -> Result<Vec<String>> {
    let listing = match connection.dialect() {
        Dialect::Sqlite => "SELECT name FROM sqlite_schema WHERE type = 'table'",
        Dialect::Postgres => "SELECT tablename::text FROM pg_tables WHERE schemaname = current_schema()",
    };
    connection.script(listing.to_owned()).await?.iter().map(|row| Ok(row.text(0)?.to_owned())).collect()
}

/// The database's format; 0 if it is empty.
pub(super) async fn format(connection: &mut Connection) -> Result<usize> {
    let tables = tables(connection).await?;
    if !tables.iter().any(|name| name == "head") {
        return match tables.first() {
            None => Ok(0),
            Some(table) => Err(StoreError::Refused(format!(
                "the database belongs to another program: it has a table {table:?} and none of ours. \
                 Give ctxstore an empty database or schema"
            ))),
        };
    }
    let found = connection.fetch_one(connection.sql("SELECT format FROM head")).await?.int(0)?;
    usize::try_from(found).ok().filter(|&format| format <= FORMAT).ok_or(StoreError::TooNew { found })
}
