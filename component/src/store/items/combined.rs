//! [`ItemStore`], from rows and segments together. Whatever reads both does so in one snapshot.

use std::collections::HashSet;
use std::ops::RangeInclusive;
use std::sync::Arc;

use ctxstore_schema::{ItemId, Time};

use super::segments::{self, Ranking, SegmentList, Sorting};
use super::{ItemStore, ItemTotals, NewSegment, Order, Range, Selection, rows};
use crate::model::{Catalog, Entry, NodeId, Pos};
use crate::store::{Connection, Result};

/// Skipping holds this many keys in memory at a time.
const SKIPPED_AT_ONCE: u64 = 1 << 17;

impl ItemStore for Connection {
    async fn append_items(&mut self, entries: &[Arc<Entry>]) -> Result<()> {
        let rest = segments::seal_on_arrival(self, entries).await?;
        rows::insert(self, &rest).await
    }

    async fn append_segments(&mut self, segments: Vec<NewSegment>) -> Result<()> {
        segments::insert_segments(self, segments).await
    }

    async fn remove_items(&mut self, entries: &[Arc<Entry>]) -> Result<()> {
        let were_rows = rows::delete(self, entries).await?;
        let others = entries.iter().filter(|entry| !were_rows.contains(&entry.pos));
        segments::remove_sealed(self, others.map(Arc::as_ref).collect()).await
    }

    async fn still_stored(&mut self, entries: &[Arc<Entry>]) -> Result<Vec<Arc<Entry>>> {
        let snapshot = self.enter_snapshot().await?;
        let mut stored = rows::positions_among(self, entries).await?;
        let others = entries.iter().map(Arc::as_ref).filter(|entry| !stored.contains(&entry.pos)).collect();
        stored.extend(segments::sealed_among(self, others).await?);
        self.leave_snapshot(snapshot).await?;
        Ok(entries.iter().filter(|entry| stored.contains(&entry.pos)).cloned().collect())
    }

    async fn remove_dead_sealed_items(&mut self, node: NodeId, floor: Pos) -> Result<()> {
        segments::remove_sealed_through(self, node, floor).await
    }

    async fn dead_rows(
        &mut self,
        catalog: &Catalog,
        node: NodeId,
        floor: Pos,
        limit: u64,
    ) -> Result<Vec<Arc<Entry>>> {
        let dead = Selection { node, up_to: Some(floor), ..Selection::default() };
        rows::in_order(self, catalog, &dead, Range::oldest(limit)).await
    }

    async fn items_by_id(&mut self, catalog: &Catalog, ids: &[(NodeId, ItemId)]) -> Result<Vec<Arc<Entry>>> {
        let mut found = rows::by_id(self, catalog, ids).await?;
        if found.len() == ids.len() {
            return Ok(found);
        }
        let snapshot = self.enter_snapshot().await?;
        if snapshot.is_new {
            // A sealed item may just have been replaced by a row.
            found = rows::by_id(self, catalog, ids).await?;
        }
        let are_rows: HashSet<_> = found.iter().map(|entry| (entry.node, &entry.item.id)).collect();
        let others = ids.iter().filter(|(node, id)| !are_rows.contains(&(*node, id))).collect();
        let sealed = segments::sealed_by_id(self, catalog, others).await?;
        self.leave_snapshot(snapshot).await?;
        found.extend(sealed);
        Ok(found)
    }

    async fn may_have_ids(&mut self, node: NodeId, ids: &RangeInclusive<ItemId>) -> Result<bool> {
        Ok(rows::has_ids(self, node, ids).await? || segments::may_have_sealed_ids(self, node, ids).await?)
    }

    async fn items_in_order(
        &mut self,
        catalog: &Catalog,
        selection: &Selection,
        range: Range,
    ) -> Result<Vec<Arc<Entry>>> {
        let snapshot = self.enter_snapshot().await?;
        let page = page(self, catalog, selection, range).await?;
        self.leave_snapshot(snapshot).await?;
        Ok(page)
    }

    async fn items_by_position(
        &mut self,
        catalog: &Catalog,
        nodes: &[NodeId],
        (above, up_to): (Pos, Pos),
        limit: u64,
    ) -> Result<Vec<Arc<Entry>>> {
        let selection = Selection { above, up_to: Some(up_to), ..Selection::default() };
        let snapshot = self.enter_snapshot().await?;
        let rows = rows::by_position(self, catalog, nodes, &selection, limit).await?;
        let page = with_sealed(self, catalog, rows, nodes, &selection, Range::oldest(limit)).await?;
        self.leave_snapshot(snapshot).await?;
        Ok(page)
    }

    async fn expired_items(&mut self, catalog: &Catalog, now: Time, limit: u64) -> Result<Vec<Arc<Entry>>> {
        rows::expired(self, catalog, now, limit).await
    }

    async fn count_items(&mut self, selection: &Selection, order: Order, below: Option<Pos>) -> Result<u64> {
        let snapshot = self.enter_snapshot().await?;
        let rows = rows::count(self, selection, order, below).await?;
        let sealed = segments::sealed_totals(self, selection, order, below).await?;
        self.leave_snapshot(snapshot).await?;
        Ok(rows + sealed.items)
    }

    async fn count_items_after(&mut self, nodes: &[NodeId], above: Pos, most: u64) -> Result<u64> {
        let snapshot = self.enter_snapshot().await?;
        let rows = rows::count_after(self, nodes, above, most).await?;
        let sealed = segments::sealed_count_after(self, nodes, above, most - rows).await?;
        self.leave_snapshot(snapshot).await?;
        Ok(most.min(rows + sealed))
    }

    async fn item_totals(&mut self, selection: &Selection) -> Result<ItemTotals> {
        let snapshot = self.enter_snapshot().await?;
        let rows = rows::totals(self, selection).await?;
        let sealed = segments::sealed_totals(self, selection, Order::Publication, None).await?;
        self.leave_snapshot(snapshot).await?;
        Ok(ItemTotals { items: rows.items + sealed.items, bytes: rows.bytes + sealed.bytes, ..rows })
    }

    async fn position_from_end(&mut self, nodes: &[(NodeId, Pos)], newer: u64) -> Result<Option<Pos>> {
        let above = nodes.iter().map(|(_, floor)| *floor).min().unwrap_or(0);
        let nodes: Vec<_> = nodes.iter().map(|(node, _)| *node).collect();
        let range = Range { skip: newer, ..Range::newest(1) };
        let snapshot = self.enter_snapshot().await?;
        let key = first_key(self, &nodes, &Selection { above, ..Selection::default() }, range).await?;
        self.leave_snapshot(snapshot).await?;
        Ok(key)
    }

    async fn position_before(&mut self, time: Time, head: Pos) -> Result<Pos> {
        // What is sealed between the two reads is found in both, and nothing in neither.
        let above = rows::position_before(self, time, head).await?;
        let published_to = Some(Time::from_micros(time.micros() - 1));
        let earlier = Selection { above, up_to: Some(head), published_to, ..Selection::default() };
        let ranking = Ranking::of(Range::newest(1));
        let snapshot = self.enter_snapshot().await?;
        let hits = ranking.find(self, SegmentList::of(self, None, &earlier), &earlier).await?;
        self.leave_snapshot(snapshot).await?;
        Ok(hits.first().map_or(above, |hit| ranking.sorting.key_and_pos(hit.rank).1))
    }
}

async fn has_sealed(connection: &mut Connection, nodes: &[NodeId], selection: &Selection) -> Result<bool> {
    Ok(!SegmentList::of(connection, Some(nodes), selection).next_page(connection).await?.is_empty())
}

async fn page(
    connection: &mut Connection,
    catalog: &Catalog,
    selection: &Selection,
    mut range: Range,
) -> Result<Vec<Arc<Entry>>> {
    let nodes = [selection.node];
    if range.skip > 0 && !has_sealed(connection, &nodes, selection).await? {
        return rows::in_order(connection, catalog, selection, range).await;
    }
    if range.skip > 0 && range.order != Order::Observation {
        let last_skipped =
            first_key(connection, &nodes, selection, Range { skip: range.skip - 1, ..range }).await?;
        if last_skipped.is_none() {
            return Ok(Vec::new());
        }
        range = Range { beyond: last_skipped, skip: 0, ..range };
    }
    let from_start = Range { skip: 0, limit: range.limit.saturating_add(range.skip), ..range };
    let rows = rows::in_order(connection, catalog, selection, from_start).await?;
    let mut page = with_sealed(connection, catalog, rows, &nodes, selection, from_start).await?;
    page.drain(..page.len().min(range.skip as usize));
    Ok(page)
}

/// Makes a page of both kinds from the same page of the rows alone. The range skips nothing.
async fn with_sealed(
    connection: &mut Connection,
    catalog: &Catalog,
    mut page: Vec<Arc<Entry>>,
    nodes: &[NodeId],
    selection: &Selection,
    range: Range,
) -> Result<Vec<Arc<Entry>>> {
    let mut ranking = Ranking::of(range);
    let sorting = ranking.sorting;
    ranking.up_to = page.last().filter(|_| page.len() >= ranking.count).map(|last| sorting.rank_of(last));
    let hits =
        ranking.find(connection, SegmentList::of(connection, Some(nodes), selection), selection).await?;
    page.extend(segments::entries_of(connection, catalog, hits).await?);
    page.sort_by_key(|entry| sorting.rank_of(entry));
    page.truncate(ranking.count);
    Ok(page)
}

/// The [`Order::key`] of the range's first item in these nodes.
async fn first_key(
    connection: &mut Connection,
    nodes: &[NodeId],
    selection: &Selection,
    mut range: Range,
) -> Result<Option<Pos>> {
    if !has_sealed(connection, nodes, selection).await? {
        let keys = rows::keys_in_order(connection, nodes, selection, Range { limit: 1, ..range }).await?;
        return Ok(keys.first().map(|(key, _)| *key));
    }
    let sorting = Sorting { order: range.order, descending: range.descending };
    loop {
        let step = Range { skip: 0, limit: range.skip.min(SKIPPED_AT_ONCE) + 1, ..range };
        let keys = rows::keys_in_order(connection, nodes, selection, step).await?;
        let mut ranks: Vec<_> = keys.into_iter().map(|(key, pos)| sorting.rank(key, pos)).collect();
        let list = SegmentList::of(connection, Some(nodes), selection);
        ranks.extend(Ranking::of(step).find(connection, list, selection).await?.iter().map(|hit| hit.rank));
        ranks.sort();
        let Some(&last) = ranks.get(step.limit as usize - 1) else { return Ok(None) };
        range.beyond = Some(sorting.key_and_pos(last).0);
        match range.skip.checked_sub(step.limit) {
            Some(left) => range.skip = left,
            None => return Ok(range.beyond),
        }
    }
}
