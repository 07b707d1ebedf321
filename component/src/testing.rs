//! Helpers for the tests that run on both databases.

use std::time::Duration;

use ctxstore_schema::{MediaType, NewItem, NodeName, NodeSpec};
use sqlx::Connection;
use tempfile::TempDir;

use crate::service::{Actor, AutoCreate, Publish, Service, Settings};
use crate::store::{DatabaseUrl, Store};

/// Makes a test on each database of every `async fn(&Database)` named.
macro_rules! on_both_databases {
    ($($test:ident),* $(,)?) => {$(
        mod $test {
            #[tokio::test]
            async fn sqlite() {
                super::$test(&$crate::testing::Database::sqlite()).await;
            }

            #[tokio::test]
            async fn postgres() {
                super::$test(&$crate::testing::Database::postgres().await).await;
            }
        }
    )*};
}
pub(crate) use on_both_databases;

/// An empty database.
pub(crate) struct Database {
    pub url: DatabaseUrl,
    _folder: Option<TempDir>,
}

impl Database {
    pub fn sqlite() -> Self {
        let folder = tempfile::tempdir().unwrap();
        Self { url: DatabaseUrl::Sqlite(folder.path().join("store.db")), _folder: Some(folder) }
    }

    pub async fn postgres() -> Self {
        let server =
            std::env::var("CTXSTORE_TEST_POSTGRES").expect("set CTXSTORE_TEST_POSTGRES, or run scripts/test");
        let name = format!("test_{}", rand::random::<u64>());
        let mut link = sqlx::PgConnection::connect(&server).await.unwrap();
        sqlx::raw_sql(sqlx::AssertSqlSafe(format!("CREATE DATABASE {name}")))
            .execute(&mut link)
            .await
            .unwrap();
        Self { url: format!("{}/{name}", server.rsplit_once('/').unwrap().0).parse().unwrap(), _folder: None }
    }

    pub async fn serve(&self) -> Service {
        self.serve_with(Settings::default()).await
    }

    /// It takes no claim on a SQLite file, so that a test can start over while it holds the old service.
    pub async fn serve_with(&self, settings: Settings) -> Service {
        Service::start(Store::open_beside_server(&self.url).await.unwrap(), settings).await.unwrap()
    }

    /// Runs SQL behind the store's back, and returns the number of rows it gave.
    pub async fn sql(&self, text: &str) -> usize {
        let script = sqlx::raw_sql(sqlx::AssertSqlSafe(text));
        match &self.url {
            DatabaseUrl::Sqlite(path) => {
                let options =
                    sqlx::sqlite::SqliteConnectOptions::new().filename(path).create_if_missing(true);
                let mut link = sqlx::SqliteConnection::connect_with(&options).await.unwrap();
                let rows = script.fetch_all(&mut link).await.unwrap().len();
                link.close().await.map(|()| rows).unwrap()
            }
            DatabaseUrl::Postgres(options) => script
                .fetch_all(&mut sqlx::PgConnection::connect_with(options).await.unwrap())
                .await
                .unwrap()
                .len(),
        }
    }
}

pub(crate) fn actor(name: &str) -> Actor {
    Actor::new(&format!("{name}@localhost").parse().unwrap())
}

pub(crate) fn name(text: &str) -> NodeName {
    text.parse().unwrap()
}

/// An item whose id is also its text.
pub(crate) fn text(id: &str) -> NewItem {
    NewItem::new(MediaType::text(), id.to_owned()).with_id(id.parse().unwrap())
}

pub(crate) fn publication(node: &str, items: Vec<NewItem>) -> Publish {
    let items = items.into_iter().map(Into::into).collect();
    Publish { node: name(node), items, options: NodeSpec::default(), auto_create: AutoCreate::Typed }
}

/// Publishes as alice.
pub(crate) async fn publish(service: &Service, node: &str, items: Vec<NewItem>) {
    service.publish(&actor("alice"), publication(node, items)).await.unwrap();
}

/// Keeps the writer busy until the result is dropped, so that what is sent meanwhile shares a batch.
pub(crate) async fn hold_writer(service: &Service) -> std::sync::mpsc::Sender<()> {
    let (release, released) = std::sync::mpsc::channel();
    let (holding, mut held) = tokio::sync::mpsc::unbounded_channel();
    let released = parking_lot::Mutex::new(released);
    drop(service.edit(&Default::default(), move |_| {
        let _ = (holding.send(()), released.lock().recv());
        Ok(())
    }));
    held.recv().await;
    release
}

/// Waits for a future, but not for ever.
pub(crate) async fn soon<T>(future: impl Future<Output = T>) -> T {
    tokio::time::timeout(Duration::from_secs(60), future).await.expect("waited a minute")
}

/// Waits until a condition holds.
pub(crate) async fn until(mut condition: impl AsyncFnMut() -> bool) {
    soon(async {
        while !condition().await {
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    })
    .await;
}
