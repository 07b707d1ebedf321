//! Chooses which of a node's rows and segments are to become one segment.
//!
//! It takes neighbours in order of position, so that segments never overlap. In the background, a segment is
//! merged only into one several times its size, or into a full one. So an item is written only a few times.

use std::ops::Range;

/// Fewer items do not pay for a segment's own bytes and statements.
pub(crate) const MIN_SEALED_ITEMS: u64 = 64;
/// Less than the format allows. More would save few bytes, and slow the reading of single items.
const MAX_ITEMS: u64 = 10_240;
const MAX_BYTES: u64 = 4 << 20;
/// How many times its own items a segment waits for before it is merged.
const GROWTH: u64 = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Thoroughness {
    /// What is worth its cost while the node grows.
    Usual,

    /// All that can be done.
    Complete,
}

impl Thoroughness {
    /// Publishers wait while the rows are deleted.
    pub(super) fn rows_at_once(self) -> usize {
        if self == Self::Complete { 1024 } else { 128 }
    }
}

/// How full a segment would be.
#[derive(Clone, Copy, Default)]
pub(crate) struct Fill {
    items: u64,
    bytes: u64,
}

impl Fill {
    /// Adds them if they fit. Anything fits into an empty one.
    pub fn try_add(&mut self, items: u64, bytes: u64) -> bool {
        let fits = self.items == 0 || (self.items + items <= MAX_ITEMS && self.bytes + bytes <= MAX_BYTES);
        if fits {
            self.items += items;
            self.bytes += bytes;
        }
        fits
    }
}

/// A row or a segment.
#[derive(Clone, Copy, Debug)]
pub(super) struct Part {
    pub is_row: bool,
    pub items: u64,
    pub bytes: u64,
    pub removed: u64,
}

impl Part {
    fn is_nearly_full(&self) -> bool {
        4 * self.items >= 3 * MAX_ITEMS || 4 * self.bytes >= 3 * MAX_BYTES
    }

    fn needs_rewriting(&self, thoroughness: Thoroughness) -> bool {
        self.removed > 0 && (thoroughness == Thoroughness::Complete || 3 * self.removed >= self.items)
    }
}

/// The first run of parts that is worth making one segment of. Unless they are all, more rows follow them.
pub(super) fn next_run(parts: &[Part], thoroughness: Thoroughness, is_all: bool) -> Option<Range<usize>> {
    let is_last_chance = is_all && thoroughness == Thoroughness::Complete;
    let has_segments = |parts: &[Part]| parts.iter().any(|part| !part.is_row);
    (0..parts.len()).find_map(|start| {
        let first = &parts[start];
        if first.needs_rewriting(thoroughness) {
            return Some(start..start + 1);
        } else if first.is_nearly_full() {
            return None;
        }
        let mut fill = Fill::default();
        let length = parts[start..].iter().take_while(|part| fill.try_add(part.items, part.bytes)).count();
        let run = &parts[start..start + length];
        let cannot_grow = start + length < parts.len();
        let is_worthwhile = if first.is_row {
            let is_enough = fill.items >= MIN_SEALED_ITEMS || has_segments(run);
            is_enough || cannot_grow || !is_all || (is_last_chance && has_segments(parts))
        } else {
            let has_grown = fill.items - first.items >= GROWTH * first.items;
            length > 1 && (cannot_grow || has_grown || is_last_chance)
        };
        is_worthwhile.then_some(start..start + length)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    const ROW: Part = Part { is_row: true, items: 1, bytes: 100, removed: 0 };

    fn segment(items: u64) -> Part {
        Part { is_row: false, items, bytes: 100 * items, removed: 0 }
    }

    #[test]
    fn a_node_that_grows_writes_each_item_a_few_times_and_keeps_few_segments() {
        let mut parts = Vec::new();
        let mut written = 0;
        for _ in 0..4000 {
            parts.extend([ROW; 70]);
            while let Some(run) = next_run(&parts, Thoroughness::Usual, true) {
                let items = parts[run.clone()].iter().map(|part| part.items).sum();
                written += items;
                parts.splice(run, [segment(items)]);
            }
            assert!(
                parts.iter().filter(|part| !part.is_row && !part.is_nearly_full()).count() <= 12,
                "{parts:?}"
            );
        }
        assert!(written <= 6 * 4000 * 70, "{written}");
    }

    #[test]
    fn few_rows_wait_unless_they_can_join_a_segment() {
        assert_eq!(next_run(&[ROW; 63], Thoroughness::Complete, true), None);
        assert_eq!(next_run(&[segment(500), ROW], Thoroughness::Usual, true), None);
        assert_eq!(next_run(&[segment(500), ROW], Thoroughness::Complete, true), Some(0..2));
    }

    #[test]
    fn a_few_removed_items_are_not_worth_a_rewrite() {
        let parts = [Part { removed: 1, ..segment(MAX_ITEMS - 1) }];
        assert_eq!(next_run(&parts, Thoroughness::Usual, true), None);
        assert_eq!(next_run(&parts, Thoroughness::Complete, true), Some(0..1));
    }
}
