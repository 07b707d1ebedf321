//! Removing sealed items: they are marked, and a segment goes with its last item.

use std::sync::Arc;

use ctxstore_segment::Segment;

use super::{SegmentInfo, SegmentList};
use crate::model::{Entry, NodeId, Pos};
use crate::store::items::Selection;
use crate::store::sql::Cell;
use crate::store::{Connection, Result};

/// Some items of one segment, each with its index there.
struct Located<'a> {
    info: SegmentInfo,
    segment: Arc<Segment>,
    items: Vec<(usize, &'a Entry)>,
}

/// Finds those of the items that segments hold, or held until they were removed.
async fn locate<'a>(connection: &mut Connection, mut items: Vec<&'a Entry>) -> Result<Vec<Located<'a>>> {
    items.sort_unstable_by_key(|entry| (entry.node, entry.pos));
    let mut located = Vec::new();
    for own in items.chunk_by(|a, b| a.node == b.node) {
        let span = Selection {
            above: own[0].pos - 1,
            up_to: own.last().map(|last| last.pos),
            ..Selection::default()
        };
        for info in SegmentList::of(connection, Some(&[own[0].node]), &span).all(connection).await? {
            let inside = &own[own.partition_point(|entry| entry.pos < info.first_pos)..];
            let inside = &inside[..inside.partition_point(|entry| entry.pos <= info.last_pos)];
            if !inside.is_empty() {
                let segment = connection.segment(&info).await?;
                let positions = segment.positions().map_err(|error| info.damaged(error))?;
                let place = |entry: &&'a Entry| Some((positions.binary_search(&entry.pos).ok()?, *entry));
                let items = inside.iter().filter_map(place).collect();
                located.push(Located { info, segment, items });
            }
        }
    }
    Ok(located)
}

/// The positions of those of the items that are sealed, and have not been removed.
pub(in crate::store::items) async fn sealed_among(
    connection: &mut Connection,
    items: Vec<&Entry>,
) -> Result<Vec<Pos>> {
    let mut positions = Vec::new();
    for Located { info, segment, items } in locate(connection, items).await? {
        let remaining = info.remaining(&segment)?;
        positions
            .extend(items.into_iter().filter(|(index, _)| remaining[*index]).map(|(_, entry)| entry.pos));
    }
    Ok(positions)
}

/// Removes those of these items that are sealed.
pub(in crate::store::items) async fn remove_sealed(
    connection: &mut Connection,
    items: Vec<&Entry>,
) -> Result<()> {
    for Located { info, segment, items } in locate(connection, items).await? {
        let going = items.into_iter().map(|(index, entry)| (index, entry.accounted_bytes)).collect();
        mark_removed(connection, &info, &segment, going).await?;
    }
    Ok(())
}

/// Removes the node's sealed items up to a position. Whole segments go without being read.
pub(in crate::store::items) async fn remove_sealed_through(
    connection: &mut Connection,
    node: NodeId,
    last: Pos,
) -> Result<()> {
    let dead = Selection { up_to: Some(last), ..Selection::default() };
    let infos = SegmentList::of(connection, Some(&[node]), &dead).all(connection).await?;
    let (whole, in_part): (Vec<_>, Vec<_>) = infos.iter().partition(|info| info.last_pos <= last);
    delete_segments(connection, whole.iter().map(|info| info.id).collect()).await?;
    for info in in_part {
        let segment = connection.segment(info).await?;
        let dead =
            segment.positions().map_err(|error| info.damaged(error))?.partition_point(|&pos| pos <= last);
        let bytes = segment.accounted_bytes().map_err(|error| info.damaged(error))?;
        mark_removed(connection, info, &segment, bytes.into_iter().take(dead).enumerate().collect()).await?;
    }
    Ok(())
}

/// `going` has the index and the accounted bytes of each item. Some may have been removed before.
async fn mark_removed(
    connection: &mut Connection,
    info: &SegmentInfo,
    segment: &Segment,
    going: Vec<(usize, u64)>,
) -> Result<()> {
    let mut remaining = info.remaining(segment)?;
    let (mut items, mut bytes) = (info.items, info.accounted_bytes);
    for (index, own_bytes) in going {
        if std::mem::take(&mut remaining[index]) {
            items -= 1;
            bytes = bytes.saturating_sub(own_bytes);
        }
    }
    if items == 0 {
        delete_segments(connection, vec![info.id]).await?;
    } else if items < info.items {
        let update = connection
            .sql("UPDATE segments SET ")
            .bind("items = ", items as i64)
            .bind(", weight = ", bytes as i64)
            .bind(", removed = ", Cell::Bytes(Some(SegmentInfo::encode_removed(&remaining))));
        connection.fetch(update.bind(" WHERE id = ", info.id)).await?;
    }
    Ok(())
}

/// Returns how many items they held.
pub(super) async fn delete_segments(connection: &mut Connection, ids: Vec<i64>) -> Result<u64> {
    if ids.is_empty() {
        return Ok(0);
    }
    connection.fetch(connection.sql("DELETE FROM segment_data WHERE ").any_of("id", ids.clone())).await?;
    let delete = connection.sql("DELETE FROM segments WHERE ").any_of("id", ids).push(" RETURNING items");
    connection.fetch(delete).await?.iter().map(|row| Ok(row.int(0)?.unsigned_abs())).sum()
}
