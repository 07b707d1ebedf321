//! Large content, which goes in and out in chunks.
//!
//! A blob is either held by exactly one item, or *released* with a time at which maintenance deletes it. An upload
//! writes its chunks as a released blob, so one that is abandoned needs no cleaning up; its publish retains it.

use std::sync::Arc;
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use ctxstore_schema::content::SMALL_CONTENT_BYTES;
use ctxstore_schema::limits::MAX_CONTENT_BYTES;
use ctxstore_schema::{NewItem, NodeName, Time};
use futures::{Stream, TryStreamExt};

use super::queue::{COMMAND_COST, Command};
use super::tx::Tx;
use super::{Action, Actor, Draft, ErrorKind, Pending, Result, Service, draft};
use crate::model::{Account, BlobId, Entry};
use crate::store::{CHUNK_BYTES, Write};

/// Content up to this size is held in memory and written with its item. It is the most that a plain node takes.
pub(crate) const MAX_BUFFERED_CONTENT_BYTES: usize = 1 << 20;

/// How long the chunks of an upload wait for the next one, or for their publish.
const UPLOAD_LIFE: Duration = Duration::from_secs(600);

/// Content that is in the database but belongs to no item yet.
#[derive(Debug)]
pub(crate) struct Staged {
    blob: BlobId,
    pub(super) size: u64,
    /// The first bytes, to guess the type from.
    pub(super) start: Bytes,
}

/// Content on its way in. It holds at most about [`MAX_BUFFERED_CONTENT_BYTES`] in memory.
pub(crate) struct Upload {
    service: Service,
    account: Account,
    limit: u64,
    blob: BlobId,
    buffer: BytesMut,
    start: Bytes,
    size: u64,
    chunks: i64,
    finished: bool,
}

fn new_blob() -> BlobId {
    BlobId(rand::random::<i64>() & i64::MAX)
}

impl Service {
    /// Begins an upload, if the actor may publish content of the announced size to the node.
    pub async fn upload(&self, actor: &Actor, name: &NodeName, size: Option<u64>) -> Result<Upload> {
        let state = self.view().await?;
        self.access(&state.catalog).check_may_publish_to(actor, name)?;
        let limit = match state.catalog.resolve_for_publishing(name) {
            Some((node, _)) => {
                draft::check_size(node, size.unwrap_or(0)).map(|()| draft::size_limit(node))?
            }
            None => MAX_CONTENT_BYTES,
        };
        let upload = Upload {
            service: self.clone(),
            account: actor.account.clone(),
            limit: limit.min(self.settings().limits.bytes_per_node),
            blob: new_blob(),
            buffer: BytesMut::new(),
            start: Bytes::new(),
            size: 0,
            chunks: 0,
            finished: false,
        };
        upload.check_size(size.unwrap_or(0)).map(|()| upload)
    }

    /// A stretch of an item's content, a chunk at a time. The entry is the proof of the right to read.
    pub fn content_range(
        &self,
        entry: Arc<Entry>,
        range: std::ops::Range<u64>,
    ) -> impl Stream<Item = Result<Bytes>> + Send + use<> {
        let end = range.end.min(entry.item.size);
        futures::stream::try_unfold(
            (self.clone(), entry, range.start),
            move |(service, entry, at)| async move {
                if at >= end {
                    return Ok(None);
                }
                let n = at / CHUNK_BYTES as u64;
                let offset = at as usize % CHUNK_BYTES;
                let chunk = match entry.blob {
                    Some(blob) => service.store().reader().await?.chunk(blob, n as i64).await?,
                    None => entry.item.content.clone(),
                };
                let chunk = chunk.filter(|chunk| chunk.len() > offset);
                let chunk = chunk.ok_or_else(|| {
                    ErrorKind::ItemNotFound.because("the item was removed while it was being read")
                })?;
                let part = chunk.slice(offset..chunk.len().min(offset + (end - at) as usize));
                let next = at + part.len() as u64;
                Ok(Some((part, (service, entry, next))))
            },
        )
    }

    /// Fails once the actor has lost the right by which it got the entry. Call it while sending takes long.
    pub fn check_still_readable(&self, actor: &Actor, entry: &Entry) -> Result<()> {
        let state = self.state();
        let access = self.access(&state.catalog);
        match state.catalog.node(entry.node) {
            Some(node) => access.check(actor, node, Action::Read),
            None => access.check_token(actor),
        }
    }

    /// An item's whole content, or `None` if it has none or more than `most` bytes.
    pub async fn content(&self, entry: &Arc<Entry>, most: usize) -> Result<Option<Bytes>> {
        if entry.item.size > most as u64 || entry.blob.is_none() {
            return Ok(entry.item.content.clone().filter(|content| content.len() <= most));
        }
        let mut chunks: Vec<Bytes> = self.content_range(entry.clone(), 0..u64::MAX).try_collect().await?;
        Ok(if chunks.len() == 1 { chunks.pop() } else { Some(chunks.concat().into()) })
    }
}

impl Upload {
    /// The bytes received so far.
    pub fn size(&self) -> u64 {
        self.size
    }

    pub async fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.check_size(self.size + bytes.len() as u64)?;
        self.size += bytes.len() as u64;
        self.buffer.extend_from_slice(bytes);
        if self.buffer.len() > MAX_BUFFERED_CONTENT_BYTES {
            self.stage(self.buffer.len() / CHUNK_BYTES * CHUNK_BYTES).await?;
        }
        Ok(())
    }

    /// The draft of `item` with the uploaded content. Publish it once, within minutes.
    pub async fn finish(mut self, mut item: NewItem) -> Result<Draft> {
        if self.chunks == 0 {
            item.content = Some(self.buffer.split().freeze());
            return Ok(item.into());
        }
        self.stage(self.buffer.len()).await?;
        self.finished = true;
        item.content = None;
        let staged = Staged { blob: self.blob, size: self.size, start: self.start.clone() };
        Ok(Draft { staged: Some(Arc::new(staged)), ..item.into() })
    }

    fn check_size(&self, size: u64) -> Result<()> {
        if size <= self.limit {
            return Ok(());
        }
        Err(ErrorKind::PayloadTooBig
            .because(format!("the content is larger than the limit of {} bytes", self.limit)))
    }

    fn stage(&mut self, length: usize) -> Pending<()> {
        let data = self.buffer.split_to(length).freeze();
        let first = self.chunks;
        if first == 0 {
            self.start = Bytes::copy_from_slice(&data[..length.min(SMALL_CONTENT_BYTES)]);
        }
        self.chunks += length.div_ceil(CHUNK_BYTES) as i64;
        self.service.submit(&self.account, Stage { blob: self.blob, first, data })
    }
}

impl Drop for Upload {
    fn drop(&mut self) {
        let blob = self.blob;
        if self.chunks > 0 && !self.finished {
            drop(self.service.edit(&self.account, move |tx| {
                tx.write(Write::ReleaseBlob(blob, Time::MIN));
                Ok(())
            }));
        }
    }
}

struct Stage {
    blob: BlobId,
    first: i64,
    data: Bytes,
}

impl Command for Stage {
    type Output = ();
    const APPENDS: bool = true;

    fn cost(&self) -> usize {
        COMMAND_COST + self.data.len()
    }

    async fn apply(&self, tx: &mut Tx<'_>) -> Result<()> {
        tx.take_room(self.data.len())?;
        if self.first > 0 {
            check_whole(tx, self.blob).await?;
        }
        write_chunks(tx, self.blob, self.first, &self.data);
        tx.write(Write::ReleaseBlob(self.blob, tx.now.plus(UPLOAD_LIFE)));
        Ok(())
    }
}

/// Once a released blob is due, maintenance may have deleted some of it.
async fn check_whole(tx: &mut Tx<'_>, blob: BlobId) -> Result<()> {
    let now = tx.now;
    if tx.database().await?.is_released(blob, now).await? {
        return Ok(());
    }
    Err(ErrorKind::InvalidPayload.because("the upload stalled for too long and was discarded; send it again"))
}

fn write_chunks(tx: &mut Tx<'_>, blob: BlobId, first: i64, data: &Bytes) {
    for (n, chunk) in (first..).zip(data.chunks(CHUNK_BYTES)) {
        tx.write(Write::Chunk { blob, n, data: data.slice_ref(chunk) });
    }
}

/// Writes content for an item of the same command.
pub(super) fn store(tx: &mut Tx<'_>, data: &Bytes) -> BlobId {
    let blob = new_blob();
    write_chunks(tx, blob, 0, data);
    blob
}

/// Takes uploaded content for an item.
pub(super) async fn claim(tx: &mut Tx<'_>, staged: &Staged) -> Result<BlobId> {
    check_whole(tx, staged.blob).await?;
    tx.write(Write::RetainBlob(staged.blob));
    Ok(staged.blob)
}
