//! Removing sealed items: they are marked, and a segment goes with its last item.

use std::collections::BTreeMap;

use super::{SegmentInfo, SegmentList, keep_where};
use crate::model::{NodeId, Pos};
use crate::store::items::Selection;
use crate::store::sql::Cell;
use crate::store::{Connection, Result};

/// Removes those of these items that are sealed.
pub(in crate::store::items) async fn remove_sealed(
    connection: &mut Connection,
    items: Vec<(NodeId, Pos)>,
) -> Result<()> {
    let mut by_node: BTreeMap<NodeId, Vec<Pos>> = BTreeMap::new();
    items.into_iter().for_each(|(node, pos)| by_node.entry(node).or_default().push(pos));
    for (node, mut going) in by_node {
        going.sort_unstable();
        let span = Selection { above: going[0] - 1, up_to: going.last().copied(), ..Selection::default() };
        for info in SegmentList::of(connection, Some(&[node]), &span).all(connection).await? {
            let going = &going[going.partition_point(|&pos| pos < info.first_pos)..];
            let going = &going[..going.partition_point(|&pos| pos <= info.last_pos)];
            if let (Some(first), Some(last)) = (going.first(), going.last()) {
                let stays = |pos| pos < *first || pos > *last || going.binary_search(&pos).is_err();
                keep_only(connection, &info, stays).await?;
            }
        }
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
        keep_only(connection, info, |pos| pos > last).await?;
    }
    Ok(())
}

async fn keep_only(
    connection: &mut Connection,
    info: &SegmentInfo,
    stays: impl Fn(Pos) -> bool,
) -> Result<()> {
    let segment = connection.segment(info).await?;
    let mut remaining = info.remaining(&segment)?;
    keep_where(&mut remaining, segment.positions().map_err(|error| info.damaged(error))?, stays);
    let bytes = segment.accounted_bytes().map_err(|error| info.damaged(error))?;
    let kept = || bytes.iter().zip(&remaining).filter(|(_, kept)| **kept).map(|(bytes, _)| *bytes);
    let items = kept().count() as u64;
    if items == 0 {
        delete_segments(connection, vec![info.id]).await?;
    } else if items < info.items {
        let update = connection
            .sql("UPDATE segments SET ")
            .bind("items = ", items as i64)
            .bind(", weight = ", kept().sum::<u64>() as i64)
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
