mod agreement;
mod queries;

use ctxstore_schema::query::ItemQuery;
use ctxstore_schema::{Item, MediaType, NewItem, NodeSpec, Time};
use serde::de::DeserializeOwned;

use crate::service::Service;
use crate::testing::{Database, actor, name, on_both_databases, publication, publish};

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
