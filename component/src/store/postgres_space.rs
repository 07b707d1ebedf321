//! How much room a Postgres has left, as far as a client can tell, and getting the room of deleted rows back.
//!
//! Its disk can be seen if it runs on this machine and the user has the role `pg_monitor`, which may ask for its folder.

use std::net::IpAddr;

use ctxstore_migrations::FORMAT;
use sqlx::postgres::PgConnectOptions;

use super::{Connection, DiskLimits, DiskSpace, Result, free_bytes, migrate};

/// The tables that hold items.
const TABLES: [&str; 6] = ["items", "terms", "segments", "segment_data", "summaries", "chunks"];
/// A few are not worth reading a table for.
const MIN_DEAD_ROWS: i64 = 100;

/// Each of [`TABLES`] as `own`. It and the table that holds its large values are `part`, with their `stats`.
fn tables_and_parts() -> String {
    format!(
        "pg_class own JOIN pg_class part ON part.oid IN (own.oid, own.reltoastrelid) \
         JOIN pg_stat_all_tables stats ON stats.relid = part.oid WHERE own.oid = ANY('{{{}}}'::regclass[])",
        TABLES.join(",")
    )
}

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
        // Free pages are an estimate, so they stop counting before the reserve is gone. They take a while to
        // add up, and do not matter on an ample disk.
        if (space.reserve / 4..space.reserve.saturating_mul(5)).contains(&space.free)
            && migrate::format(self).await? == FORMAT
        {
            let (unused, growth) = self.unused_and_growth().await?;
            // They serve only their own table. If others grow, they are not what the publishes need.
            space.reusable = if growth > space.reserve / 16 { 0 } else { unused };
            space.used = space.used.saturating_sub(space.reusable);
        }
        Ok(Some(space))
    }

    /// The free and the total bytes.
    async fn disk_of_postgres(&mut self) -> Result<Option<(u64, u64)>> {
        if !self.is_local {
            return Ok(None);
        }
        let select = "SELECT coalesce(nullif(pg_tablespace_location(dattablespace), ''), setting) FROM pg_database, pg_settings \
            WHERE datname = current_database() AND name = 'data_directory' AND has_function_privilege('pg_ls_waldir()', 'EXECUTE')";
        let Some(folder) = self.fetch(self.sql(select)).await?.pop() else { return Ok(None) };
        // Behind a tunnel or in a container, the folder is not here.
        let Some((free, total)) = free_bytes(folder.text(0)?.as_ref()) else { return Ok(None) };
        // Postgres stops altogether when its log cannot grow, and deleting makes it grow too.
        let select = "SELECT pg_size_bytes(current_setting('max_wal_size')), coalesce(sum(size), 0)::bigint FROM pg_ls_waldir()";
        let log = self.fetch_one(self.sql(select)).await?;
        let growth = log.int(0)?.unsigned_abs().min(total / 4).saturating_sub(log.int(1)?.unsigned_abs());
        Ok(Some((free.saturating_sub(growth), total)))
    }

    /// What the last vacuum left free in the tables that have not grown since, and by how much the others have.
    /// Counts of rows would lag behind the writer; the size of a file does not.
    async fn unused_and_growth(&mut self) -> Result<(u64, u64)> {
        // A row of a large value has about 2 KiB.
        let select = format!(
            "SELECT coalesce(sum(greatest(0, size - taken)) FILTER (WHERE size <= vacuumed), 0)::bigint, \
             coalesce(sum(greatest(0, size - vacuumed)), 0)::bigint FROM (SELECT pg_relation_size(part.oid) AS size, \
             part.relpages * current_setting('block_size')::bigint AS vacuumed, (greatest(part.reltuples, 0) + n_dead_tup) \
             * CASE WHEN part.oid <> own.oid THEN 2048 ELSE 1.25 * coalesce((SELECT sum(avg_width) + 32 FROM pg_stats \
             WHERE pg_stats.schemaname = current_schema() AND tablename = own.relname), 2048) END AS taken FROM {}) AS parts",
            tables_and_parts()
        );
        let row = self.fetch_one(self.sql(&select)).await?;
        Ok((row.int(0)?.unsigned_abs(), row.int(1)?.unsigned_abs()))
    }

    /// Does now what autovacuum would do some time, if rows were deleted since the call that left `deleted`.
    /// It needs no room for a copy.
    pub async fn vacuum_dead_rows(&mut self, deleted: &mut i64) -> Result<()> {
        let select =
            format!("SELECT sum(n_tup_del)::bigint, sum(n_dead_tup)::bigint FROM {}", tables_and_parts());
        let counts = self.fetch_one(self.sql(&select)).await?;
        if counts.int(0)? != *deleted || counts.int(1)? >= MIN_DEAD_ROWS {
            self.script(format!("VACUUM (ANALYZE) {}", TABLES.join(", "))).await?;
            *deleted = counts.int(0)?;
        }
        Ok(())
    }
}
