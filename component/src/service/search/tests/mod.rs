/// Makes a test on each database of every `async fn(&Service)` named.
macro_rules! on_both_databases {
    ($($test:ident),*) => {$(
        mod $test {
            #[tokio::test]
            async fn sqlite() {
                let folder = tempfile::tempdir().unwrap();
                let service = super::start(&format!("sqlite://{}/db", folder.path().display())).await;
                tokio::spawn(async move { super::$test(&service).await; service.stop().await }).await.unwrap();
            }

            #[tokio::test]
            async fn postgres() {
                let service = super::start(&super::new_postgres_database().await).await;
                super::$test(&service).await;
                service.stop().await;
            }
        }
    )*};
}

mod agreement;
mod queries;

use ctxstore_schema::query::ItemQuery;
use ctxstore_schema::{Item, MediaType, NewItem, NodeName, NodeSpec, Time};
use serde::de::DeserializeOwned;

use crate::service::{Actor, AutoCreate, Publish, Service};

async fn start(url: &str) -> Service {
    let store = crate::store::Store::open(&url.parse().unwrap()).await.unwrap();
    Service::start(store, Default::default()).await.unwrap()
}

async fn new_postgres_database() -> String {
    use sqlx::Connection;
    let server =
        std::env::var("CTXSTORE_TEST_POSTGRES").expect("set CTXSTORE_TEST_POSTGRES, or run scripts/test");
    let database = format!("search_{}", rand::random::<u64>());
    let mut link = sqlx::PgConnection::connect(&server).await.unwrap();
    sqlx::raw_sql(sqlx::AssertSqlSafe(format!("CREATE DATABASE {database}")))
        .execute(&mut link)
        .await
        .unwrap();
    format!("{}/{database}", server.rsplit_once('/').unwrap().0)
}

fn actor(name: &str) -> Actor {
    Actor::new(&format!("{name}@localhost").parse().unwrap())
}

fn name(text: &str) -> NodeName {
    text.parse().unwrap()
}

fn query<T: DeserializeOwned>(json: serde_json::Value) -> T {
    serde_json::from_value(json).unwrap()
}

fn second(n: i64) -> Time {
    Time::from_micros(n * 1_000_000)
}

/// JSON content observed some seconds after 1970.
fn reading(id: &str, at: i64, json: serde_json::Value) -> NewItem {
    NewItem::new(MediaType::json(), json.to_string()).with_id(id.parse().unwrap()).with_time(second(at))
}

fn publication(node: &str, items: Vec<NewItem>) -> Publish {
    let items = items.into_iter().map(Into::into).collect();
    Publish { node: name(node), items, options: NodeSpec::default(), auto_create: AutoCreate::Typed }
}

async fn publish(service: &Service, node: &str, items: Vec<NewItem>) {
    service.publish(&actor("alice"), publication(node, items)).await.unwrap();
}

fn ids(items: &[Item]) -> Vec<&str> {
    items.iter().map(|item| item.id.as_str()).collect()
}

/// The results of a search, over at most this many pages, and whether they are all.
async fn pages(
    service: &Service,
    who: &str,
    node: Option<&str>,
    mut query: ItemQuery,
    most: usize,
) -> (Vec<Item>, bool) {
    let mut found = Vec::new();
    for _ in 0..most {
        let page = service.search(&actor(who), node.map(name).as_ref(), &query).await.unwrap();
        found.extend(page.items);
        query.cursor = page.next;
        if query.cursor.is_none() {
            break;
        }
    }
    (found, query.cursor.is_none())
}
