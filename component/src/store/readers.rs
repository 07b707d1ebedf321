//! The connections for reading. The writer has its own, so no read delays a publisher.

use std::ops::{Deref, DerefMut};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::timeout;

use super::connection::{Mode, READ_TIME_LIMIT};
use super::{Connection, Result, Store, StoreError};

const CONNECTIONS: usize = 6;
/// Searches may hold only some of the connections, so that deliveries and plain reads go on.
const SEARCHES: usize = 3;
/// A Postgres connection idle for longer is tried before use: the server may have restarted.
const TRUSTED_IDLE: Duration = Duration::from_millis(500);
const PING_LIMIT: Duration = Duration::from_secs(2);

pub(super) struct Readers {
    idle: Mutex<Vec<(Connection, Instant)>>,
    permits: Semaphore,
    search_permits: Semaphore,
}

impl Default for Readers {
    fn default() -> Self {
        Self {
            idle: Mutex::default(),
            permits: Semaphore::new(CONNECTIONS),
            search_permits: Semaphore::new(SEARCHES),
        }
    }
}

impl Readers {
    pub async fn close(&self) {
        let idle = std::mem::take(&mut *self.idle.lock());
        for (connection, _) in idle {
            connection.close().await;
        }
    }
}

/// A connection on loan. Keep it only while querying.
pub(crate) struct Reader<'a> {
    connection: Option<Connection>,
    pool: &'a Readers,
    _permits: (SemaphorePermit<'a>, Option<SemaphorePermit<'a>>),
}

async fn take(permits: &Semaphore) -> Result<SemaphorePermit<'_>> {
    timeout(READ_TIME_LIMIT, permits.acquire())
        .await
        .ok()
        .and_then(std::result::Result::ok)
        .ok_or(StoreError::Timeout)
}

impl Store {
    /// A connection for quick reads.
    pub async fn reader(&self) -> Result<Reader<'_>> {
        self.checkout(None).await
    }

    /// A connection for reads that may take long.
    pub async fn searcher(&self) -> Result<Reader<'_>> {
        self.checkout(Some(take(&self.0.readers.search_permits).await?)).await
    }

    async fn checkout<'a>(&'a self, search_permit: Option<SemaphorePermit<'a>>) -> Result<Reader<'a>> {
        let pool = &self.0.readers;
        let permit = take(&pool.permits).await?;
        let connection = loop {
            let Some((mut connection, since)) = pool.idle.lock().pop() else {
                break self.sharing_cache(Connection::open(&self.0.url, Mode::Reader).await?);
            };
            let trusted = !self.is_shared() || since.elapsed() < TRUSTED_IDLE;
            if trusted
                || matches!(timeout(PING_LIMIT, connection.script("SELECT 1".to_owned())).await, Ok(Ok(_)))
            {
                break connection;
            }
            // The others have rested longer, and will have fared no better.
            pool.idle.lock().clear();
        };
        Ok(Reader { connection: Some(connection), pool, _permits: (permit, search_permit) })
    }
}

impl Deref for Reader<'_> {
    type Target = Connection;

    fn deref(&self) -> &Connection {
        self.connection.as_ref().expect("only drop takes the connection")
    }
}

impl DerefMut for Reader<'_> {
    fn deref_mut(&mut self) -> &mut Connection {
        self.connection.as_mut().expect("only drop takes the connection")
    }
}

impl Drop for Reader<'_> {
    fn drop(&mut self) {
        match self.connection.take() {
            Some(connection) if connection.reusable && connection.transaction_began.is_none() => {
                self.pool.idle.lock().push((connection, Instant::now()))
            }
            Some(connection) => connection.interrupt(),
            None => {}
        }
    }
}
