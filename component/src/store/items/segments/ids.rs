//! Finding sealed items by id. A segment is read only if its range of ids and its summary both admit one.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::sync::Arc;

use bytes::Bytes;
use ctxstore_schema::ItemId;

use super::SegmentInfo;
use super::info::COLUMNS;
use super::ranking::entry_at;
use crate::model::{Catalog, Entry, NodeId};
use crate::store::items::name_of;
use crate::store::sql::Cell;
use crate::store::{Connection, Result};

/// Where `min_id` stands after [`COLUMNS`].
const MIN_ID: usize = 12;

pub(in crate::store::items) async fn sealed_by_id(
    connection: &mut Connection,
    catalog: &Catalog,
    ids: Vec<&(NodeId, ItemId)>,
) -> Result<Vec<Arc<Entry>>> {
    let mut wanted: BTreeMap<NodeId, Vec<&str>> = BTreeMap::new();
    ids.into_iter().for_each(|(node, id)| wanted.entry(*node).or_default().push(id.as_str()));
    for ids in wanted.values_mut() {
        ids.sort_unstable();
        ids.dedup();
    }

    let spans = wanted.iter().map(|(node, ids)| [node.0.into(), bytes(ids[0]), bytes(ids[ids.len() - 1])]);
    let select = format!(
        "SELECT {COLUMNS}, min_id, max_id FROM ({{rows}}) AS wanted CROSS JOIN segments \
         WHERE node = column1 AND max_id >= column2 AND min_id <= column3"
    );

    let mut infos = Vec::new();
    let mut ids_in_range = Vec::new();
    for row in connection.with_rows(&select, spans.collect()).await? {
        let info = SegmentInfo::of(&row)?;
        let (least, greatest) = (row.bytes_or_null(MIN_ID)?, row.bytes_or_null(MIN_ID + 1)?);
        let ids = wanted.get(&info.node).map_or(&[][..], Vec::as_slice);
        let ids = &ids[ids.partition_point(|id| Some(id.as_bytes()) < least)..];
        let ids = &ids[..ids.partition_point(|id| Some(id.as_bytes()) <= greatest)];
        if !ids.is_empty() {
            infos.push(info);
            ids_in_range.push(ids);
        }
    }

    let mut found = Vec::new();
    let summaries = connection.summaries(&infos).await?;
    for ((info, summary), ids) in infos.iter().zip(summaries).zip(ids_in_range) {
        let likely: Vec<_> = ids.iter().filter(|id| summary.may_hold_id(id)).collect();
        if likely.is_empty() {
            continue;
        }
        connection.check_time().await?;
        let segment = connection.segment(info).await?;
        for id in likely {
            let index = segment.find_id(id).map_err(|error| info.damaged(error))?;
            if let Some(index) = index.filter(|&index| !info.is_removed(index)) {
                found.push(Arc::new(entry_at(info, &segment, index, &name_of(catalog, info.node)?)?));
            }
        }
    }
    Ok(found)
}

/// False only if no sealed item of the node has an id in the range.
pub(in crate::store::items) async fn may_have_sealed_ids(
    connection: &mut Connection,
    node: NodeId,
    ids: &RangeInclusive<ItemId>,
) -> Result<bool> {
    let select = connection
        .sql("SELECT 1 FROM segments")
        .bind(" WHERE node = ", node.0)
        .bind(" AND max_id >= ", bytes(ids.start().as_str()))
        .bind(" AND min_id <= ", bytes(ids.end().as_str()));
    Ok(!connection.fetch(select.push(" LIMIT 1")).await?.is_empty())
}

fn bytes(id: &str) -> Cell {
    Cell::Bytes(Some(Bytes::copy_from_slice(id.as_bytes())))
}
