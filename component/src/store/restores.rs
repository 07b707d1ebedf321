//! The table `restores`. See [`Restore`].

use ctxstore_schema::Time;

use super::sql::{Cell, Row};
use super::{Connection, Result};
use crate::model::{Cursor, Restore};

impl Connection {
    pub(super) async fn restores(&mut self) -> Result<Vec<Restore>> {
        let cursor =
            |row: &Row, at| Result::Ok(Cursor { pos: row.int(at)?, gaps_reported: row.int(at + 1)? });
        let rows = self.fetch(self.sql("SELECT pos, batch, backup_pos, backup_batch FROM restores")).await?;
        rows.iter().map(|row| Ok(Restore { start: cursor(row, 0)?, backup: cursor(row, 2)? })).collect()
    }

    /// Call it in the transaction that restores.
    pub(super) async fn note_restore(&mut self) -> Result<()> {
        let Restore { backup, start } = Restore::of(self.head().await?, Time::now());
        let row = [start.pos, start.gaps_reported, backup.pos, backup.gaps_reported].map(Cell::from);
        self.with_rows("INSERT INTO restores (pos, batch, backup_pos, backup_batch) {rows}", vec![row])
            .await?;
        let update =
            self.sql("UPDATE head SET ").bind("pos = ", start.pos).bind(", batch = ", start.gaps_reported);
        self.fetch(update).await.map(drop)
    }
}
