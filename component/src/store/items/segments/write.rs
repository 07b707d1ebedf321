//! Making segments of entries, and storing them.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;
use ctxstore_schema::Time;
use ctxstore_segment::{Arrival, Body, Effort, Encoded, ItemView};

use super::MIN_SEALED_ITEMS;
use super::plan::Fill;
use crate::model::{Entry, NodeId};
use crate::store::sql::Cell;
use crate::store::time_ids::TimeIds;
use crate::store::{Connection, Result, StoreError};

/// To read one item of a segment, all are unpacked. So larger ones stay rows.
const MAX_ITEM_BYTES: u64 = 4096;

/// Items that are found by their expiry or by their causes need the indexes that rows have.
pub(crate) fn can_be_sealed(entry: &Entry) -> bool {
    entry.accounted_bytes <= MAX_ITEM_BYTES
        && entry.blob.is_none()
        && entry.item.expires.is_none()
        && entry.item.caused_by.is_empty()
}

/// [`can_be_sealed`] in SQL. Attributes are scalars, and quotes in text are escaped, so only causes fit the pattern.
pub(super) fn sealable_rows() -> String {
    format!(r#"weight <= {MAX_ITEM_BYTES} AND blob IS NULL AND expires IS NULL AND meta NOT LIKE '%"c":[%'"#)
}

/// A segment that is ready to be stored.
pub(crate) struct NewSegment {
    info: [Cell; 14],
    data: [Cell; 3],
    pub encoded: Bytes,
}

impl NewSegment {
    /// The entries are of one node, in order of position.
    pub(super) fn of(
        entries: &[&Entry],
        effort: Effort,
    ) -> std::result::Result<Self, ctxstore_segment::Error> {
        let views: Vec<_> = entries.iter().map(|entry| entry.view()).collect();
        let encoded = ctxstore_segment::encode(&views, effort)?;
        let arrivals: Vec<_> = views.iter().map(ItemView::arrival).collect();
        let times = span(entries.iter().map(|entry| entry.item.time.micros()));
        let bytes = entries.iter().map(|entry| entry.accounted_bytes).sum();
        Ok(Self::describing(entries[0].node, &arrivals, times, bytes, encoded))
    }

    pub fn completing(node: NodeId, body: &Body, arrivals: &[Arrival<'_>]) -> Result<Self> {
        let encoded = body.complete(arrivals).map_err(|error| StoreError::CannotSeal(error.to_string()))?;
        let times = span(body.times().iter().copied());
        Ok(Self::describing(node, arrivals, times, body.accounted_bytes().iter().sum(), encoded))
    }

    fn describing(
        node: NodeId,
        arrivals: &[Arrival<'_>],
        times: (i64, i64),
        accounted_bytes: u64,
        Encoded { summary, data }: Encoded,
    ) -> Self {
        let positions = span(arrivals.iter().map(|arrival| arrival.pos));
        let created = span(arrivals.iter().map(|arrival| arrival.first_pos.unwrap_or(arrival.pos)));
        let published = span(arrivals.iter().map(|arrival| arrival.published.micros()));
        let ids = || arrivals.iter().map(|arrival| arrival.id.as_bytes());
        let bytes = |id: Option<&[u8]>| Cell::Bytes(id.map(Bytes::copy_from_slice));
        let id = new_id();
        let info = [
            id.into(),
            node.0.into(),
            positions.0.into(),
            positions.1.into(),
            created.0.into(),
            times.0.into(),
            times.1.into(),
            published.0.into(),
            published.1.into(),
            (arrivals.len() as i64).into(),
            (accounted_bytes as i64).into(),
            ((summary.len() + data.len()) as i64).into(),
            bytes(ids().min()),
            bytes(ids().max()),
        ];
        let encoded = Bytes::from(data);
        let data = [id.into(), Cell::Bytes(Some(summary.into())), Cell::Bytes(Some(encoded.clone()))];
        Self { info, data, encoded }
    }
}

/// The least and the greatest.
fn span(values: impl Iterator<Item = i64>) -> (i64, i64) {
    values.fold((i64::MAX, i64::MIN), |(least, greatest), value| (least.min(value), greatest.max(value)))
}

/// The cache knows segments by id, so even one whose transaction was rolled back must not pass its id on.
fn new_id() -> i64 {
    static IDS: TimeIds = TimeIds::new();
    IDS.next(Time::now())
}

pub(in crate::store::items) async fn insert_segments(
    connection: &mut Connection,
    segments: Vec<NewSegment>,
) -> Result<()> {
    let (infos, data) = segments.into_iter().map(|segment| (segment.info, segment.data)).unzip();
    let insert = "INSERT INTO segments (id, node, first_pos, last_pos, min_created, min_time, max_time, \
        min_published, max_published, items, weight, size, min_id, max_id) {rows}";
    connection.with_rows(insert, infos).await?;
    connection.with_rows("INSERT INTO segment_data (id, summary, data) {rows}", data).await.map(drop)
}

/// Stores as segments the new items of which one node gets many at once, and returns the rest.
///
/// A node's last item stays a row, where reading or replacing it is cheapest.
pub(in crate::store::items) async fn seal_on_arrival<'a>(
    connection: &mut Connection,
    entries: &'a [Arc<Entry>],
) -> Result<Vec<&'a Entry>> {
    let all = entries.iter().map(Arc::as_ref);
    if entries.len() as u64 <= MIN_SEALED_ITEMS {
        return Ok(all.collect());
    }
    let (sealable, mut rest): (Vec<_>, Vec<_>) = all.partition(|entry| can_be_sealed(entry));
    let mut by_node: BTreeMap<NodeId, Vec<&Entry>> = BTreeMap::new();
    sealable.into_iter().for_each(|entry| by_node.entry(entry.node).or_default().push(entry));

    let mut segments = Vec::new();
    for mut entries in by_node.into_values() {
        rest.extend(entries.pop());
        let mut entries = entries.as_slice();
        while entries.len() as u64 >= MIN_SEALED_ITEMS {
            let mut fill = Fill::default();
            let fitting = entries.iter().take_while(|entry| fill.try_add(1, entry.accounted_bytes)).count();
            let Ok(segment) = NewSegment::of(&entries[..fitting], Effort::Fast) else { break };
            segments.push(segment);
            entries = &entries[fitting..];
        }
        rest.extend(entries);
    }
    insert_segments(connection, segments).await?;
    // Rows that arrive in order fill their pages.
    rest.sort_unstable_by_key(|entry| entry.pos);
    Ok(rest)
}
