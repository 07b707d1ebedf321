//! Sealing rows and merging segments, one new segment at a time.
//!
//! A [`Replacement`] is read and encoded without the write lock, and checked by decoding it again. Committing it
//! takes the lock briefly, and does nothing if any of its inputs has changed since. It does not touch the `State`,
//! so any process may do it at any time.

use std::sync::Arc;

use ctxstore_segment::{Effort, Segment};

use super::plan::{self, Part};
use super::ranking::entry_at;
use super::remove::delete_segments;
use super::write::{NewSegment, insert_segments, sealable_rows};
use super::{SegmentInfo, SegmentList, Thoroughness, cache};
use crate::model::{Catalog, Entry, NodeId, Pos};
use crate::store::items::{Selection, name_of, rows};
use crate::store::{Connection, Result, StoreError};

/// The most rows that one step looks at, most of which may be of kinds that stay rows.
const ROWS_EXAMINED: i64 = 8192;

/// How far sealing has got in one node. It only saves work: starting anew is always right.
#[derive(Clone, Debug, Default)]
pub(crate) struct SealProgress {
    /// No row up to here can be sealed.
    rows_above: Pos,
    /// Segments up to here are left alone, because one of them is damaged.
    segments_above: Pos,
    /// What lies beyond is left alone.
    up_to: Option<Pos>,
}

impl SealProgress {
    /// Starts anew, and leaves the items after this position alone.
    pub fn up_to(last: Pos) -> Self {
        Self { up_to: Some(last), ..Self::default() }
    }

    /// Goes on from here to a later position.
    pub fn extend_to(&mut self, last: Pos) {
        self.up_to = Some(last);
    }
}

/// One segment to take the place of some rows and segments.
pub(crate) struct Replacement {
    rows: Vec<Arc<Entry>>,
    segments: Vec<SegmentInfo>,
    new: NewSegment,
}

impl Replacement {
    /// How many rows it seals.
    pub fn rows(&self) -> u64 {
        self.rows.len() as u64
    }
}

/// What a replacement is made from.
struct Inputs {
    rows: Vec<Arc<Entry>>,
    segments: Vec<(SegmentInfo, bytes::Bytes)>,
}

impl Connection {
    /// The next thing to do for a node; `None` once there is nothing. After [`StoreError::DamagedSegment`], the
    /// next call goes on behind that segment.
    pub async fn next_replacement(
        &mut self,
        node: NodeId,
        thoroughness: Thoroughness,
        progress: &mut SealProgress,
    ) -> Result<Option<Replacement>> {
        let snapshot = self.enter_snapshot().await?;
        let (rows, is_all) = self.sealable_rows(node, thoroughness, progress).await?;
        // Segments behind the rows at hand may have other rows between them.
        let up_to = rows.last().map(|(pos, _)| *pos).filter(|_| !is_all).or(progress.up_to);
        let span = Selection { above: progress.segments_above, up_to, ..Selection::default() };
        let infos = SegmentList::of(self, Some(&[node]), &span).all(self).await?;
        let (positions, infos) = choose(&rows, infos, thoroughness, is_all);
        let inputs = self.read_inputs(positions, infos).await;
        self.leave_snapshot(snapshot).await?;

        let inputs = inputs?;
        let last_positions: Vec<_> =
            inputs.segments.iter().map(|(info, _)| (info.id, info.last_pos)).collect();
        let outcome = encode_aside(inputs).await;
        if let Err(StoreError::DamagedSegment { id, .. }) = &outcome {
            let last = last_positions.iter().find(|(other, _)| other == id).map_or(0, |(_, last)| *last);
            progress.segments_above = last;
            progress.rows_above = progress.rows_above.max(last);
        }
        outcome
    }

    /// The ids of the segments that still hold the bytes of removed items.
    pub async fn segments_with_removed_items(&mut self) -> Result<Vec<i64>> {
        let rows = self.fetch(self.sql("SELECT id FROM segments WHERE removed IS NOT NULL")).await?;
        rows.iter().map(|row| row.int(0)).collect()
    }

    /// A replacement for one segment, without its removed items; `None` if it is gone.
    pub async fn cleaning_of(&mut self, id: i64) -> Result<Option<Replacement>> {
        let snapshot = self.enter_snapshot().await?;
        let infos =
            SegmentList::of(self, None, &Selection::default()).and("id = ", Some(id)).all(self).await?;
        let inputs = self.read_inputs(Vec::new(), infos).await;
        self.leave_snapshot(snapshot).await?;
        encode_aside(inputs?).await
    }

    /// False if an input has changed, and nothing was done.
    pub async fn commit_replacement(&mut self, replacement: Replacement) -> Result<bool> {
        let Replacement { rows, segments, new } = replacement;
        let head = self.begin().await?;
        // Items never change, and segments only lose them, so counting tells.
        let deleted_rows = rows::delete(self, &rows).await?.len();
        let deleted_items = delete_segments(self, segments.iter().map(|info| info.id).collect()).await?;
        if deleted_rows < rows.len() || deleted_items < segments.iter().map(|info| info.items).sum() {
            self.rollback().await?;
            return Ok(false);
        }
        insert_segments(self, vec![new]).await?;
        self.commit(head, false).await?;
        Ok(true)
    }

    /// The positions and bytes of the first rows that can be sealed, and whether those are all.
    async fn sealable_rows(
        &mut self,
        node: NodeId,
        thoroughness: Thoroughness,
        progress: &mut SealProgress,
    ) -> Result<(Vec<(Pos, u64)>, bool)> {
        let most = thoroughness.rows_at_once();
        let mut above = progress.rows_above;
        let mut found = Vec::new();
        let mut limit = most as i64;
        let is_all = loop {
            let select = self
                .sql(&format!("SELECT pos, CASE WHEN {} THEN weight END FROM items", sealable_rows()))
                .bind(" WHERE node = ", node.0)
                .bind(" AND pos > ", above)
                .bind_some(" AND pos <= ", progress.up_to)
                .bind(" ORDER BY pos LIMIT ", limit);
            let rows = self.fetch(select).await?;
            for row in &rows {
                above = row.int(0)?;
                found.extend(row.int_or_null(1)?.map(|bytes| (above, bytes.unsigned_abs())));
            }
            if (rows.len() as i64) < limit {
                break found.len() <= most;
            } else if found.len() >= most || (limit == ROWS_EXAMINED && !found.is_empty()) {
                break false;
            }
            limit = ROWS_EXAMINED;
        };
        found.truncate(most);
        progress.rows_above = found.first().map_or(above, |(first, _)| first - 1);
        Ok((found, is_all))
    }

    async fn read_inputs(&mut self, positions: Vec<Pos>, infos: Vec<SegmentInfo>) -> Result<Inputs> {
        let rows = rows::at_positions(self, &Catalog::default(), positions).await?;
        let mut data = self.segment_bytes("data", infos.iter().map(|info| info.id).collect()).await?;
        let with_data = |info: SegmentInfo| {
            let bytes = data.remove(&info.id).unwrap_or_default();
            (info, bytes)
        };
        Ok(Inputs { rows, segments: infos.into_iter().map(with_data).collect() })
    }
}

/// The positions of the rows, and the segments, that are to be one segment.
fn choose(
    rows: &[(Pos, u64)],
    infos: Vec<SegmentInfo>,
    thoroughness: Thoroughness,
    is_all: bool,
) -> (Vec<Pos>, Vec<SegmentInfo>) {
    let of_row = |&(pos, bytes)| (pos, Part { is_row: true, items: 1, bytes, removed: 0 });
    let of_segment = |info: &SegmentInfo| {
        let part = Part {
            is_row: false,
            items: info.items,
            bytes: info.accounted_bytes,
            removed: info.removed_count(),
        };
        (info.first_pos, part)
    };
    let mut all: Vec<_> = rows.iter().map(of_row).chain(infos.iter().map(of_segment)).collect();
    all.sort_unstable_by_key(|(pos, _)| *pos);
    // The last item stays a row, where reading or replacing it is cheapest.
    all.pop_if(|(_, last)| is_all && last.is_row);
    let (starts, parts): (Vec<_>, Vec<_>) = all.into_iter().unzip();
    let chosen = plan::next_run(&parts, thoroughness, is_all).map_or(&[][..], |run| &starts[run]);
    let is_chosen = |pos: &Pos| chosen.binary_search(pos).is_ok();
    let positions = rows.iter().map(|(pos, _)| *pos).filter(is_chosen).collect();
    (positions, infos.into_iter().filter(|info| is_chosen(&info.first_pos)).collect())
}

/// Encodes on a thread that may block.
async fn encode_aside(inputs: Inputs) -> Result<Option<Replacement>> {
    if inputs.rows.is_empty() && inputs.segments.is_empty() {
        return Ok(None);
    }
    let encoding = tokio::task::spawn_blocking(|| encode(inputs));
    encoding.await.map_err(|error| StoreError::CannotSeal(error.to_string()))?.map(Some)
}

fn encode(Inputs { rows, segments }: Inputs) -> Result<Replacement> {
    // A segment does not hold its node's name.
    let name = name_of(&Catalog::default(), NodeId::ROOT)?;
    let mut unpacked = Vec::new();
    for (info, data) in &segments {
        let segment = cache::parse(info, data.clone())?;
        for (index, _) in info.remaining(&segment)?.into_iter().enumerate().filter(|(_, remains)| *remains) {
            unpacked.push(entry_at(info, &segment, index, &name)?);
        }
    }
    let mut entries: Vec<&Entry> = rows.iter().map(Arc::as_ref).chain(&unpacked).collect();
    entries.sort_by_key(|entry| entry.pos);

    let failed = |cause: &dyn std::fmt::Display| StoreError::CannotSeal(cause.to_string());
    let new = NewSegment::of(&entries, Effort::Small).map_err(|error| failed(&error))?;
    let check = Segment::parse(new.encoded.clone()).map_err(|error| failed(&error))?;
    for (index, entry) in entries.iter().enumerate() {
        let read = check.item(index, &name).map_err(|error| failed(&error))?;
        if (read.pos, &read.item, &read.explicit_keys) != (entry.pos, &entry.item, &entry.explicit_keys) {
            return Err(failed(&format_args!("the item at position {} would change", entry.pos)));
        }
    }
    Ok(Replacement { rows, segments: segments.into_iter().map(|(info, _)| info).collect(), new })
}
