//! The connections for reading. The writer has its own, so no read delays a publisher.

use std::ops::{Deref, DerefMut};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::timeout;

use super::connection::{READ_TIME_LIMIT, Role};
use super::{Connection, Result, Store, StoreError};

const CONNECTIONS: usize = 6;
/// Searches may hold only some of the connections, so that deliveries and plain reads go on.
const SEARCHES: usize = 3;
/// A Postgres connection idle for longer is tried before use: the server may have restarted.
const TRUSTED_IDLE: Duration = Duration::from_millis(500);
const PING_LIMIT: Duration = Duration::from_secs(2);

pub(super) struct Readers {
    idle: Mutex<Vec<(Connection, Instant)>>,
    places: Semaphore,
    search_places: Semaphore,
}

impl Default for Readers {
    fn default() -> Self {
        Self {
            idle: Mutex::default(),
            places: Semaphore::new(CONNECTIONS),
            search_places: Semaphore::new(SEARCHES),
        }
    }
}

impl Readers {
    fn idle(&self) -> MutexGuard<'_, Vec<(Connection, Instant)>> {
        self.idle.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub async fn close(&self) {
        let idle = std::mem::take(&mut *self.idle());
        for (connection, _) in idle {
            connection.close().await;
        }
    }
}

/// A connection on loan. Keep it only while querying.
pub(crate) struct Reader<'a> {
    connection: Option<Connection>,
    home: &'a Readers,
    _places: (SemaphorePermit<'a>, Option<SemaphorePermit<'a>>),
}

async fn take(places: &Semaphore) -> Result<SemaphorePermit<'_>> {
    timeout(READ_TIME_LIMIT, places.acquire())
        .await
        .ok()
        .and_then(std::result::Result::ok)
        .ok_or(StoreError::Timeout)
}

impl Store {
    /// A connection for quick reads.
    pub async fn reader(&self) -> Result<Reader<'_>> {
        self.lend(None).await
    }

    /// A connection for reads that may take long.
    pub async fn searcher(&self) -> Result<Reader<'_>> {
        self.lend(Some(take(&self.0.readers.search_places).await?)).await
    }

    async fn lend<'a>(&'a self, search_place: Option<SemaphorePermit<'a>>) -> Result<Reader<'a>> {
        let home = &self.0.readers;
        let place = take(&home.places).await?;
        let connection = loop {
            let Some((mut connection, since)) = home.idle().pop() else {
                break Connection::open(&self.0.url, Role::Reader).await?;
            };
            let trusted = !self.is_shared() || since.elapsed() < TRUSTED_IDLE;
            if trusted
                || matches!(timeout(PING_LIMIT, connection.script("SELECT 1".to_owned())).await, Ok(Ok(_)))
            {
                break connection;
            }
            // The others have rested longer, and will have fared no better.
            home.idle().clear();
        };
        Ok(Reader { connection: Some(connection), home, _places: (place, search_place) })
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
            Some(connection) if connection.sound => self.home.idle().push((connection, Instant::now())),
            Some(connection) => connection.interrupt(),
            None => {}
        }
    }
}
