//! Statements and rows that both databases understand.

use std::fmt::Write;

use bytes::Bytes;
use rusqlite::types::{Value, ValueRef};
use sqlx::Row as _;
use sqlx::postgres::PgRow;
use sqlx::sqlite::SqliteRow;

use super::Result;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Dialect {
    Sqlite,
    Postgres,
}

/// A value bound to a statement.
#[derive(Clone, Debug)]
pub(super) enum Cell {
    Int(Option<i64>),
    Text(Option<String>),
    Bytes(Option<Bytes>),
    /// For [`Sql::any_of`].
    Ints(Vec<i64>),
}

impl From<i64> for Cell {
    fn from(int: i64) -> Self {
        Self::Int(Some(int))
    }
}

impl From<String> for Cell {
    fn from(text: String) -> Self {
        Self::Text(Some(text))
    }
}

impl From<&str> for Cell {
    fn from(text: &str) -> Self {
        text.to_owned().into()
    }
}

/// A statement. Users' values enter it only as bound cells.
#[derive(Clone, Debug)]
pub(super) struct Sql {
    pub dialect: Dialect,
    pub text: String,
    pub cells: Vec<Cell>,
}

impl Sql {
    pub fn push(mut self, text: &str) -> Self {
        self.text.push_str(text);
        self
    }

    /// Appends `text` and then a placeholder for `cell`.
    pub fn bind(mut self, text: &str, cell: impl Into<Cell>) -> Self {
        self.cells.push(cell.into());
        let _ = write!(self.text, "{text}${}", self.cells.len());
        self
    }

    /// Like [`Sql::bind`], if there is a value.
    pub fn bind_some(self, text: &str, cell: Option<impl Into<Cell>>) -> Self {
        match cell {
            Some(cell) => self.bind(text, cell),
            None => self,
        }
    }

    /// Appends `column` and the condition that it is one of `values`, however many they are.
    pub fn any_of(self, column: &str, values: Vec<i64>) -> Self {
        let sql = self.push(column);
        match (sql.dialect, values.as_slice()) {
            (_, &[only]) => sql.bind(" = ", only),
            (Dialect::Sqlite, _) => {
                sql.bind(" IN (SELECT value FROM json_each(", Cell::Ints(values)).push("))")
            }
            (Dialect::Postgres, _) => sql.bind(" = ANY(", Cell::Ints(values)).push(")"),
        }
    }
}

pub(super) enum Row {
    Sqlite(SqliteRow),
    BlockingSqlite(Vec<Value>),
    Postgres(PgRow),
}

macro_rules! getter {
    ($name:ident, $type:ty, $blocking_sqlite:ident) => {
        pub fn $name(&self, column: usize) -> Result<$type> {
            Ok(match self {
                Self::Sqlite(row) => row.try_get_unchecked(column)?,
                Self::BlockingSqlite(row) => {
                    ValueRef::from(&row[column]).$blocking_sqlite().map_err(rusqlite::Error::from)?
                }
                Self::Postgres(row) => row.try_get(column)?,
            })
        }
    };
}

impl Row {
    getter!(int, i64, as_i64);
    getter!(int_or_null, Option<i64>, as_i64_or_null);
    getter!(text, &str, as_str);
    getter!(text_or_null, Option<&str>, as_str_or_null);
    getter!(bytes_or_null, Option<&[u8]>, as_blob_or_null);
}
