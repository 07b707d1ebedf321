//! What a restore leaves out of the store's numbering.
//!
//! The store that was backed up went on, and gave out cursors that mean nothing here. So a restored store numbers
//! its items and commits from beyond all of those, and refuses the numbers in between for ever.

use ctxstore_schema::Time;

use super::{Cursor, Head, Pos, State};

/// The year 2005, in microseconds.
const PLAUSIBLE_CLOCK: i64 = 1 << 50;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Restore {
    /// Where the backup ended.
    pub backup: Cursor,
    /// Where the restored store began.
    pub start: Cursor,
}

impl Restore {
    /// No store has averaged an item or a commit each microsecond, so the clock is ahead of every store's numbers,
    /// also of those that were restored from the same backup earlier.
    pub fn of(backup: Head, now: Time) -> Self {
        let clock = now.micros();
        // With a clock that is wrong, chance keeps two restores of one backup apart.
        let beyond = |number: i64| match clock > number.max(PLAUSIBLE_CLOCK) {
            true => clock,
            false => number.saturating_add(rand::random_range(1 << 40..1 << 44)),
        };
        let start = Cursor { pos: beyond(backup.pos), gaps_reported: beyond(backup.batch) };
        Self { backup: backup.cursor(), start }
    }

    fn skips(&self, pos: Pos) -> bool {
        self.backup.pos < pos && pos < self.start.pos
    }
}

impl State {
    /// Whether the cursor speaks of what happened between a backup and its restore.
    pub fn was_undone(&self, cursor: Cursor) -> bool {
        self.restores.iter().any(|restore| {
            let batches = restore.backup.gaps_reported + 1..restore.start.gaps_reported;
            restore.skips(cursor.pos) || batches.contains(&cursor.gaps_reported)
        })
    }

    /// The position, or the next that a cursor may have. No item lies between the two.
    pub fn valid_position(&self, pos: Pos) -> Pos {
        self.restores.iter().find(|restore| restore.skips(pos)).map_or(pos, |restore| restore.start.pos)
    }
}
