//! SQLite on the calling thread, for the writer. sqlx runs each statement on a thread of its own,
//! and those hand-overs would cost a third of a small commit.

use std::path::Path;

use parking_lot::Mutex;
use rusqlite::types::{ToSqlOutput, Value, ValueRef};
use rusqlite::{OpenFlags, ToSql, params_from_iter};

use super::Result;
use super::sql::{Cell, Row};
use super::sqlite::{BUSY_TIME_LIMIT, WRITER_PRAGMAS, with_values};

/// Each size is a statement to prepare and keep.
const ROW_COUNTS: [usize; 3] = [64, 8, 1];

/// The mutex only makes it `Sync`.
pub(super) struct BlockingSqlite(Mutex<rusqlite::Connection>);

impl BlockingSqlite {
    pub fn open(path: &Path) -> Result<Self> {
        let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
        let link = rusqlite::Connection::open_with_flags(path, flags)?;
        link.busy_timeout(BUSY_TIME_LIMIT)?;
        link.set_prepared_statement_cache_capacity(96);
        for (name, value) in WRITER_PRAGMAS {
            link.execute_batch(&format!("PRAGMA {name} = {value}"))?;
        }
        Ok(Self(Mutex::new(link)))
    }

    /// Runs statements that `;` separates. They take the cells in turn.
    pub fn fetch(&mut self, text: &str, cells: &[Cell]) -> Result<Vec<Row>> {
        let link = self.0.get_mut();
        let mut cells = cells.iter();
        let mut found = Vec::new();
        for text in text.split(';') {
            let mut statement = link.prepare_cached(text)?;
            let values = params_from_iter(cells.by_ref().take(statement.parameter_count()));
            let mut rows = statement.query(values)?;
            while let Some(row) = rows.next()? {
                let columns = (0..row.as_ref().column_count()).map(|column| row.get::<_, Value>(column));
                found.push(Row::BlockingSqlite(columns.collect::<rusqlite::Result<_>>()?));
            }
        }
        Ok(found)
    }

    pub fn with_rows<const N: usize>(&mut self, template: &str, mut rows: &[[Cell; N]]) -> Result<Vec<Row>> {
        let mut found = Vec::new();
        for count in ROW_COUNTS {
            let (whole, rest) = rows.split_at(rows.len() - rows.len() % count);
            if !whole.is_empty() {
                let text = with_values(template, N, count);
                for some in whole.chunks(count) {
                    found.append(&mut self.fetch(&text, some.as_flattened())?);
                }
            }
            rows = rest;
        }
        Ok(found)
    }
}

impl ToSql for Cell {
    fn to_sql(&self) -> rusqlite::Result<ToSqlOutput<'_>> {
        match self {
            Self::Int(int) => int.to_sql(),
            Self::Text(text) => text.to_sql(),
            Self::Bytes(bytes) => {
                Ok(ToSqlOutput::Borrowed(bytes.as_deref().map_or(ValueRef::Null, ValueRef::Blob)))
            }
            Self::Ints(ints) => Ok(serde_json::Value::from(ints.as_slice()).to_string().into()),
        }
    }
}
