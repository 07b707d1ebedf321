//! Sealed items: some thousands of one node's items in columns, as a row of `segments` and one of `segment_data`.
//!
//! - An item is a row of `items` or lies in one segment, never both. Sealing and merging each move items in one
//!   transaction, and an item that has been sealed never becomes a row again.
//! - The ranges of positions of one node's segments do not overlap. Their times and ids may.
//! - A segment's data never changes, and its id is never used again. Removing an item only marks it in
//!   `segments.removed`, until the segment is written anew.
//!
//! So a reader misses nothing if it reads both tables in one snapshot, or the rows before the segments.

mod cache;
mod count;
mod ids;
mod info;
mod plan;
mod ranking;
mod remove;
mod seal;
mod write;

pub(in crate::store) use self::cache::SegmentCache;
pub(super) use self::count::{sealed_count_after, sealed_totals};
pub(super) use self::ids::{may_have_sealed_ids, sealed_by_id};
pub(super) use self::info::{SegmentInfo, SegmentList, keep_where};
pub(crate) use self::plan::{Fill, MIN_SEALED_ITEMS, Thoroughness};
pub(super) use self::ranking::{Rank, Ranking, Selector, Sorting, entries_of};
pub(super) use self::remove::{remove_sealed, remove_sealed_through, sealed_among};
pub(crate) use self::seal::{Replacement, SealProgress};
pub(crate) use self::write::{NewSegment, can_be_sealed};
pub(super) use self::write::{insert_segments, seal_on_arrival};
