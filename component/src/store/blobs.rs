//! Large content, kept in chunks apart from its item.

use std::collections::HashMap;

use bytes::Bytes;
use ctxstore_schema::Time;

use super::sql::Cell;
use super::{Connection, Result, StoreError, checksum};
use crate::model::BlobId;

/// The length of every chunk but a blob's last. Part of the storage format.
pub(crate) const CHUNK_BYTES: usize = 256 * 1024;

/// Deleting more at once would hold up publishers.
const CHUNKS_PER_DELETE: i64 = 16;

impl Connection {
    pub async fn chunk(&mut self, blob: BlobId, n: i64) -> Result<Option<Bytes>> {
        let select =
            self.sql("SELECT data, checksum FROM chunks").bind(" WHERE blob = ", blob.0).bind(" AND n = ", n);
        let Some(row) = self.fetch(select).await?.pop() else { return Ok(None) };
        let data = row.bytes_or_null(0)?.unwrap_or_default();
        if row.int_or_null(1)?.is_some_and(|stored| stored != checksum::of_chunk(data)) {
            return Err(StoreError::DamagedItem("a part of the content".to_owned()));
        }
        Ok(Some(Bytes::copy_from_slice(data)))
    }

    pub async fn is_released(&mut self, blob: BlobId, due_after: Time) -> Result<bool> {
        let select = self.sql("SELECT blob FROM loose_blobs").bind(" WHERE blob = ", blob.0);
        Ok(!self.fetch(select.bind(" AND due > ", due_after.micros())).await?.is_empty())
    }

    /// Some released blobs whose time has come.
    pub async fn due_blobs(&mut self, now: Time) -> Result<Vec<BlobId>> {
        let select = self.sql("SELECT blob FROM loose_blobs").bind(" WHERE due <= ", now.micros());
        let rows = self.fetch(select.push(" ORDER BY due LIMIT 8")).await?;
        rows.iter().map(|row| row.int(0).map(BlobId)).collect()
    }

    pub(super) async fn hasten_blobs(&mut self, due_by: Time) -> Result<()> {
        let update = self.sql("UPDATE loose_blobs SET due = 0").bind(" WHERE due <= ", due_by.micros());
        self.fetch(update).await.map(drop)
    }

    pub(super) async fn delete_blob(&mut self, blob: BlobId) -> Result<()> {
        let some = self.sql("DELETE FROM chunks").bind(" WHERE blob = ", blob.0);
        let some =
            some.bind(" AND n IN (SELECT n FROM chunks WHERE blob = $1 ORDER BY n LIMIT ", CHUNKS_PER_DELETE);
        self.fetch(some.push(")")).await?;
        let forget = self.sql("DELETE FROM loose_blobs").bind(" WHERE blob = ", blob.0);
        self.fetch(forget.push(" AND NOT EXISTS (SELECT 1 FROM chunks WHERE blob = $1)")).await.map(drop)
    }

    /// Sets when each blob is due, or with `None` that it is held by an item.
    pub(super) async fn mark_blobs(&mut self, marks: HashMap<BlobId, Option<Time>>) -> Result<()> {
        let mut released = Vec::new();
        let mut retained = Vec::new();
        for (blob, due) in marks {
            match due {
                Some(due) => released.push([blob.0.into(), due.micros().into()]),
                None => retained.push([Cell::from(blob.0)]),
            }
        }
        let upsert =
            "INSERT INTO loose_blobs (blob, due) {rows} ON CONFLICT (blob) DO UPDATE SET due = excluded.due";
        self.with_rows(upsert, released).await?;
        self.with_rows(
            "DELETE FROM loose_blobs WHERE blob IN (SELECT column1 FROM ({rows}) AS held)",
            retained,
        )
        .await?;
        Ok(())
    }
}
