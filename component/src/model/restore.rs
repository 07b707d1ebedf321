//! What a restore leaves out of the store's numbering.
//!
//! The store that was backed up went on, and gave out cursors that mean nothing here. So a restored store numbers
//! its items and commits from beyond all of those, and refuses the numbers in between for ever.

use ctxstore_schema::Time;

use super::{Cursor, Head, Pos, State};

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
        // In case the clock is wrong.
        let beyond = |number: i64| now.micros().max(number.saturating_add(1 << 40));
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
