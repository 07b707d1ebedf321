//! The tables of the audit trail.
//!
//! An entry's id is its time, so the ids give the order and say what to prune. `audit_scopes` lists the entry
//! under its node and each collection above it, so that one index range is the trail of a subtree.

use ctxstore_schema::Time;
use ctxstore_schema::audit::AuditEntry;

use super::sql::Cell;
use super::time_ids::TimeIds;
use super::{Connection, Result};
use crate::model::NodeId;

const PRUNED_AT_ONCE: i64 = 500;

#[derive(Clone, Debug)]
pub(crate) struct AuditRow {
    pub id: i64,
    /// The node and its ancestors, as they were then. The root's trail is the whole table.
    pub scopes: Vec<NodeId>,
    pub entry: AuditEntry,
}

impl AuditRow {
    /// Rows that one process makes one after another have rising ids, even within a microsecond.
    pub fn new(entry: AuditEntry, scopes: Vec<NodeId>) -> Self {
        static IDS: TimeIds = TimeIds::new();
        Self { id: IDS.next(entry.time), scopes, entry }
    }

    pub fn first_id_at(time: Time) -> i64 {
        TimeIds::first_at(time)
    }
}

impl Connection {
    /// Adds the rows, or replaces the entries of their ids. No id may be given twice.
    pub(super) async fn save_audit(&mut self, rows: impl Iterator<Item = AuditRow>) -> Result<()> {
        let mut entries = Vec::new();
        let mut scopes = Vec::new();
        for row in rows {
            let json = [serde_json::to_string(&row.scopes)?, serde_json::to_string(&row.entry)?];
            let [nodes, entry] = json.map(Cell::from);
            entries.push([row.id.into(), nodes, entry]);
            scopes.extend(row.scopes.iter().map(|node| [Cell::from(node.0), row.id.into()]));
        }
        let upsert = "INSERT INTO audit (id, scopes, entry) {rows} ON CONFLICT (id) DO UPDATE SET entry = excluded.entry";
        self.with_rows(upsert, entries).await?;
        self.with_rows("INSERT INTO audit_scopes (node, id) {rows} ON CONFLICT (node, id) DO NOTHING", scopes)
            .await
            .map(drop)
    }

    /// The newest entries of a node's trail whose ids lie in the range, with their ids.
    pub async fn audit_entries(
        &mut self,
        node: NodeId,
        ids: std::ops::Range<i64>,
        limit: usize,
    ) -> Result<Vec<(i64, AuditEntry)>> {
        let select = match node {
            NodeId::ROOT => self.sql("SELECT id, entry FROM audit listed WHERE "),
            _ => self
                .sql("SELECT id, (SELECT entry FROM audit WHERE audit.id = listed.id) FROM audit_scopes listed")
                .bind(" WHERE node = ", node.0)
                .push(" AND "),
        };
        let select = select.bind("id >= ", ids.start).bind(" AND id < ", ids.end);
        let rows = self.fetch(select.bind(" ORDER BY id DESC LIMIT ", limit as i64)).await?;
        rows.iter().map(|row| Ok((row.int(0)?, serde_json::from_str(row.text(1)?)?))).collect()
    }

    pub async fn has_audit_before(&mut self, time: Time) -> Result<bool> {
        let select = self.sql("SELECT id FROM audit").bind(" WHERE id < ", AuditRow::first_id_at(time));
        Ok(!self.fetch(select.push(" LIMIT 1")).await?.is_empty())
    }

    /// Deletes some of the entries that began before this time.
    pub(super) async fn prune_audit(&mut self, before: Time) -> Result<()> {
        let oldest =
            self.sql("SELECT id, scopes FROM audit").bind(" WHERE id < ", AuditRow::first_id_at(before));
        let mut ids = Vec::new();
        let mut scopes = Vec::new();
        for row in self.fetch(oldest.bind(" ORDER BY id LIMIT ", PRUNED_AT_ONCE)).await? {
            let id = row.int(0)?;
            let nodes: Vec<NodeId> = serde_json::from_str(row.text(1)?)?;
            scopes.extend(nodes.iter().map(|node| [Cell::from(node.0), id.into()]));
            ids.push(id);
        }
        let delete =
            "DELETE FROM audit_scopes WHERE (node, id) IN (SELECT column1, column2 FROM ({rows}) AS gone)";
        self.with_rows(delete, scopes).await?;
        self.fetch(self.sql("DELETE FROM audit WHERE ").any_of("id", ids)).await.map(drop)
    }
}
