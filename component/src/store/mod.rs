//! One interface to SQLite and Postgres. The same SQL runs on both; `sqlite` and `postgres` hold
//! what differs.

mod audit;
mod blobs;
mod blocking_sqlite;
mod checksum;
pub(crate) mod compact;
mod connection;
pub(crate) mod copy;
mod error;
pub(crate) mod integrity;
mod items;
mod migrate;
mod place;
mod postgres;
mod postgres_space;
mod readers;
mod records;
mod restores;
pub(crate) mod salvage;
mod scrub;
mod shrink;
mod space;
mod sql;
mod sqlite;
mod summaries;
mod tables;
#[cfg(test)]
mod tests;
mod time_ids;
mod url;
mod writes;

use std::fs::File;
use std::sync::Arc;

pub(crate) use audit::AuditRow;
pub(crate) use blobs::CHUNK_BYTES;
pub(crate) use connection::Connection;
pub(crate) use error::{Result, StoreError};
pub(crate) use items::{
    AttributeSurvey, Budget, Criteria, Fill, ItemSearch, ItemStore, MIN_SEALED_ITEMS, NewSegment, Order,
    Points, Range, Replacement, SealProgress, SearchScope, Selection, SortKey, Thoroughness, TimeRange,
    can_be_sealed,
};
pub(crate) use postgres::{LeaderLock, LeaderRole};
use readers::Readers;
pub(crate) use space::{DiskLevel, DiskLimits, DiskSpace, free_bytes};
pub(crate) use summaries::{Fingerprint, FingerprintBlock, SummaryBlock};
pub(crate) use url::DatabaseUrl;
pub(crate) use writes::Write;

/// An open database. Cheap to clone.
#[derive(Clone)]
pub(crate) struct Store(Arc<Shared>);

struct Shared {
    url: DatabaseUrl,
    readers: Readers,
    segment_cache: Arc<items::SegmentCache>,
    latest_cache: items::LatestCache,
    /// Held while a server runs on a SQLite file.
    server_lock: Option<File>,
}

impl Store {
    /// Opens the database for a server, creating or migrating it as needed.
    pub async fn open(url: &DatabaseUrl) -> Result<Self> {
        let lock_for_server = match url {
            DatabaseUrl::Sqlite(path) => {
                let lock = sqlite::lock_for_server(path)?;
                place::check_log_is_own(path)?;
                Some(lock)
            }
            DatabaseUrl::Postgres(_) => None,
        };
        let store = Self::prepare(url, lock_for_server).await?;
        place::arrive(url, store.0.server_lock.as_ref()).await?;
        Ok(store)
    }

    /// Opens the database for a short job beside any running server.
    pub async fn open_beside_server(url: &DatabaseUrl) -> Result<Self> {
        Self::prepare(url, None).await
    }

    async fn prepare(url: &DatabaseUrl, lock_for_server: Option<File>) -> Result<Self> {
        migrate::run(url).await?;
        Ok(Self(Arc::new(Shared {
            url: url.clone(),
            readers: Readers::default(),
            segment_cache: Arc::default(),
            latest_cache: Default::default(),
            server_lock: lock_for_server,
        })))
    }

    pub fn url(&self) -> &DatabaseUrl {
        &self.0.url
    }

    /// Whether other servers may be using the database.
    pub fn is_shared(&self) -> bool {
        matches!(self.0.url, DatabaseUrl::Postgres(_))
    }

    /// A connection of the caller's own, for writing.
    pub async fn connect(&self) -> Result<Connection> {
        Ok(self.sharing_cache(Connection::open(&self.0.url, connection::Mode::Writer).await?))
    }

    fn sharing_cache(&self, mut connection: Connection) -> Connection {
        connection.segment_cache = self.0.segment_cache.clone();
        connection
    }

    /// The connection of the service's writer. On SQLite it blocks its thread. It gives up on a Postgres
    /// that has gone silent, so it is for short statements only.
    pub async fn connect_writer(&self) -> Result<Connection> {
        let mut connection = match &self.0.url {
            DatabaseUrl::Sqlite(path) => self.sharing_cache(Connection::blocking_sqlite(path)?),
            DatabaseUrl::Postgres(_) => self.connect().await?,
        };
        connection.time_limit = postgres::WRITE_TIME_LIMIT;
        connection.takes_damaged_items = true;
        Ok(connection)
    }

    /// Call it when a server has made its last write.
    pub async fn leave(&self) {
        if let Some(lock) = &self.0.server_lock
            && let Err(error) = place::leave(&self.0.url, lock).await
        {
            tracing::debug!("cannot mark the database: {error}");
        }
    }

    /// Closes idle connections, so that SQLite can fold its log into the main file.
    pub async fn close(&self) {
        self.0.readers.close().await;
    }
}
