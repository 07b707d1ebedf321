//! Random requests, sent without waiting so that they share commits, against a model of a few lines.

use std::collections::BTreeMap;

use ctxstore_schema::{MediaType, NewItem, NodeSpec};
use futures::FutureExt;
use futures::future::BoxFuture;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::service::{Anchor, Deletion, PageRequest, Service};
use crate::testing::{Database, actor, hold_writer, name, on_both_databases, publication, until};

on_both_databases!(the_store_agrees_with_a_model);

#[derive(Default)]
struct Leaf {
    /// Id and content, oldest first.
    items: Vec<(String, Vec<u8>)>,
    max_items: Option<usize>,
}

impl Leaf {
    fn trim(&mut self) {
        self.items.drain(..self.items.len().saturating_sub(self.max_items.unwrap_or(usize::MAX)));
    }
}

type Model = BTreeMap<String, Leaf>;

/// Sends one request and applies it to the model. Returns whether it should succeed, and whether it does.
fn request(random: &mut StdRng, service: &Service, model: &mut Model) -> (bool, BoxFuture<'static, bool>) {
    let alice = actor("alice");
    let node = format!("n{}", random.random_range(0..3));
    let id = format!("i{}", random.random_range(0..12));
    match random.random_range(0..40) {
        0 => {
            let reply = service.delete(&alice, name(&node), Deletion::default());
            (model.remove(&node).is_some(), reply.map(|reply| reply.is_ok()).boxed())
        }
        1 => {
            let known = model.get_mut(&node).map(|leaf| leaf.items.clear()).is_some();
            (known, service.purge(&alice, name(&node), false).map(|reply| reply.is_ok()).boxed())
        }
        2..=4 => {
            let max_items = [None, Some(1), Some(3), Some(7)][random.random_range(0..4)];
            let leaf = model.get_mut(&node).map(|leaf| {
                leaf.max_items = max_items;
                leaf.trim();
            });
            let reply =
                service.configure(&alice, name(&node), NodeSpec::default().with("max_items", max_items));
            (leaf.is_some(), reply.map(|reply| reply.is_ok()).boxed())
        }
        5..=10 => {
            let found =
                model.get_mut(&node).and_then(|leaf| leaf.items.extract_if(.., |(own, _)| *own == id).next());
            let reply = service.retract(&alice, name(&node), vec![id.parse().unwrap()], Default::default());
            (found.is_some(), reply.map(|reply| reply.is_ok()).boxed())
        }
        kind => {
            let size = [0, 5, 5, 5, 4096, 4097, 300_000][random.random_range(0..7)];
            let content = vec![random.random_range(b'a'..=b'z'); size];
            let mut items =
                vec![NewItem::new(MediaType::text(), content.clone()).with_id(id.parse().unwrap())];
            // A second item of the wrong type must undo the first, and the node's creation.
            let succeeds = kind > 14;
            if succeeds {
                let leaf = model.entry(node.clone()).or_default();
                leaf.items.retain(|(own, _)| *own != id);
                leaf.items.push((id, content));
                leaf.trim();
            } else {
                items.push(NewItem::new(MediaType::json(), "1"));
            }
            (succeeds, service.publish(&alice, publication(&node, items)).map(|reply| reply.is_ok()).boxed())
        }
    }
}

async fn compare(service: &Service, model: &Model) {
    let alice = actor("alice");
    assert_eq!(service.children(&alice, None).await.unwrap().len(), model.len());
    for (node, leaf) in model {
        let list = async |page_request| service.list(&alice, &name(node), &page_request).await.unwrap();
        let page = list(PageRequest { max: 100, ..PageRequest::default() }).await;
        let mut stored = Vec::new();
        for (index, entry) in page.entries.iter().enumerate() {
            stored.push((
                entry.item.id.to_string(),
                service.content(entry, usize::MAX).await.unwrap().unwrap().to_vec(),
            ));
            let next = list(PageRequest {
                max: 1,
                anchor: Anchor::After(entry.item.id.clone()),
                ..PageRequest::default()
            })
            .await;
            assert!(next.entries.is_empty() || next.first_index == index as u64 + 1);
        }
        assert!(stored == leaf.items, "{node}: {:?}", stored.iter().map(|(id, _)| id).collect::<Vec<_>>());
        let stats = service.node(&alice, &name(node)).await.unwrap().stats.unwrap();
        assert_eq!(stats.items, stored.len() as u64);
        assert_eq!(stats.bytes, page.entries.iter().map(|entry| entry.accounted_bytes).sum::<u64>());
    }
}

async fn the_store_agrees_with_a_model(database: &Database) {
    let mut random = StdRng::seed_from_u64(60);
    let mut model = Model::new();
    let mut service = database.serve().await;
    for round in 0..40 {
        let burst = random.random_range(1..60);
        let held = hold_writer(&service).await;
        let requests: Vec<_> = (0..burst).map(|_| request(&mut random, &service, &mut model)).collect();
        drop(held);
        for (index, (expected, reply)) in requests.into_iter().enumerate() {
            assert_eq!(reply.await, expected, "round {round}, request {index}");
        }
        if round % 10 == 9 {
            service.stop().await;
            service = database.serve().await;
        }
        compare(&service, &model).await;
    }
    // In the end no row, term or content is left of what was removed.
    let items: usize = model.values().map(|leaf| leaf.items.len()).sum();
    until(async || database.sql("SELECT 1 FROM items").await == items).await;
    database.sql("UPDATE loose_blobs SET due = 0").await;
    until(async || database.sql("SELECT 1 FROM loose_blobs").await == 0).await;
    assert_eq!(database.sql("SELECT 1 FROM terms WHERE pos NOT IN (SELECT pos FROM items)").await, 0);
    let orphans = "SELECT 1 FROM chunks WHERE blob NOT IN (SELECT blob FROM items WHERE blob IS NOT NULL)";
    assert_eq!(database.sql(orphans).await, 0);
    compare(&service, &model).await;
    service.stop().await;
}
