//! Items as rows of the table `items`, each with its rows in the index `terms`.

use std::sync::Arc;

use bytes::Bytes;
use ctxstore_schema::{ItemId, Time};

use super::search::terms;
use super::{ItemStore, ItemTotals, Order, Range, Selection};
use crate::model::{Catalog, Entry, ItemRow, NodeId, Pos};
use crate::store::sql::{Cell, Row, Sql};
use crate::store::{Connection, Result};

pub(super) const COLUMNS: &str = "pos, node, seq, id, time, published, expires, first_pos, weight, \
    publisher, content_type, size, blob, meta, content";

/// Reads rows that begin with [`COLUMNS`].
pub(super) fn entries(rows: &[Row], catalog: &Catalog) -> Result<Vec<Arc<Entry>>> {
    rows.iter().map(|row| entry(row, catalog)).collect()
}

fn entry(row: &Row, catalog: &Catalog) -> Result<Arc<Entry>> {
    let row = ItemRow {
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
    };
    let name = match catalog.node(row.node) {
        Some(node) => node.name.clone(),
        // Only maintenance looks at such a row.
        None => "(deleted)".parse()?,
    };
    Ok(Arc::new(row.into_entry(name)?))
}

impl Selection {
    /// Appends `FROM` and `WHERE`.
    fn restrict(&self, sql: Sql) -> Sql {
        let sql = sql
            .bind(" FROM items WHERE node = ", self.node.0)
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

impl ItemStore for Connection {
    async fn append_items(&mut self, entries: &[Arc<Entry>]) -> Result<()> {
        let rows = entries.iter().map(|entry| cells(ItemRow::from(&**entry))).collect();
        self.with_rows(&format!("INSERT INTO items ({COLUMNS}) {{rows}}"), rows).await?;
        let insert = "INSERT INTO terms (key, value, time, pos, node) {rows}";
        self.with_rows(insert, term_rows(entries.iter())).await.map(drop)
    }

    async fn remove_items(&mut self, entries: &[Arc<Entry>]) -> Result<()> {
        if entries.is_empty() {
            return Ok(());
        }
        let positions = entries.iter().map(|entry| entry.pos).collect();
        self.fetch(self.sql("DELETE FROM items WHERE ").any_of("pos", positions)).await?;
        let delete = "DELETE FROM terms WHERE (key, value, time, pos) IN \
            (SELECT column1, column2, column3, column4 FROM ({rows}) AS gone)";
        self.with_rows(delete, term_rows(entries.iter())).await.map(drop)
    }

    async fn items_by_id(&mut self, catalog: &Catalog, ids: &[(NodeId, ItemId)]) -> Result<Vec<Arc<Entry>>> {
        let rows = ids.iter().map(|(node, id)| [node.0.into(), id.as_str().into()]).collect();
        // SQLite keeps the order of a CROSS JOIN, and so looks each id up in the index.
        let select = format!(
            "SELECT {COLUMNS} FROM ({{rows}}) AS wanted CROSS JOIN items WHERE node = column1 AND id = column2"
        );
        entries(&self.with_rows(&select, rows).await?, catalog)
    }

    async fn items_in_order(
        &mut self,
        catalog: &Catalog,
        selection: &Selection,
        range: Range,
    ) -> Result<Vec<Arc<Entry>>> {
        let column = range.order.column();
        let (beyond, direction) = if range.descending { ("<", "DESC") } else { (">", "ASC") };
        let ties =
            if range.order == Order::Observation { format!(", pos {direction}") } else { String::new() };
        let select = selection
            .restrict(self.sql(&format!("SELECT {COLUMNS}")))
            .bind_some(&format!(" AND {column} {beyond} "), range.beyond)
            .bind(&format!(" ORDER BY {column} {direction}{ties} LIMIT "), clamp(range.limit))
            .bind(" OFFSET ", clamp(range.skip));
        entries(&self.fetch(select).await?, catalog)
    }

    async fn count_items(&mut self, selection: &Selection, order: Order, below: Option<Pos>) -> Result<u64> {
        let select = selection.restrict(self.sql("SELECT count(*)"));
        let select = select.bind_some(&format!(" AND {} < ", order.column()), below);
        Ok(self.fetch_one(select).await?.int(0)? as u64)
    }

    async fn item_totals(&mut self, selection: &Selection) -> Result<ItemTotals> {
        let select = self.sql("SELECT count(*), CAST(coalesce(sum(weight), 0) AS bigint), count(expires)");
        let row = self.fetch_one(selection.restrict(select)).await?;
        Ok(ItemTotals { items: row.int(0)? as u64, bytes: row.int(1)? as u64, expiring: row.int(2)? as u64 })
    }

    async fn items_by_position(
        &mut self,
        catalog: &Catalog,
        nodes: &[NodeId],
        (above, up_to): (Pos, Pos),
        limit: u64,
    ) -> Result<Vec<Arc<Entry>>> {
        // Positions come from the index alone, so only the rows returned are read.
        let select = self
            .sql(&format!("SELECT {COLUMNS} FROM items WHERE pos IN (SELECT pos FROM items WHERE "))
            .any_of("node", nodes.iter().map(|node| node.0).collect())
            .bind(" AND pos > ", above)
            .bind(" AND pos <= ", up_to)
            .bind(" ORDER BY pos LIMIT ", clamp(limit))
            .push(") ORDER BY pos");
        entries(&self.fetch(select).await?, catalog)
    }

    async fn position_from_end(&mut self, nodes: &[(NodeId, Pos)], newer: u64) -> Result<Option<Pos>> {
        let select =
            self.sql("SELECT pos FROM items WHERE ").any_of("node", nodes.iter().map(|n| n.0.0).collect());
        let floor = nodes.iter().map(|(_, floor)| *floor).min().unwrap_or(0);
        let select =
            select.bind(" AND pos > ", floor).bind(" ORDER BY pos DESC LIMIT 1 OFFSET ", clamp(newer));
        self.fetch(select).await?.first().map(|row| row.int(0)).transpose()
    }

    async fn position_before(&mut self, time: Time, head: Pos) -> Result<Pos> {
        // Positions rise with the clock, so bisection finds it.
        let mut low = 0;
        let mut high = head;
        while low < high {
            let middle = low + (high - low + 1) / 2;
            let select = self.sql("SELECT pos, published FROM items").bind(" WHERE pos >= ", middle);
            match self.fetch(select.push(" ORDER BY pos LIMIT 1")).await?.first() {
                Some(row) if row.int(1)? < time.micros() => low = row.int(0)?.min(high),
                _ => high = middle - 1,
            }
        }
        Ok(low)
    }

    async fn count_items_after(&mut self, nodes: &[NodeId], above: Pos, most: u64) -> Result<u64> {
        let select = self
            .sql("SELECT count(*) FROM (SELECT 1 FROM items WHERE ")
            .any_of("node", nodes.iter().map(|node| node.0).collect())
            .bind(" AND pos > ", above)
            .bind(" LIMIT ", clamp(most))
            .push(") AS behind");
        Ok(self.fetch_one(select).await?.int(0)? as u64)
    }

    async fn expired_items(&mut self, catalog: &Catalog, now: Time, limit: u64) -> Result<Vec<Arc<Entry>>> {
        let select =
            self.sql(&format!("SELECT {COLUMNS} FROM items")).bind(" WHERE expires <= ", now.micros());
        entries(&self.fetch(select.bind(" ORDER BY expires LIMIT ", clamp(limit))).await?, catalog)
    }
}

/// In the order of the index, so that neighbours share a page.
fn term_rows<'a>(entries: impl Iterator<Item = &'a Arc<Entry>>) -> Vec<[Cell; 5]> {
    let of_entry = |entry: &'a Arc<Entry>| {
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

fn cells(row: ItemRow) -> [Cell; 15] {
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
    ]
}
