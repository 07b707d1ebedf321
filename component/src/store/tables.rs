//! The tables as rows of cells, for going through a whole store. They are read from the migrations, so a new one
//! needs no change here.

use bytes::Bytes;
use ctxstore_migrations::SQLITE;

use super::connection::Mode;
use super::sql::{Cell, Dialect, Row, Sql};
use super::{Connection, DatabaseUrl, Result, StoreError};

pub(super) struct Table {
    pub name: String,
    /// Names and SQLite types, with the primary key's first.
    columns: Vec<(String, String)>,
    pub key_columns: usize,
}

impl Table {
    /// The tables of a format that are worth keeping. The journal only serves servers that are running.
    pub async fn all(format: usize) -> Result<Vec<Self>> {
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
    pub fn page_rows(&self) -> usize {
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

    /// At most `limit` rows whose keys compare so with that of `row`: `>` and `>=` go upwards, and `<` downwards.
    pub async fn read(
        &self,
        from: &mut Connection,
        bound: Option<(&str, &[Cell])>,
        limit: usize,
    ) -> Result<Vec<Vec<Cell>>> {
        let key = self.names(self.key_columns);
        // A restored store has no servers yet, and reads rosters anew.
        let wanted = if self.name == "records" {
            "key NOT LIKE 'instance/%' AND key NOT LIKE 'roster/%'"
        } else {
            "TRUE"
        };
        let mut sql =
            from.sql(&format!("SELECT {} FROM {} WHERE {wanted}", self.names(usize::MAX), self.name));
        if !key.is_empty() {
            let mut order = key.clone();
            if let Some((comparison, row)) = bound {
                sql = values(
                    sql.push(&format!(" AND ({key}) {comparison} ")),
                    row[..self.key_columns].to_vec(),
                );
                if comparison == "<" {
                    order = format!("{} DESC", key.replace(',', " DESC,"));
                }
            }
            sql = sql.push(&format!(" ORDER BY {order} LIMIT {limit}"));
        }
        from.fetch(sql).await?.iter().map(|row| self.cells(row)).collect()
    }

    /// The rows that follow `last`. Empty at the end.
    pub async fn page_after(&self, from: &mut Connection, last: Option<&[Cell]>) -> Result<Vec<Vec<Cell>>> {
        if last.is_some() && self.key_columns == 0 {
            return Ok(Vec::new());
        }
        self.read(from, last.map(|row| (">", row)), self.page_rows()).await
    }

    /// The least key that a row can have.
    pub fn first_key(&self) -> Vec<Cell> {
        let least = |(_, kind): &(String, String)| if kind == "TEXT" { "".into() } else { i64::MIN.into() };
        self.columns[..self.key_columns].iter().map(least).collect()
    }

    /// A row with its columns' names.
    pub fn named<'a>(&'a self, cells: &'a [Cell]) -> NamedRow<'a> {
        NamedRow { table: self, cells }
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

    pub fn insert(&self, sql: Sql, rows: Vec<Vec<Cell>>) -> Sql {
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

/// A column that the table's format lacks is null.
pub(super) struct NamedRow<'a> {
    pub table: &'a Table,
    cells: &'a [Cell],
}

impl NamedRow<'_> {
    fn cell(&self, column: &str) -> Option<&Cell> {
        self.cells.get(self.table.columns.iter().position(|(name, _)| name == column)?)
    }

    pub fn int(&self, column: &str) -> Option<i64> {
        if let Cell::Int(int) = self.cell(column)? { *int } else { None }
    }

    pub fn text(&self, column: &str) -> Option<&str> {
        if let Cell::Text(text) = self.cell(column)? { text.as_deref() } else { None }
    }

    pub fn bytes(&self, column: &str) -> Option<Bytes> {
        if let Cell::Bytes(bytes) = self.cell(column)? { bytes.clone() } else { None }
    }

    /// Its primary key, for a person.
    pub fn key(&self) -> String {
        let show = |cell: &Cell| match cell {
            Cell::Int(Some(int)) => int.to_string(),
            Cell::Text(Some(text)) => format!("{text:?}"),
            _ => "null".to_owned(),
        };
        self.cells[..self.table.key_columns].iter().map(show).collect::<Vec<_>>().join(", ")
    }
}
