//! What checking and salvaging a store need to know of its items.

use super::rows::{self, COLUMNS};
use crate::model::{BlobId, Catalog, NodeId, Pos};
use crate::store::{CHUNK_BYTES, Connection, Result};

impl Connection {
    /// The node and the id of the item that has this content.
    pub(in crate::store) async fn holder_of(&mut self, blob: BlobId) -> Result<Option<(NodeId, String)>> {
        let row =
            self.fetch(self.sql("SELECT node, id FROM items").bind(" WHERE blob = ", blob.0)).await?.pop();
        row.map(|row| Ok((NodeId(row.int(0)?), row.text(1)?.to_owned()))).transpose()
    }

    /// The node of a segment, and its first and last time.
    pub(in crate::store) async fn extent_of_segment(
        &mut self,
        id: i64,
    ) -> Result<Option<(NodeId, [i64; 2])>> {
        let select = self.sql("SELECT node, min_time, max_time FROM segments").bind(" WHERE id = ", id);
        let row = self.fetch(select).await?.pop();
        row.map(|row| Ok((NodeId(row.int(0)?), [row.int(1)?, row.int(2)?]))).transpose()
    }

    /// The position, node and id of each item that lacks a chunk.
    pub(in crate::store) async fn items_lacking_content(&mut self) -> Result<Vec<(Pos, NodeId, String)>> {
        let select = self.sql(&format!(
            "SELECT pos, node, id FROM items WHERE blob IS NOT NULL \
             AND (SELECT count(*) FROM chunks WHERE chunks.blob = items.blob) * {CHUNK_BYTES} < size"
        ));
        let rows = self.fetch(select).await?;
        rows.iter().map(|row| Ok((row.int(0)?, NodeId(row.int(1)?), row.text(2)?.to_owned()))).collect()
    }

    /// In a salvaged copy: deletes what lacks a part, and builds the search index anew.
    pub(in crate::store) async fn drop_incomplete_items(&mut self) -> Result<()> {
        let positions = self.items_lacking_content().await?.into_iter().map(|(pos, ..)| pos).collect();
        self.fetch(self.sql("DELETE FROM items WHERE ").any_of("pos", positions)).await?;
        let orphans = "DELETE FROM segments WHERE id NOT IN (SELECT id FROM segment_data);
            DELETE FROM segment_data WHERE id NOT IN (SELECT id FROM segments);
            DELETE FROM chunks WHERE blob NOT IN (SELECT blob FROM items WHERE blob IS NOT NULL);
            DELETE FROM loose_blobs; DELETE FROM terms";
        self.script(orphans.to_owned()).await?;
        let mut after = 0;
        loop {
            let select = self.sql(&format!("SELECT {COLUMNS} FROM items")).bind(" WHERE pos > ", after);
            let page = self.fetch(select.push(" ORDER BY pos LIMIT 500")).await?;
            let entries = rows::entries(&page, &Catalog::default())?;
            let Some(last) = entries.last() else { return Ok(()) };
            after = last.pos;
            rows::insert_terms(self, &Vec::from_iter(entries.iter().map(AsRef::as_ref))).await?;
        }
    }

    /// Each node that has items, with their last position, their latest time and their earliest publication.
    pub(in crate::store) async fn extents_of_nodes(&mut self) -> Result<Vec<(NodeId, [i64; 3])>> {
        let select = "SELECT node, max(pos), max(time), min(published) FROM (SELECT node, pos, time, published FROM items \
            UNION ALL SELECT node, last_pos, max_time, min_published FROM segments) AS both_kinds GROUP BY node";
        let rows = self.fetch(self.sql(select)).await?;
        rows.iter().map(|row| Ok((NodeId(row.int(0)?), [row.int(1)?, row.int(2)?, row.int(3)?]))).collect()
    }
}
