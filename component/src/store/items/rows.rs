//! Items as rows of the table `items`, each with its rows in the index `terms`.

use std::collections::HashSet;
use std::ops::RangeInclusive;
use std::sync::Arc;

use bytes::Bytes;
use ctxstore_schema::{ItemId, Time};

use super::search::terms;
use super::{ItemTotals, Order, Range, Selection, name_of};
use crate::model::{Catalog, Entry, ItemRow, NodeId, Pos};
use crate::store::sql::{Cell, Row, Sql};
use crate::store::{Connection, Result, StoreError, checksum};

pub(super) const COLUMNS: &str = "pos, node, seq, id, time, published, expires, first_pos, weight, \
    publisher, content_type, size, blob, meta, content, checksum";

/// Reads rows that begin with [`COLUMNS`].
pub(super) fn entries(rows: &[Row], catalog: &Catalog) -> Result<Vec<Arc<Entry>>> {
    read(rows, catalog, false)
}

fn read(rows: &[Row], catalog: &Catalog, takes_damaged: bool) -> Result<Vec<Arc<Entry>>> {
    rows.iter().map(|row| entry(row, catalog, takes_damaged)).collect()
}

fn entry(row: &Row, catalog: &Catalog, takes_damaged: bool) -> Result<Arc<Entry>> {
    let fields = fields(row)?;
    let name = name_of(catalog, fields.node)?;
    if row.int_or_null(15)?.is_none_or(|stored| stored == checksum::of_item(&fields)) {
        return Ok(Arc::new(fields.into_entry(name)?));
    }
    if !takes_damaged {
        // Whoever asks may have no right to the names of its node and id.
        return Err(StoreError::DamagedItem(format!("the item at position {}", fields.pos)));
    }
    // Its terms can be deleted only if its attributes can still be read.
    let mut entry = fields.into_entry(name.clone()).or_else(|_| {
        ItemRow { meta: "{}".to_owned(), content_type: None, ..self::fields(row)? }
            .into_entry(name)
            .map_err(StoreError::from)
    })?;
    entry.is_damaged = true;
    Ok(Arc::new(entry))
}

fn fields(row: &Row) -> Result<ItemRow> {
    Ok(ItemRow {
        pos: row.int(0)?,
        node: NodeId(row.int(1)?),
        seq: row.int(2)?,
        id: row.text(3)?.to_owned(),
        time: row.int(4)?,
        published: row.int(5)?,
        expires: row.int_or_null(6)?,
        first_pos: row.int_or_null(7)?,
        accounted_bytes: row.int(8)?,
        publisher: row.text(9)?.to_owned(),
        content_type: row.text_or_null(10)?.map(str::to_owned),
        size: row.int(11)?,
        blob: row.int_or_null(12)?,
        meta: row.text(13)?.to_owned(),
        content: row.bytes_or_null(14)?.map(Bytes::copy_from_slice),
    })
}

impl Selection {
    /// Appends `FROM` and `WHERE`, for these nodes in place of its own.
    fn restrict(&self, sql: Sql, nodes: &[NodeId]) -> Sql {
        let sql = sql
            .any_of(" FROM items WHERE node", nodes.iter().map(|node| node.0).collect())
            .bind(" AND pos > ", self.above)
            .bind_some(" AND pos <= ", self.up_to)
            .bind_some(" AND published >= ", self.published_from.map(Time::micros))
            .bind_some(" AND published <= ", self.published_to.map(Time::micros))
            .bind_some(" AND publisher = ", self.publisher.as_ref().map(|jid| jid.as_str()));
        match self.unexpired_at {
            Some(now) => sql.bind(" AND (expires IS NULL OR expires > ", now.micros()).push(")"),
            None => sql,
        }
    }
}

impl Order {
    fn column(self) -> &'static str {
        match self {
            Self::Publication => "pos",
            Self::Creation => "coalesce(first_pos, pos)",
            Self::Observation => "time",
        }
    }
}

fn clamp(count: u64) -> i64 {
    i64::try_from(count).unwrap_or(i64::MAX)
}

pub(super) async fn insert(connection: &mut Connection, entries: &[&Entry]) -> Result<()> {
    let rows = entries.iter().map(|&entry| cells(ItemRow::from(entry))).collect();
    connection.with_rows(&format!("INSERT INTO items ({COLUMNS}) {{rows}}"), rows).await?;
    insert_terms(connection, entries).await
}

pub(super) async fn insert_terms(connection: &mut Connection, entries: &[&Entry]) -> Result<()> {
    let insert = "INSERT INTO terms (key, value, time, pos, node) {rows}";
    connection.with_rows(insert, term_rows(entries.iter().copied())).await.map(drop)
}

/// Deletes those of the items that are rows, and returns their positions.
pub(super) async fn delete(connection: &mut Connection, entries: &[Arc<Entry>]) -> Result<HashSet<Pos>> {
    if entries.is_empty() {
        return Ok(HashSet::new());
    }
    let positions = entries.iter().map(|entry| entry.pos).collect();
    let delete = connection.sql("DELETE FROM items WHERE ").any_of("pos", positions).push(" RETURNING pos");
    let deleted =
        connection.fetch(delete).await?.iter().map(|row| row.int(0)).collect::<Result<HashSet<_>>>()?;
    let delete = "DELETE FROM terms WHERE (key, value, time, pos) IN \
        (SELECT column1, column2, column3, column4 FROM ({rows}) AS gone)";
    let were_rows = entries.iter().map(Arc::as_ref).filter(|entry| deleted.contains(&entry.pos));
    connection.with_rows(delete, term_rows(were_rows)).await?;
    Ok(deleted)
}

/// The positions of those of the items that are rows.
pub(super) async fn positions_among(
    connection: &mut Connection,
    entries: &[Arc<Entry>],
) -> Result<HashSet<Pos>> {
    let positions = entries.iter().map(|entry| entry.pos).collect();
    let select = connection.sql("SELECT pos FROM items WHERE ").any_of("pos", positions);
    connection.fetch(select).await?.iter().map(|row| row.int(0)).collect()
}

pub(super) async fn by_id(
    connection: &mut Connection,
    catalog: &Catalog,
    ids: &[(NodeId, ItemId)],
) -> Result<Vec<Arc<Entry>>> {
    let rows = ids.iter().map(|(node, id)| [node.0.into(), id.as_str().into()]).collect();
    // SQLite keeps the order of a CROSS JOIN, and so looks each id up in the index.
    let select = format!(
        "SELECT {COLUMNS} FROM ({{rows}}) AS wanted CROSS JOIN items WHERE node = column1 AND id = column2"
    );
    read(&connection.with_rows(&select, rows).await?, catalog, connection.takes_damaged_items)
}

pub(super) async fn has_ids(
    connection: &mut Connection,
    node: NodeId,
    ids: &RangeInclusive<ItemId>,
) -> Result<bool> {
    let select = connection
        .sql("SELECT 1 FROM items")
        .bind(" WHERE node = ", node.0)
        .bind(" AND id >= ", ids.start().as_str())
        .bind(" AND id <= ", ids.end().as_str());
    Ok(!connection.fetch(select.push(" LIMIT 1")).await?.is_empty())
}

pub(super) async fn at_positions(
    connection: &mut Connection,
    catalog: &Catalog,
    positions: Vec<Pos>,
) -> Result<Vec<Arc<Entry>>> {
    if positions.is_empty() {
        return Ok(Vec::new());
    }
    let select = connection.sql(&format!("SELECT {COLUMNS} FROM items WHERE ")).any_of("pos", positions);
    read(&connection.fetch(select).await?, catalog, connection.takes_damaged_items)
}

/// Appends the rest of a statement that gives a page.
fn page(select: Sql, nodes: &[NodeId], selection: &Selection, range: Range) -> Sql {
    let column = range.order.column();
    let (beyond, direction) = if range.descending { ("<", "DESC") } else { (">", "ASC") };
    let ties = if range.order == Order::Observation { format!(", pos {direction}") } else { String::new() };
    selection
        .restrict(select, nodes)
        .bind_some(&format!(" AND {column} {beyond} "), range.beyond)
        .bind(&format!(" ORDER BY {column} {direction}{ties} LIMIT "), clamp(range.limit))
        .bind(" OFFSET ", clamp(range.skip))
}

pub(super) async fn in_order(
    connection: &mut Connection,
    catalog: &Catalog,
    selection: &Selection,
    range: Range,
) -> Result<Vec<Arc<Entry>>> {
    let select = page(connection.sql(&format!("SELECT {COLUMNS}")), &[selection.node], selection, range);
    read(&connection.fetch(select).await?, catalog, connection.takes_damaged_items)
}

/// The key and the position of each item of a page, in these nodes.
pub(super) async fn keys_in_order(
    connection: &mut Connection,
    nodes: &[NodeId],
    selection: &Selection,
    range: Range,
) -> Result<Vec<(i64, Pos)>> {
    let select =
        page(connection.sql(&format!("SELECT {}, pos", range.order.column())), nodes, selection, range);
    connection.fetch(select).await?.iter().map(|row| Ok((row.int(0)?, row.int(1)?))).collect()
}

pub(super) async fn count(
    connection: &mut Connection,
    selection: &Selection,
    order: Order,
    below: Option<Pos>,
) -> Result<u64> {
    let select = selection.restrict(connection.sql("SELECT count(*)"), &[selection.node]);
    let select = select.bind_some(&format!(" AND {} < ", order.column()), below);
    Ok(connection.fetch_one(select).await?.int(0)? as u64)
}

pub(super) async fn totals(connection: &mut Connection, selection: &Selection) -> Result<ItemTotals> {
    let select = connection.sql("SELECT count(*), CAST(coalesce(sum(weight), 0) AS bigint), count(expires)");
    let row = connection.fetch_one(selection.restrict(select, &[selection.node])).await?;
    Ok(ItemTotals { items: row.int(0)? as u64, bytes: row.int(1)? as u64, expiring: row.int(2)? as u64 })
}

pub(super) async fn by_position(
    connection: &mut Connection,
    catalog: &Catalog,
    nodes: &[NodeId],
    selection: &Selection,
    limit: u64,
) -> Result<Vec<Arc<Entry>>> {
    // Positions come from the index alone, so only the rows returned are read.
    let select = connection.sql(&format!("SELECT {COLUMNS} FROM items WHERE pos IN (SELECT pos"));
    let select = selection.restrict(select, nodes).bind(" ORDER BY pos LIMIT ", clamp(limit));
    read(&connection.fetch(select.push(") ORDER BY pos")).await?, catalog, connection.takes_damaged_items)
}

pub(super) async fn position_before(connection: &mut Connection, time: Time, head: Pos) -> Result<Pos> {
    // Positions rise with the clock, so bisection finds it.
    let mut low = 0;
    let mut high = head;
    while low < high {
        let middle = low + (high - low + 1) / 2;
        let select = connection.sql("SELECT pos, published FROM items").bind(" WHERE pos >= ", middle);
        match connection.fetch(select.push(" ORDER BY pos LIMIT 1")).await?.first() {
            Some(row) if row.int(1)? < time.micros() => low = row.int(0)?.min(high),
            _ => high = middle - 1,
        }
    }
    Ok(low)
}

pub(super) async fn count_after(
    connection: &mut Connection,
    nodes: &[NodeId],
    above: Pos,
    most: u64,
) -> Result<u64> {
    let later = Selection { above, ..Selection::default() };
    let select = later.restrict(connection.sql("SELECT count(*) FROM (SELECT 1"), nodes);
    Ok(connection.fetch_one(select.bind(" LIMIT ", clamp(most)).push(") AS behind")).await?.int(0)? as u64)
}

pub(super) async fn expired(
    connection: &mut Connection,
    catalog: &Catalog,
    now: Time,
    limit: u64,
) -> Result<Vec<Arc<Entry>>> {
    let select =
        connection.sql(&format!("SELECT {COLUMNS} FROM items")).bind(" WHERE expires <= ", now.micros());
    read(&connection.fetch(select.bind(" ORDER BY expires LIMIT ", clamp(limit))).await?, catalog, true)
}

/// In the order of the index, so that neighbours share a page.
fn term_rows<'a>(entries: impl Iterator<Item = &'a Entry>) -> Vec<[Cell; 5]> {
    let of_entry = |entry: &'a Entry| {
        let time = entry.item.time.micros();
        terms::of(&entry.item)
            .into_iter()
            .map(move |(key, value)| [key, value, time, entry.pos, entry.node.0])
    };
    let mut rows: Vec<[i64; 5]> = entries.flat_map(of_entry).collect();
    rows.sort_unstable();
    rows.dedup();
    rows.into_iter().map(|row| row.map(Cell::from)).collect()
}

fn cells(row: ItemRow) -> [Cell; 16] {
    let checksum = checksum::of_item(&row);
    [
        row.pos.into(),
        row.node.0.into(),
        row.seq.into(),
        row.id.into(),
        row.time.into(),
        row.published.into(),
        Cell::Int(row.expires),
        Cell::Int(row.first_pos),
        row.accounted_bytes.into(),
        row.publisher.into(),
        Cell::Text(row.content_type),
        row.size.into(),
        Cell::Int(row.blob),
        row.meta.into(),
        Cell::Bytes(row.content),
        checksum.into(),
    ]
}
