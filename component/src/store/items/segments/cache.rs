//! Reading segments and their summaries, and keeping those that were used last.
//!
//! The data of an id never changes, so nothing here can be out of date, whichever process wrote it.

use std::collections::HashMap;
use std::sync::Arc;

use bytes::Bytes;
use ctxstore_segment::{Segment, Summary};
use parking_lot::Mutex;

use super::SegmentInfo;
use crate::store::items::recently_used::RecentlyUsed;
use crate::store::{Connection, Result};

const SEGMENT_BYTES: usize = 96 << 20;
const SUMMARY_BYTES: usize = 32 << 20;
/// What a parsed summary takes beside the bytes that it was read from.
const SUMMARY_OVERHEAD: usize = 1024;

pub(in crate::store) struct SegmentCache {
    segments: Mutex<RecentlyUsed<Segment>>,
    summaries: Mutex<RecentlyUsed<Summary>>,
}

impl Default for SegmentCache {
    fn default() -> Self {
        Self { segments: RecentlyUsed::up_to(SEGMENT_BYTES), summaries: RecentlyUsed::up_to(SUMMARY_BYTES) }
    }
}

/// Call these in the transaction that listed the segments.
impl Connection {
    pub(in crate::store::items) async fn segment(&mut self, info: &SegmentInfo) -> Result<Arc<Segment>> {
        Ok(self.segments(std::slice::from_ref(info)).await?.remove(0))
    }

    pub(in crate::store::items) async fn segments(
        &mut self,
        infos: &[SegmentInfo],
    ) -> Result<Vec<Arc<Segment>>> {
        let cache = self.segment_cache.clone();
        let segments = self
            .through_cache(&cache.segments, "data", infos, |info, data| Ok((parse(info, data)?, 0)))
            .await?;
        // The caller may decode any of their columns.
        let mut kept = cache.segments.lock();
        infos
            .iter()
            .zip(&segments)
            .for_each(|(info, segment)| kept.insert(info.id, segment.clone(), segment.memory_bytes()));
        Ok(segments)
    }

    /// Lets a segment count in the cache with only what has been decoded of it, until it is asked for again.
    pub(in crate::store::items) fn done_with(&self, info: &SegmentInfo, segment: Arc<Segment>) {
        // With a third holder, somebody else may be decoding it.
        if Arc::strong_count(&segment) <= 2 {
            let bytes = segment.memory_bytes_so_far();
            self.segment_cache.segments.lock().insert(info.id, segment, bytes);
        }
    }

    pub(in crate::store::items) async fn summaries(
        &mut self,
        infos: &[SegmentInfo],
    ) -> Result<Vec<Arc<Summary>>> {
        let cache = self.segment_cache.clone();
        self.through_cache(&cache.summaries, "summary", infos, |info, bytes| {
            Ok((Summary::parse(&bytes).map_err(|error| info.damaged(error))?, bytes.len() + SUMMARY_OVERHEAD))
        })
        .await
    }

    /// The bytes of a column of `segment_data`, by id.
    pub(super) async fn segment_bytes(&mut self, column: &str, ids: Vec<i64>) -> Result<HashMap<i64, Bytes>> {
        if ids.is_empty() {
            return Ok(HashMap::new());
        }
        let select = self.sql(&format!("SELECT id, {column} FROM segment_data WHERE ")).any_of("id", ids);
        let rows = self.fetch(select).await?;
        rows.iter()
            .map(|row| Ok((row.int(0)?, Bytes::copy_from_slice(row.bytes_or_null(1)?.unwrap_or_default()))))
            .collect()
    }

    async fn through_cache<T>(
        &mut self,
        cache: &Mutex<RecentlyUsed<T>>,
        column: &str,
        infos: &[SegmentInfo],
        parse: impl Fn(&SegmentInfo, Bytes) -> Result<(T, usize)>,
    ) -> Result<Vec<Arc<T>>> {
        let known: Vec<_> = infos.iter().map(|info| cache.lock().get(info.id)).collect();
        let missing = infos.iter().zip(&known).filter(|(_, known)| known.is_none()).map(|(info, _)| info.id);
        let mut fetched = self.segment_bytes(column, missing.collect()).await?;
        let mut read = |info: &SegmentInfo| {
            let (value, bytes) = parse(info, fetched.remove(&info.id).unwrap_or_default())?;
            let value = Arc::new(value);
            cache.lock().insert(info.id, value.clone(), bytes);
            Ok(value)
        };
        infos.iter().zip(known).map(|(info, known)| known.map_or_else(|| read(info), Ok)).collect()
    }
}

/// The data has its own checksum. This also checks that it is the data that `info` speaks of.
pub(super) fn parse(info: &SegmentInfo, data: Bytes) -> Result<Segment> {
    let segment = Segment::parse(data).map_err(|error| info.damaged(error))?;
    let positions = segment.positions().map_err(|error| info.damaged(error))?;
    let is_described = positions.first() == Some(&info.first_pos)
        && positions.last() == Some(&info.last_pos)
        && segment.len() as u64 == info.items + info.removed_count();
    if is_described { Ok(segment) } else { Err(info.damaged("its data does not fit its row of `segments`")) }
}
