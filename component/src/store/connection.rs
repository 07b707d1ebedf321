//! One connection to either database, and the three ways of running SQL on it.
//!
//! A connection that is dropped in the middle of a statement, or whose link failed, is never used again.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::{Duration, Instant};

use ctxstore_schema::Time;
use futures::TryStreamExt;
use sqlx::{AssertSqlSafe, Connection as _, PgConnection, SqliteConnection};

use super::blocking_sqlite::BlockingSqlite;
use super::items::SegmentCache;
use super::sql::{Cell, Dialect, Row, Sql};
use super::{DatabaseUrl, Result, StoreError, postgres, postgres_space, sqlite};

/// How long one statement of a reader may run.
pub(super) const READ_TIME_LIMIT: Duration = Duration::from_secs(10);
/// How long a read may compute before other tasks get the thread.
pub(super) const TURN: Duration = Duration::from_millis(1);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Mode {
    /// Cannot write, and its statements are cut off after [`READ_TIME_LIMIT`].
    Reader,
    Writer,
}

enum Link {
    Sqlite(SqliteConnection),
    BlockingSqlite(BlockingSqlite),
    Postgres(PgConnection),
}

/// One connection. Its queries stand in the modules named after the tables.
pub(crate) struct Connection {
    link: Link,
    /// When SQLite is to abandon the running statement of a reader, in microseconds.
    deadline: Arc<AtomicI64>,
    /// How long Postgres may take to answer before its link is taken for dead.
    pub(super) time_limit: Duration,
    /// False during a statement and after a failure of the link: the connection is then not reused.
    pub(super) reusable: bool,
    /// When the open transaction began. A connection that is given back with one is not reused either.
    pub(super) transaction_began: Option<Instant>,
    turn_began: Instant,
    /// Whether a reader's statements are cut off.
    is_timed: bool,
    /// Whether a damaged item is given out, marked, in place of an error. The writer must be able to remove it.
    pub(super) takes_damaged_items: bool,
    /// Whether it leads to a Postgres on this machine.
    pub(super) is_local: bool,
    pub(super) segment_cache: Arc<SegmentCache>,
}

impl Connection {
    pub(super) async fn open(url: &DatabaseUrl, mode: Mode) -> Result<Self> {
        let deadline = Arc::new(AtomicI64::new(i64::MAX));
        let link = match url {
            DatabaseUrl::Sqlite(path) => Link::Sqlite(sqlite::connect(path, mode, deadline.clone()).await?),
            DatabaseUrl::Postgres(options) => Link::Postgres(postgres::connect(options, mode).await?),
        };
        let time_limit =
            if mode == Mode::Reader { READ_TIME_LIMIT + Duration::from_secs(3) } else { Duration::MAX };
        let is_local = matches!(url, DatabaseUrl::Postgres(options) if postgres_space::is_local(options));
        Ok(Self { is_local, ..Self::new(link, mode, deadline, time_limit) })
    }

    /// A reader for going through the whole database, however long that takes.
    pub(super) async fn open_untimed(url: &DatabaseUrl) -> Result<Self> {
        let mut connection = Self::open(url, Mode::Reader).await?;
        (connection.is_timed, connection.time_limit) = (false, Duration::MAX);
        if connection.dialect() == Dialect::Postgres {
            connection.script("SET statement_timeout = 0".to_owned()).await?;
        }
        Ok(connection)
    }

    pub(super) fn blocking_sqlite(path: &Path) -> Result<Self> {
        let link = Link::BlockingSqlite(BlockingSqlite::open(path)?);
        Ok(Self::new(link, Mode::Writer, Arc::default(), Duration::MAX))
    }

    fn new(link: Link, mode: Mode, deadline: Arc<AtomicI64>, time_limit: Duration) -> Self {
        Self {
            link,
            deadline,
            time_limit,
            reusable: true,
            transaction_began: None,
            turn_began: Instant::now(),
            is_timed: mode == Mode::Reader,
            takes_damaged_items: false,
            is_local: false,
            segment_cache: Arc::default(),
        }
    }

    pub async fn close(self) {
        let _ = match self.link {
            Link::Sqlite(link) => link.close().await,
            Link::BlockingSqlite(_) => Ok(()),
            Link::Postgres(link) => link.close().await,
        };
    }

    pub(super) fn dialect(&self) -> Dialect {
        match self.link {
            Link::Sqlite(_) | Link::BlockingSqlite(_) => Dialect::Sqlite,
            Link::Postgres(_) => Dialect::Postgres,
        }
    }

    /// Starts a statement.
    pub(super) fn sql(&self, text: &str) -> Sql {
        Sql { dialect: self.dialect(), text: text.to_owned(), cells: Vec::new() }
    }

    /// Call between the steps of a long read in a transaction: it lets other tasks run, and cuts a reader off.
    pub(super) async fn check_time(&mut self) -> Result<()> {
        if self.is_timed && self.transaction_began.is_some_and(|began| began.elapsed() > READ_TIME_LIMIT) {
            return Err(StoreError::Timeout);
        }
        if self.turn_began.elapsed() > TURN {
            tokio::task::yield_now().await;
            self.turn_began = Instant::now();
        }
        Ok(())
    }

    /// Stops a SQLite reader's statement that nobody waits for any more.
    pub(super) fn interrupt(&self) {
        self.deadline.store(i64::MIN, Ordering::Relaxed);
    }

    fn start(&mut self) {
        self.reusable = false;
        if self.is_timed {
            self.deadline.store(Time::now().plus(READ_TIME_LIMIT).micros(), Ordering::Relaxed);
        }
    }

    fn finish<T>(&mut self, outcome: sqlx::Result<T>) -> Result<T> {
        let outcome = outcome.map_err(StoreError::from);
        self.reusable = !matches!(outcome, Err(StoreError::Unreachable(_)));
        outcome
    }

    pub(super) async fn fetch(&mut self, sql: Sql) -> Result<Vec<Row>> {
        self.start();
        let outcome = match &mut self.link {
            Link::Sqlite(link) => {
                sqlite::query(sql.text, sql.cells).fetch(link).map_ok(Row::Sqlite).try_collect().await
            }
            Link::BlockingSqlite(link) => return link.fetch(&sql.text, &sql.cells),
            Link::Postgres(link) => {
                let rows = postgres::query(sql.text, sql.cells).fetch(link).map_ok(Row::Postgres);
                within(self.time_limit, rows.try_collect()).await
            }
        };
        self.finish(outcome)
    }

    /// The row of a query that always gives one.
    pub(super) async fn fetch_one(&mut self, sql: Sql) -> Result<Row> {
        self.fetch(sql).await?.pop().ok_or_else(|| StoreError::Damaged("a row is missing".to_owned()))
    }

    /// Runs several statements without values in one round trip, and returns all their rows.
    pub(super) async fn script(&mut self, text: String) -> Result<Vec<Row>> {
        self.start();
        let script = |text| sqlx::raw_sql(AssertSqlSafe(text));
        let outcome = match &mut self.link {
            Link::BlockingSqlite(link) => return link.fetch(&text, &[]),
            Link::Sqlite(link) => script(text).fetch(link).map_ok(Row::Sqlite).try_collect().await,
            Link::Postgres(link) => {
                within(self.time_limit, script(text).fetch(link).map_ok(Row::Postgres).try_collect()).await
            }
        };
        self.finish(outcome)
    }

    /// Runs `template` with `{rows}` standing for a table of `rows`, whose columns are named
    /// `column1`, `column2` and so on. The first is never null. Few statements serve any number of rows.
    pub(super) async fn with_rows<const N: usize>(
        &mut self,
        template: &str,
        rows: Vec<[Cell; N]>,
    ) -> Result<Vec<Row>> {
        if rows.is_empty() {
            return Ok(Vec::new());
        }
        self.start();
        let outcome = match &mut self.link {
            Link::Sqlite(link) => sqlite::with_rows(link, template, rows).await,
            Link::BlockingSqlite(link) => return link.with_rows(template, &rows),
            Link::Postgres(link) => within(self.time_limit, postgres::with_rows(link, template, rows)).await,
        };
        self.finish(outcome)
    }
}

/// A link that has gone silent, as after a failover, reports no error by itself.
async fn within<T>(time_limit: Duration, exchange: impl Future<Output = sqlx::Result<T>>) -> sqlx::Result<T> {
    let silence = || std::io::Error::new(std::io::ErrorKind::TimedOut, "Postgres does not answer").into();
    tokio::time::timeout(time_limit, exchange).await.unwrap_or_else(|_| Err(silence()))
}
