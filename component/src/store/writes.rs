use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use bytes::Bytes;
use ctxstore_schema::Time;

use super::items::COLUMNS;
use super::search::terms;
use super::sql::Cell;
use super::{Connection, Result};
use crate::model::{BlobId, Entry, ItemRow};

/// A change to the tables of items and content.
pub(crate) enum Write {
    Insert(Arc<Entry>),
    Delete(Arc<Entry>),
    Chunk {
        blob: BlobId,
        n: i64,
        data: Bytes,
    },
    /// No item holds the blob: it is to be deleted at this time.
    ReleaseBlob(BlobId, Time),
    /// An item holds the blob.
    RetainBlob(BlobId),
    /// Deletes some chunks of a released blob, and forgets the blob with the last.
    DeleteBlob(BlobId),
    PruneJournal {
        before: Time,
    },
}

impl Connection {
    /// Applies the writes with a few statements, however many they are.
    pub async fn write(&mut self, writes: Vec<Write>) -> Result<()> {
        let (mut inserts, mut deletes, mut chunks) = (BTreeMap::new(), Vec::new(), Vec::new());
        let mut released = HashMap::new();
        for write in writes {
            match write {
                Write::Insert(entry) => drop(inserts.insert(entry.pos, entry)),
                Write::Delete(entry) if inserts.remove(&entry.pos).is_some() => {}
                Write::Delete(entry) => deletes.push(entry),
                Write::Chunk { blob, n, data } => {
                    chunks.push([blob.0.into(), n.into(), Cell::Bytes(Some(data))])
                }
                Write::ReleaseBlob(blob, due) => drop(released.insert(blob, Some(due))),
                Write::RetainBlob(blob) => drop(released.insert(blob, None)),
                Write::DeleteBlob(blob) => self.delete_blob(blob).await?,
                Write::PruneJournal { before } => {
                    self.fetch(self.sql("DELETE FROM journal").bind(" WHERE written < ", before.micros()))
                        .await?;
                }
            }
        }
        self.delete_items(&deletes).await?;
        let rows = inserts.values().map(|entry| cells(ItemRow::from(&**entry))).collect();
        self.with_rows(&format!("INSERT INTO items ({COLUMNS}) {{rows}}"), rows).await?;
        self.with_rows("INSERT INTO terms (key, value, time, pos, node) {rows}", term_rows(inserts.values()))
            .await?;
        self.with_rows("INSERT INTO chunks (blob, n, data) {rows}", chunks).await?;
        self.mark_blobs(released).await
    }

    async fn delete_items(&mut self, entries: &[Arc<Entry>]) -> Result<()> {
        if entries.is_empty() {
            return Ok(());
        }
        let positions = entries.iter().map(|entry| entry.pos).collect();
        self.fetch(self.sql("DELETE FROM items WHERE ").any_of("pos", positions)).await?;
        let delete = "DELETE FROM terms WHERE (key, value, time, pos) IN \
            (SELECT column1, column2, column3, column4 FROM ({rows}) AS gone)";
        self.with_rows(delete, term_rows(entries.iter())).await.map(drop)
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
