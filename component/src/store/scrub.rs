//! Getting deleted rows out of the database's files.
//!
//! Neither database overwrites all that it deletes. Even with `secure_delete`, SQLite can leave copies of a row in
//! pages that it rebalanced earlier. So the only sure way is to write the living rows anew.

use super::sql::Dialect;
use super::{Connection, Result, StoreError};

/// The tables of Postgres that hold what users gave.
pub(super) const TABLES: [&str; 8] =
    ["items", "terms", "segments", "segment_data", "summaries", "chunks", "records", "journal"];
/// Rewriting a table of Postgres locks readers out too, on all instances, so a larger one is left to the operator.
pub(super) const MAX_REWRITTEN_BYTES: i64 = 256 << 20;

impl Connection {
    /// Writes the database anew without its deleted rows, and returns the tables that were too large for that.
    /// No writer can commit meanwhile. It fails with [`StoreError::Locked`] if a long reader is in the way.
    pub async fn rewrite(&mut self) -> Result<Vec<&'static str>> {
        if self.dialect() == Dialect::Sqlite {
            // The copy that it makes is as large as the database.
            self.script("PRAGMA temp_store = FILE; PRAGMA auto_vacuum = INCREMENTAL; VACUUM".to_owned())
                .await?;
            return Ok(Vec::new());
        }
        // Whoever comes later waits behind a statement that waits for a lock.
        self.script("SET lock_timeout = '500ms'".to_owned()).await?;
        let mut too_large = Vec::new();
        for table in TABLES {
            let size = self.fetch_one(self.sql(&format!("SELECT pg_total_relation_size('{table}')"))).await?;
            let is_small = size.int(0)? <= MAX_REWRITTEN_BYTES;
            too_large.extend((!is_small).then_some(table));
            // The planner's statistics hold samples of the rows.
            self.script(format!("VACUUM (FULL {is_small}, ANALYZE) {table}")).await?;
        }
        Ok(too_large)
    }

    /// Postgres keeps a deleted row, even in a rewrite, while a transaction from before the deletion runs in any of its
    /// databases. This gives those some seconds to end.
    pub async fn wait_for_older_transactions(&mut self) -> Result<()> {
        if self.dialect() == Dialect::Sqlite {
            return Ok(());
        }
        let next =
            self.fetch_one(self.sql("SELECT txid_snapshot_xmax(txid_current_snapshot())")).await?.int(0)?;
        let older = format!(
            "SELECT 1 WHERE txid_snapshot_xmin(txid_current_snapshot()) < {next} OR EXISTS (SELECT 1 FROM pg_stat_activity \
             WHERE datname = current_database() AND age(backend_xmin) > age('{}'::xid))",
            next as u32
        );
        for _ in 0..100 {
            if self.script(older.clone()).await?.is_empty() {
                break;
            }
            tokio::time::sleep(std::time::Duration::from_millis(50)).await;
        }
        Ok(())
    }

    /// Moves SQLite's log into the main file, and cuts both to size. It fails with [`StoreError::Locked`] while a
    /// reader, such as a backup, still needs the old pages.
    pub async fn empty_log(&mut self) -> Result<()> {
        if self.dialect() == Dialect::Postgres {
            return Ok(());
        }
        // Writers wait as long as this does.
        self.script("PRAGMA busy_timeout = 200".to_owned()).await?;
        let outcome = self.fetch_one(self.sql("PRAGMA wal_checkpoint(TRUNCATE)")).await?;
        if outcome.int(0)? == 0 { Ok(()) } else { Err(StoreError::Locked) }
    }
}
