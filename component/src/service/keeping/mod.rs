//! Keeping less: `keep` and `keep_raw`, and deleting a range.
//!
//! All three find items by their time of observation outside the writer, and remove them a few thousand to a command.
//! A command removes only those that are still stored, and writes their summaries in the same transaction. So a reading
//! counts exactly once, whatever else runs or crashes.

mod delete_range;
mod fingerprints;
mod removal;
mod settings;
mod summarize;
mod sweep;

pub(super) use fingerprints::Repeats;
pub(super) use settings::{about_collection, count_affected, hand_down};
pub(super) use summarize::forget_summaries;
pub(super) use sweep::run;
