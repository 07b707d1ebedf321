//! Reading items by id and in order of publication. Searches are in `search`.

use std::sync::Arc;

use bytes::Bytes;
use ctxstore_schema::{ItemId, Time};
use jid::BareJid;

use super::sql::{Row, Sql};
use super::{Connection, Result};
use crate::model::{Catalog, Entry, ItemRow, Node, NodeCounters, NodeId, Pos};

pub(super) const COLUMNS: &str = "pos, node, seq, id, time, published, expires, first_pos, weight, \
    publisher, content_type, size, blob, meta, content";

/// Reads rows that begin with [`COLUMNS`].
pub(super) fn entries(rows: &[Row], catalog: &Catalog) -> Result<Vec<Arc<Entry>>> {
    rows.iter().map(|row| entry(row, catalog)).collect()
}

pub(super) fn entry(row: &Row, catalog: &Catalog) -> Result<Arc<Entry>> {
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

/// Which rows of one node.
#[derive(Clone, Debug, Default)]
pub(crate) struct Selection {
    pub node: NodeId,
    pub above: Pos,
    pub up_to: Option<Pos>,
    /// Leaves out what has an expiry time at or before this.
    pub unexpired_at: Option<Time>,
    pub published_from: Option<Time>,
    pub published_to: Option<Time>,
    pub publisher: Option<BareJid>,
}

impl Selection {
    /// The rows that count as the node's items, expired ones included.
    pub fn counted(node: NodeId, counters: &NodeCounters) -> Self {
        Self { node, above: counters.floor, ..Self::default() }
    }

    /// The items that may be served.
    pub fn served(node: &Node, counters: &NodeCounters, now: Time) -> Self {
        let aged = node.age_limit(now).map(Time::micros).filter(|&limit| limit >= counters.min_published);
        Self {
            unexpired_at: (counters.expiring > 0).then_some(now),
            published_from: aged.map(|limit| Time::from_micros(limit + 1)),
            ..Self::counted(node.id, counters)
        }
    }

    /// Whether it is all the items that the node's counters include.
    pub fn is_whole(&self) -> bool {
        let times = [self.unexpired_at, self.published_from, self.published_to];
        times.iter().all(Option::is_none) && self.up_to.is_none() && self.publisher.is_none()
    }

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

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Order {
    /// A replaced item is the newest.
    #[default]
    Publication,
    /// A replaced item keeps its place.
    Creation,
    /// By the time of observation. It has no keys to page by.
    Observation,
}

impl Order {
    fn column(self) -> &'static str {
        match self {
            Self::Publication => "pos",
            Self::Creation => "coalesce(first_pos, pos)",
            Self::Observation => "time",
        }
    }

    pub fn key(self, entry: &Entry) -> Pos {
        entry.first_pos.filter(|_| self == Self::Creation).unwrap_or(entry.pos)
    }
}

/// A stretch of a selection.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Range {
    pub order: Order,
    pub descending: bool,
    /// Begins after the item with this [`Order::key`].
    pub beyond: Option<Pos>,
    pub skip: u64,
    pub limit: u64,
}

impl Range {
    pub fn oldest(limit: u64) -> Self {
        Self { limit, ..Self::default() }
    }

    pub fn newest(limit: u64) -> Self {
        Self { limit, descending: true, ..Self::default() }
    }
}

/// What some rows add up to.
pub(crate) struct ItemTotals {
    pub items: u64,
    pub bytes: u64,
    pub expiring: u64,
}

fn clamp(count: u64) -> i64 {
    i64::try_from(count).unwrap_or(i64::MAX)
}

impl Connection {
    /// The rows with these ids, in no order, dead and expired ones included.
    pub async fn items_by_id(
        &mut self,
        catalog: &Catalog,
        ids: &[(NodeId, ItemId)],
    ) -> Result<Vec<Arc<Entry>>> {
        let rows = ids.iter().map(|(node, id)| [node.0.into(), id.as_str().into()]).collect();
        // SQLite keeps the order of a CROSS JOIN, and so looks each id up in the index.
        let select = format!(
            "SELECT {COLUMNS} FROM ({{rows}}) AS wanted CROSS JOIN items WHERE node = column1 AND id = column2"
        );
        entries(&self.with_rows(&select, rows).await?, catalog)
    }

    pub async fn items(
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

    /// How many of the selection there are, or how many come before the item with the key `below`.
    pub async fn count(&mut self, selection: &Selection, order: Order, below: Option<Pos>) -> Result<u64> {
        let select = selection.restrict(self.sql("SELECT count(*)"));
        let select = select.bind_some(&format!(" AND {} < ", order.column()), below);
        Ok(self.fetch_one(select).await?.int(0)? as u64)
    }

    pub async fn sum(&mut self, selection: &Selection) -> Result<ItemTotals> {
        let select = self.sql("SELECT count(*), CAST(coalesce(sum(weight), 0) AS bigint), count(expires)");
        let row = self.fetch_one(selection.restrict(select)).await?;
        Ok(ItemTotals { items: row.int(0)? as u64, bytes: row.int(1)? as u64, expiring: row.int(2)? as u64 })
    }

    /// The first rows of these nodes after one position and up to another, in order of publication.
    pub async fn log(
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

    /// The position of the item of these nodes that `newer` others were published after.
    pub async fn pos_from_end(&mut self, nodes: &[(NodeId, Pos)], newer: u64) -> Result<Option<Pos>> {
        let select =
            self.sql("SELECT pos FROM items WHERE ").any_of("node", nodes.iter().map(|n| n.0.0).collect());
        let floor = nodes.iter().map(|(_, floor)| *floor).min().unwrap_or(0);
        let select =
            select.bind(" AND pos > ", floor).bind(" ORDER BY pos DESC LIMIT 1 OFFSET ", clamp(newer));
        self.fetch(select).await?.first().map(|row| row.int(0)).transpose()
    }

    /// The last position published before `time`, found by bisection: positions rise with the clock.
    pub async fn pos_before(&mut self, time: Time, head: Pos) -> Result<Pos> {
        let (mut low, mut high) = (0, head);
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

    /// How many rows these nodes have after `above`, counted up to `most`.
    pub async fn count_after(&mut self, nodes: &[NodeId], above: Pos, most: u64) -> Result<u64> {
        let select = self
            .sql("SELECT count(*) FROM (SELECT 1 FROM items WHERE ")
            .any_of("node", nodes.iter().map(|node| node.0).collect())
            .bind(" AND pos > ", above)
            .bind(" LIMIT ", clamp(most))
            .push(") AS behind");
        Ok(self.fetch_one(select).await?.int(0)? as u64)
    }

    /// Rows of any node whose own expiry time has come.
    pub async fn expired(&mut self, catalog: &Catalog, now: Time, limit: u64) -> Result<Vec<Arc<Entry>>> {
        let select =
            self.sql(&format!("SELECT {COLUMNS} FROM items")).bind(" WHERE expires <= ", now.micros());
        entries(&self.fetch(select.bind(" ORDER BY expires LIMIT ", clamp(limit))).await?, catalog)
    }
}
