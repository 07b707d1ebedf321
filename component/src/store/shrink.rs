//! Giving the room of deleted rows back to the file system.

use super::scrub::{MAX_REWRITTEN_BYTES, TABLES};
use super::sql::Dialect;
use super::{Connection, Result};

/// How many pages of SQLite one transaction gives back.
const PAGES_AT_ONCE: i64 = 1024;
/// A few free pages will soon be used again.
const KEPT_PAGES: i64 = 64;
/// What `PRAGMA auto_vacuum` gives for a file that can shrink bit by bit.
const INCREMENTAL: i64 = 2;

impl Connection {
    /// Makes an empty SQLite file one that can shrink without being written anew.
    pub(super) async fn let_shrink(&mut self) -> Result<()> {
        if self.dialect() == Dialect::Sqlite { self.rewrite().await.map(drop) } else { Ok(()) }
    }

    async fn pragma(&mut self, name: &str) -> Result<i64> {
        self.fetch_one(self.sql(&format!("PRAGMA {name}"))).await?.int(0)
    }

    /// Gives some free pages of SQLite back, if the file allows it. True if there may be more.
    pub async fn release_some_pages(&mut self) -> Result<bool> {
        if self.dialect() != Dialect::Sqlite
            || self.pragma("freelist_count").await? <= KEPT_PAGES
            || self.pragma("auto_vacuum").await? != INCREMENTAL
        {
            return Ok(false);
        }
        self.script(format!("PRAGMA incremental_vacuum({PAGES_AT_ONCE})")).await?;
        Ok(true)
    }

    /// Whether [`Connection::shrink`] would keep publishers waiting for long: a large file from before format 2 has
    /// to be written anew once.
    pub(super) async fn shrinking_blocks(&mut self) -> Result<bool> {
        Ok(self.dialect() == Dialect::Sqlite
            && self.pragma("auto_vacuum").await? != INCREMENTAL
            && self.used_bytes().await? > MAX_REWRITTEN_BYTES
            && self.has_room_for_a_copy().await?)
    }

    async fn used_bytes(&mut self) -> Result<i64> {
        let pages = self.pragma("page_count").await? - self.pragma("freelist_count").await?;
        Ok(pages * self.pragma("page_size").await?)
    }

    /// Gives back all the room that it can. What is small enough is written anew, which also packs it.
    pub(super) async fn shrink(&mut self) -> Result<()> {
        if self.dialect() == Dialect::Postgres {
            return self.shrink_tables().await;
        }
        if !self.has_room_for_a_copy().await? {
            self.keep_log_small(true).await?;
        } else if self.used_bytes().await? <= MAX_REWRITTEN_BYTES || self.shrinking_blocks().await? {
            self.rewrite().await?;
        }
        while self.release_some_pages().await? {}
        Ok(())
    }

    async fn shrink_tables(&mut self) -> Result<()> {
        // Whoever comes later waits behind a statement that waits for a lock.
        self.script("SET lock_timeout = '500ms'".to_owned()).await?;
        for table in TABLES {
            self.script(format!("VACUUM ANALYZE {table}")).await?;
            // The living rows as the planner estimates them, and the large values, which lie apart.
            let living = format!(
                "SELECT CAST(greatest(reltuples, 0) * (SELECT coalesce(sum(avg_width), 0) + 64 FROM pg_stats \
                 WHERE schemaname = current_schema() AND tablename = '{table}') \
                 + coalesce(pg_relation_size(nullif(reltoastrelid, 0)), 0) AS bigint) \
                 FROM pg_class WHERE oid = '{table}'::regclass"
            );
            let living = self.fetch_one(self.sql(&living)).await?.int(0)?;
            // Its indexes take about as much again.
            if living <= MAX_REWRITTEN_BYTES && self.has_room_to_copy(2 * living.unsigned_abs()).await? {
                self.script(format!("VACUUM FULL {table}")).await?;
            }
        }
        Ok(())
    }

    /// The bytes of Postgres's tables, with their indexes.
    pub(super) async fn table_bytes(&mut self) -> Result<u64> {
        let select = "SELECT CAST(coalesce(sum(pg_total_relation_size(oid)), 0) AS bigint) FROM pg_class \
            WHERE relkind = 'r' AND relnamespace = (SELECT oid FROM pg_namespace WHERE nspname = current_schema())";
        Ok(self.fetch_one(self.sql(select)).await?.int(0)?.unsigned_abs())
    }
}
