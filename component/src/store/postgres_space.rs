//! How much room a Postgres has left, as far as a client can tell, and getting the room of deleted rows back.
//!
//! Its disk can be seen if it runs on this machine and the user has the role `pg_monitor`, which may ask for its folder.

use std::net::IpAddr;

use sqlx::postgres::PgConnectOptions;

use super::scrub::TABLES;
use super::{Connection, DiskLimits, DiskSpace, Result, free_bytes};

/// The tables of the store as `own`, and with those that hold their large values as `stats`.
const TABLES_WITH_STATS: &str = "pg_class own JOIN pg_stat_all_tables stats ON stats.relid IN (own.oid, own.reltoastrelid) \
    WHERE own.relkind = 'r' AND own.relnamespace = (SELECT oid FROM pg_namespace WHERE nspname = current_schema())";
/// Heartbeats alone leave a few.
const MIN_DEAD_ROWS: i64 = 100;

pub(super) fn is_local(options: &PgConnectOptions) -> bool {
    let host = options.get_host().trim_matches(['[', ']']);
    options.get_socket().is_some()
        || host.starts_with('/')
        || host == "localhost"
        || host.parse::<IpAddr>().is_ok_and(|address| address.is_loopback())
}

impl Connection {
    pub(super) async fn space_of_postgres(&mut self, limits: DiskLimits) -> Result<Option<DiskSpace>> {
        let disk = self.disk_of_postgres().await?;
        if disk.is_none() && limits.database_size.is_none() {
            return Ok(None);
        }
        let size = self.fetch_one(self.sql("SELECT pg_database_size(current_database())")).await?.int(0)?;
        let Some(mut space) = DiskSpace::of(size.unsigned_abs(), disk, limits) else { return Ok(None) };
        // Only the same table can use its free pages, and they are an estimate. So they stop counting before
        // the reserve is gone. They take a while to add up, and do not matter on an ample disk.
        if (space.reserve / 4..space.reserve.saturating_mul(5)).contains(&space.free) {
            space.reusable = self.unused_table_bytes().await?;
            space.used = space.used.saturating_sub(space.reusable);
        }
        Ok(Some(space))
    }

    /// The free and the total bytes.
    async fn disk_of_postgres(&mut self) -> Result<Option<(u64, u64)>> {
        if !self.is_local
            || self.fetch(self.sql("SELECT 1 WHERE pg_has_role('pg_monitor', 'USAGE')")).await?.is_empty()
        {
            return Ok(None);
        }
        let select = "SELECT coalesce(nullif(pg_tablespace_location(dattablespace), ''), current_setting('data_directory')), \
            pg_size_bytes(current_setting('max_wal_size')), (SELECT coalesce(sum(size), 0)::bigint FROM pg_ls_waldir()) \
            FROM pg_database WHERE datname = current_database()";
        let row = self.fetch_one(self.sql(select)).await?;
        let (most_log, log) = (row.int(1)?.unsigned_abs(), row.int(2)?.unsigned_abs());
        // Postgres stops altogether when its log cannot grow, and deleting makes it grow too.
        let left_by_log = |(free, total): (u64, u64)| {
            (free.saturating_sub(most_log.min(total / 4).saturating_sub(log)), total)
        };
        Ok(free_bytes(row.text(0)?.as_ref()).map(left_by_log))
    }

    /// What the tables take beyond their rows, by the statistics. A row of a large value has about 2 KiB.
    async fn unused_table_bytes(&mut self) -> Result<u64> {
        let select = format!(
            "SELECT coalesce(sum(greatest(0, pg_relation_size(relid) \
             - (greatest(n_live_tup, (SELECT reltuples FROM pg_class WHERE oid = relid)) + n_dead_tup) \
             * CASE WHEN relid <> own.oid THEN 2048 ELSE 1.25 * coalesce((SELECT sum(avg_width) + 32 FROM pg_stats \
             WHERE pg_stats.schemaname = current_schema() AND tablename = own.relname), 2048) END)), 0)::bigint \
             FROM {TABLES_WITH_STATS} AND own.relname IN ('{}')",
            TABLES.join("', '")
        );
        Ok(self.fetch_one(self.sql(&select)).await?.int(0)?.unsigned_abs())
    }

    /// Does now what autovacuum would do some time. It needs no room, and keeps no writer waiting.
    pub async fn vacuum_dead_rows(&mut self) -> Result<()> {
        let select = format!(
            "SELECT DISTINCT own.relname::text FROM {TABLES_WITH_STATS} AND n_dead_tup >= {MIN_DEAD_ROWS}"
        );
        for row in self.script(select).await? {
            let name = row.text(0)?;
            if TABLES.contains(&name) {
                self.script(format!("VACUUM (SKIP_LOCKED, ANALYZE) {name}")).await?;
            }
        }
        Ok(())
    }
}
