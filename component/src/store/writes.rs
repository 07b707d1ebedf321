//! The writes of a batch, gathered so that a few statements apply any number of them.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use bytes::Bytes;
use ctxstore_schema::Time;

use super::sql::Cell;
use super::{AuditRow, Connection, FingerprintBlock, ItemStore, NewSegment, Result, SummaryBlock, checksum};
use crate::model::{BlobId, Entry, NodeId, Pos};

/// A change to any table but `head` and `records`.
pub(crate) enum Write {
    Insert(Arc<Entry>),
    Delete(Arc<Entry>),
    /// New items, which follow all earlier writes' items of their nodes and precede all later ones'.
    Segments(Vec<NewSegment>),
    /// Deletes a node's sealed items up to its floor.
    DeleteDeadSealed(NodeId, Pos),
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
    /// Makes the released blobs that are due by this time due at once.
    HastenBlobs(Time),
    PruneJournal {
        before: Time,
    },
    /// Replaces a block of summaries.
    Summaries(Box<SummaryBlock>),
    Fingerprints(Box<FingerprintBlock>),
    /// Deletes all of a node's summaries and fingerprints.
    DeleteSummaries(NodeId),
    /// Adds an entry to the audit trail, or replaces the one of its id.
    Audit(Box<AuditRow>),
    /// Deletes some old entries of the audit trail.
    PruneAudit {
        before: Time,
    },
}

#[derive(Default)]
struct ItemWrites {
    /// Positions are given out in order, so these are sorted. One that is deleted again is `None`.
    inserts: Vec<(Pos, Option<Arc<Entry>>)>,
    deletes: Vec<Arc<Entry>>,
}

impl ItemWrites {
    fn delete(&mut self, entry: Arc<Entry>) {
        match self.inserts.binary_search_by_key(&entry.pos, |(pos, _)| *pos) {
            Ok(place) => self.inserts[place].1 = None,
            Err(_) => self.deletes.push(entry),
        }
    }

    async fn apply(self, connection: &mut Connection) -> Result<()> {
        connection.remove_items(&self.deletes).await?;
        connection
            .append_items(&Vec::from_iter(self.inserts.into_iter().filter_map(|(_, entry)| entry)))
            .await
    }
}

impl Connection {
    /// Applies the writes with a few statements, however many they are.
    pub async fn write(&mut self, writes: Vec<Write>) -> Result<()> {
        let mut items = ItemWrites::default();
        let mut chunks = Vec::new();
        let mut released = HashMap::new();
        let mut audit = BTreeMap::new();
        for write in writes {
            match write {
                Write::Insert(entry) => items.inserts.push((entry.pos, Some(entry))),
                Write::Delete(entry) => items.delete(entry),
                Write::Segments(segments) => {
                    std::mem::take(&mut items).apply(self).await?;
                    self.append_segments(segments).await?;
                }
                Write::DeleteDeadSealed(node, floor) => self.remove_dead_sealed_items(node, floor).await?,
                Write::Chunk { blob, n, data } => chunks.push([
                    blob.0.into(),
                    n.into(),
                    checksum::of_chunk(&data).into(),
                    Cell::Bytes(Some(data)),
                ]),
                Write::ReleaseBlob(blob, due) => drop(released.insert(blob, Some(due))),
                Write::RetainBlob(blob) => drop(released.insert(blob, None)),
                Write::DeleteBlob(blob) => self.delete_blob(blob).await?,
                Write::HastenBlobs(due_by) => self.hasten_blobs(due_by).await?,
                Write::Summaries(block) => self.save_summaries(&block).await?,
                Write::Fingerprints(block) => self.save_fingerprints(&block).await?,
                Write::DeleteSummaries(node) => self.delete_summaries(node).await?,
                Write::Audit(row) => drop(audit.insert(row.id, *row)),
                Write::PruneAudit { before } => self.prune_audit(before).await?,
                Write::PruneJournal { before } => {
                    self.fetch(self.sql("DELETE FROM journal").bind(" WHERE written < ", before.micros()))
                        .await?;
                }
            }
        }
        items.apply(self).await?;
        self.with_rows("INSERT INTO chunks (blob, n, checksum, data) {rows}", chunks).await?;
        self.save_audit(audit.into_values()).await?;
        self.mark_blobs(released).await
    }
}
