//! Counting sealed items. Only a segment that a condition cuts through is read.

use super::{SegmentList, Sorting, keep_where};
use crate::model::{NodeId, Pos};
use crate::store::items::{ItemTotals, Order, Selection};
use crate::store::{Connection, Result};

/// What the selection's sealed items add up to, or those of them whose key in the order is `below` one.
pub(in crate::store::items) async fn sealed_totals(
    connection: &mut Connection,
    selection: &Selection,
    order: Order,
    below: Option<i64>,
) -> Result<ItemTotals> {
    let sorting = Sorting { order, descending: false };
    let mut totals = ItemTotals::default();
    for info in SegmentList::of(connection, Some(&[selection.node]), selection).all(connection).await? {
        let keys = sorting.keys_in(&info);
        if below.is_some_and(|below| *keys.start() >= below) {
            continue;
        } else if info.lies_within(selection) && below.is_none_or(|below| *keys.end() < below) {
            totals.items += info.items;
            totals.bytes += info.accounted_bytes;
            continue;
        }
        connection.check_time().await?;
        let segment = connection.segment(&info).await?;
        let damaged = |error| info.damaged(error);
        let mut mask = info.selected(&segment, selection)?;
        if let Some(below) = below {
            keep_where(&mut mask, sorting.keys(&segment).map_err(damaged)?, |key| key < below);
        }
        for (bytes, _) in
            segment.accounted_bytes().map_err(damaged)?.iter().zip(mask).filter(|(_, kept)| *kept)
        {
            totals.items += 1;
            totals.bytes += bytes;
        }
    }
    Ok(totals)
}

/// How many sealed items these nodes have after a position. It may stop counting at `enough`.
pub(in crate::store::items) async fn sealed_count_after(
    connection: &mut Connection,
    nodes: &[NodeId],
    above: Pos,
    enough: u64,
) -> Result<u64> {
    let selection = Selection { above, ..Selection::default() };
    let mut list =
        SegmentList::of(connection, Some(nodes), &selection).ordered_by("first_pos DESC").expecting(64);
    let mut count = 0;
    while let page @ [_, ..] = list.next_page(connection).await?.as_slice() {
        for info in page {
            if count >= enough {
                return Ok(count);
            } else if info.lies_within(&selection) {
                count += info.items;
            } else {
                connection.check_time().await?;
                let mask = info.selected(&*connection.segment(info).await?, &selection)?;
                count += mask.into_iter().filter(|&kept| kept).count() as u64;
            }
        }
    }
    Ok(count)
}
