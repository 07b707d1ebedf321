//! What is particular to Postgres: session settings, arrays as parameters, leader locks and notifications.

use std::time::Duration;

use bytes::Bytes;
use sqlx::postgres::{PgArguments, PgConnectOptions, PgListener, PgPoolOptions};
use sqlx::query::Query;
use sqlx::{AssertSqlSafe, ConnectOptions, PgConnection, Postgres};
use tokio::time::{sleep, timeout};

use super::connection::{Mode, READ_TIME_LIMIT};
use super::sql::{Cell, Row};
use super::{Connection, DatabaseUrl, Result, Store, StoreError};

const CONNECT_TIME_LIMIT: Duration = Duration::from_secs(10);

/// Longer than the 15 seconds after which Postgres ends the idle transaction of a vanished writer, freeing its lock.
pub(super) const WRITE_TIME_LIMIT: Duration = Duration::from_secs(20);

/// Locks and channels belong to a whole database, which may hold a store in each schema. So their names have this in them.
const SCHEMA: &str = "(SELECT oid::int FROM pg_namespace WHERE nspname = current_schema())";

/// The second half of an advisory lock's key is this, "ctx", plus 0 for migrating or a [`LeaderRole`].
const FIRST_LOCK: i32 = 0x6374_7800;

/// Begins the transaction that creates or upgrades the tables.
pub(super) fn begin_migration() -> String {
    format!("BEGIN; SELECT pg_advisory_xact_lock({SCHEMA}, {FIRST_LOCK})")
}

/// An expression for the channel on which a commit is announced to the other instances.
pub(super) fn channel() -> String {
    format!("'ctxstore_' || {SCHEMA}")
}

pub(super) async fn connect(options: &PgConnectOptions, mode: Mode) -> Result<PgConnection> {
    let options = options.clone().application_name("ctxstore").disable_statement_logging();
    let connecting = timeout(CONNECT_TIME_LIMIT, options.connect()).await;
    let mut link =
        match connecting.map_err(|_| StoreError::Unreachable("Postgres does not answer".to_owned()))? {
            // The database takes no connections for now. At other times this code means other things.
            Err(sqlx::Error::Database(reply)) if reply.code().as_deref() == Some("55000") => {
                return Err(StoreError::Unreachable(reply.message().to_owned()));
            }
            link => link?,
        };
    // Plans are kept, and one made while a table was empty would scan it for ever after.
    // Keepalives let Postgres free the locks of an instance whose machine has vanished.
    let common = "SET enable_seqscan = off; SET enable_bitmapscan = off; SET jit = off;
        SET client_min_messages = warning;
        SET tcp_keepalives_idle = 5; SET tcp_keepalives_interval = 2; SET tcp_keepalives_count = 3;";
    let own = match mode {
        Mode::Reader => {
            format!("SET default_transaction_read_only = on; SET statement_timeout = {}", READ_TIME_LIMIT.as_millis())
        }
        Mode::Writer => "SET enable_hashjoin = off; SET enable_mergejoin = off;
            SET plan_cache_mode = force_generic_plan; SET idle_in_transaction_session_timeout = '15s';
            SET default_transaction_isolation = 'read committed';
            SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'"
            .to_owned(),
    };
    sqlx::raw_sql(AssertSqlSafe(format!("{common} {own}"))).execute(&mut link).await?;
    Ok(link)
}

pub(super) fn query(text: String, cells: Vec<Cell>) -> Query<'static, Postgres, PgArguments> {
    cells.into_iter().fold(sqlx::query(AssertSqlSafe(text)), |query, cell| match cell {
        Cell::Int(int) => query.bind(int),
        Cell::Text(text) => query.bind(text),
        Cell::Bytes(bytes) => query.bind(bytes.as_deref()),
        Cell::Ints(ints) => query.bind(ints),
    })
}

/// Sends each column as one array.
pub(super) async fn with_rows<const N: usize>(
    link: &mut PgConnection,
    template: &str,
    rows: Vec<[Cell; N]>,
) -> sqlx::Result<Vec<Row>> {
    let list = |prefix: &str| (1..=N).map(|n| format!("{prefix}{n}")).collect::<Vec<_>>().join(", ");
    let table = format!("SELECT * FROM unnest({}) AS given({})", list("$"), list("column"));
    let mut query = sqlx::query(AssertSqlSafe(template.replace("{rows}", &table)));
    for n in 0..N {
        let column = rows.iter().map(|row| &row[n]);
        query = match rows[0][n] {
            Cell::Text(_) => query.bind(column.map(text).collect::<Vec<_>>()),
            Cell::Bytes(_) => query.bind(column.map(bytes).collect::<Vec<_>>()),
            Cell::Int(_) | Cell::Ints(_) => query.bind(column.map(int).collect::<Vec<_>>()),
        };
    }
    Ok(query.fetch_all(link).await?.into_iter().map(Row::Postgres).collect())
}

fn int(cell: &Cell) -> Option<i64> {
    if let Cell::Int(int) = cell { *int } else { None }
}

fn text(cell: &Cell) -> Option<&str> {
    if let Cell::Text(text) = cell { text.as_deref() } else { None }
}

fn bytes(cell: &Cell) -> Option<&[u8]> {
    if let Cell::Bytes(bytes) = cell { bytes.as_ref().map(Bytes::as_ref) } else { None }
}

/// Work that one instance at a time does for all.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum LeaderRole {
    /// Timers and the deletion of dead rows.
    Housekeeping = 1,
    /// Sending XMPP events.
    Notifying = 2,
    /// Routes and groups.
    Processing = 3,
    Bridging = 4,
    Sealing = 5,
    Mqtt = 16,
    /// Sending alerts to accounts and rooms.
    Alerting = 17,
    Backups = 64,
}

impl LeaderRole {
    pub fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }
}

impl Connection {
    /// Those of the roles that no instance holds. Only for Postgres.
    pub async fn vacant_roles(&mut self, roles: &[LeaderRole]) -> Result<Vec<LeaderRole>> {
        let select = format!(
            "SELECT objid::bigint FROM pg_locks WHERE locktype = 'advisory' AND granted AND classid = {SCHEMA}::oid \
             AND database = (SELECT oid FROM pg_database WHERE datname = current_database())"
        );
        let held = self.script(select).await?.iter().map(|row| row.int(0)).collect::<Result<Vec<_>>>()?;
        Ok(roles.iter().copied().filter(|&role| !held.contains(&(FIRST_LOCK + role as i32).into())).collect())
    }
}

/// Once taken, holds a role until it is dropped or its connection fails.
pub(crate) struct LeaderLock(Connection, LeaderRole);

impl LeaderLock {
    const POLL: Duration = Duration::from_millis(500);

    /// False if another instance holds the role.
    pub async fn try_take(&mut self) -> Result<bool> {
        let attempt =
            format!("SELECT 1 WHERE pg_try_advisory_lock({SCHEMA}, {})", FIRST_LOCK + self.1 as i32);
        Ok(!self.0.script(attempt).await?.is_empty())
    }

    /// Waits until no other instance holds the role.
    pub async fn take(&mut self) -> Result<()> {
        while !self.try_take().await? {
            sleep(Self::POLL).await;
        }
        Ok(())
    }

    /// Returns when the lock can no longer be counted on.
    pub async fn lost(&mut self) {
        while self.0.script("SELECT 1".to_owned()).await.is_ok() {
            sleep(Self::POLL).await;
        }
    }
}

impl Store {
    /// The lock of a role, not yet taken.
    pub async fn leader_lock(&self, role: LeaderRole) -> Result<LeaderLock> {
        let mut connection = self.connect().await?;
        connection.time_limit = Duration::from_secs(5);
        // Postgres 14 and later free the lock once its holder has stopped polling.
        let limit =
            "SELECT set_config(name, '10s', false) FROM pg_settings WHERE name = 'idle_session_timeout'";
        connection.script(limit.to_owned()).await?;
        Ok(LeaderLock(connection, role))
    }

    /// Calls `heard` with the number of each batch that an instance announces, until the link is in doubt.
    /// Announcements can be lost, so they are only hints. On SQLite there are none.
    pub async fn listen(&self, heard: impl Fn(i64)) -> Result<()> {
        let DatabaseUrl::Postgres(options) = &self.0.url else { return std::future::pending().await };
        let pool = PgPoolOptions::new().max_connections(1).connect_lazy_with((**options).clone());
        let mut listener = PgListener::connect_with(&pool).await?;
        let name = sqlx::query_scalar(AssertSqlSafe(format!("SELECT {}", channel())));
        let name: String = name.fetch_one(&mut listener).await?;
        listener.listen(&name).await?;
        loop {
            // Peers announce a heartbeat every few seconds, so this long a silence may be a dead link.
            let Ok(announcement) = timeout(Duration::from_secs(60), listener.recv()).await else {
                return Ok(());
            };
            heard(announcement?.payload().parse().unwrap_or(i64::MAX));
        }
    }
}
