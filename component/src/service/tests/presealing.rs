//! A publish that is prepared ahead ends exactly as one that is not. Twin collections get the same requests.

use std::sync::Arc;

use ctxstore_schema::{ItemId, Location, MediaType, NewItem, NodeSpec, Receipt, Time};
use futures::future::join_all;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::model::{Commit, Entry, EventKind, NodeCounters};
use crate::service::{Anchor, Draft, ErrorKind, PageRequest, Publish, Result, Retraction, Service};
use crate::testing::{Database, actor, hold_writer, name, on_both_databases, publication, publish};

on_both_databases!(prepared_publishes_end_as_others_do, a_node_that_changes_meanwhile_is_judged_as_it_is);

const TWINS: [&str; 2] = ["usual", "prepared"];
const LEAVES: [&str; 3] = ["a", "b", "short"];

fn at(second: i64) -> Time {
    Time::from_micros((1_750_000_000 + second) * 1_000_000)
}

fn reading(second: i64) -> NewItem {
    NewItem::new(MediaType::json(), format!(r#"{{"t":{}.5}}"#, second % 40)).with_time(at(second))
}

/// Mostly plain readings, whose ids may be those of earlier ones.
fn request(random: &mut StdRng) -> Vec<(&'static str, Draft)> {
    let leaves = &LEAVES[random.random_range(0..2)..=random.random_range(1..3)];
    let (start, style) = (random.random_range(0..12_000), random.random_range(0..5));
    let (merge, if_absent) = (random.random_bool(0.3), random.random_bool(0.3));
    let tags = random.random_bool(0.5).then(|| Arc::new([("host".to_owned(), "pi".into())].into()));
    let line = |n: i64| {
        let second = start + n;
        let mut item = reading(second);
        item.id = match style {
            0 | 1 => None,
            2 => Some(at(second).into()),
            3 => format!("{}", second * 7919 % 12_007).parse().ok(),
            _ => item.time.take().map(ItemId::from),
        };
        match random.random_range(0..1500) {
            0 => item.expires = Some(Time::MAX),
            1 => item.id = "twice".parse().ok(),
            2 => item.content = Some(r#"{"t":nan}"#.into()),
            3 => item.content = Some("{".into()),
            4 => item.content = Some(format!("{:?}", "x".repeat(5000)).into()),
            5..50 => item = item.with_attribute("t", "given").with_attribute("room", "hall"),
            50..100 => item = item.with_location(Location::at(1.0, 2.0)),
            100..150 => item.content = Some(r#"{"lat":3.25,"lon":4}"#.into()),
            150..160 => item.time = Some(Time::MAX),
            160..170 => item.time = Some(Time::default()),
            _ => {}
        }
        item.if_absent = if_absent && !merge;
        (
            leaves[random.random_range(0..leaves.len())],
            Draft {
                merge,
                shared_attributes: tags.clone().filter(|_| item.attributes.is_empty()),
                ..item.into()
            },
        )
    };
    (0..300).map(line).collect()
}

fn below(twin: &str, lines: &[(&str, Draft)]) -> Vec<Publish> {
    let one = |(leaf, draft): &(&str, Draft)| Publish {
        items: vec![draft.clone()],
        ..publication(&format!("{twin}/{leaf}"), Vec::new())
    };
    lines.iter().map(one).collect()
}

/// All of a value but the name of its twin.
fn nameless(value: impl std::fmt::Debug) -> String {
    TWINS.iter().fold(format!("{value:?}"), |text, twin| text.replace(twin, ""))
}

fn described(entry: &Entry) -> String {
    let Entry { item, accounted_bytes, explicit_keys, explicit_location, first_pos, .. } = entry;
    nameless((item, accounted_bytes, explicit_keys, explicit_location, first_pos.is_some()))
}

fn heard(commit: &Commit, twin: &str) -> Vec<String> {
    let events = commit
        .events_where(|event| event.node.as_ref().is_some_and(|node| node.name.as_str().starts_with(twin)));
    let published = events.iter().filter_map(|event| match &event.kind {
        EventKind::Published { entry, .. } => Some(described(entry)),
        _ => None,
    });
    published.collect()
}

async fn stored(service: &Service, node: &str) -> (NodeCounters, Vec<String>) {
    let state = service.state();
    let counters = state.counters(state.catalog.named(node).unwrap().id).clone();
    let mut items = Vec::new();
    while (items.len() as u64) < counters.items {
        let request =
            PageRequest { max: 1000, anchor: Anchor::Index(items.len() as u64), ..PageRequest::default() };
        let page = service.list(&actor("alice"), &name(node), &request).await.unwrap();
        assert!(!page.entries.is_empty());
        items.extend(page.entries.iter().map(|entry| described(entry)));
    }
    (
        NodeCounters {
            last_pos: 0,
            late_pos: 0,
            lost_pos: 0,
            lost_batch: 0,
            floor: 0,
            unswept: false,
            ..counters
        },
        items,
    )
}

async fn prepared_publishes_end_as_others_do(database: &Database) {
    let (service, alice) = (database.serve().await, actor("alice"));
    let mut random = StdRng::seed_from_u64(1);
    let held = hold_writer(&service).await;
    for twin in TWINS {
        for leaf in LEAVES {
            drop(service.publish(&alice, publication(&format!("{twin}/{leaf}"), vec![reading(0)])));
        }
    }
    for twin in TWINS {
        drop(service.configure(
            &alice,
            name(&format!("{twin}/short")),
            NodeSpec::default().with("max_items", 150),
        ));
    }
    drop(held);
    let mut in_segments = 0;
    for _ in 0..16 {
        // In one commit, both twins' items are published at the same time.
        let held = hold_writer(&service).await;
        let mut commits = service.commits();
        let (mut usual, mut prepared) = (Vec::new(), Vec::new());
        for _ in 0..4 {
            let lines = request(&mut random);
            usual.push(service.publish_all(&alice, below(TWINS[0], &lines)));
            prepared.push(service.publish_prepared(service.prepare_publish(&alice, below(TWINS[1], &lines))));
            let (leaf, draft) = &lines[random.random_range(0..lines.len())];
            for node in TWINS.map(|twin| name(&format!("{twin}/{leaf}"))) {
                match (&draft.item.id, lines[0].1.merge) {
                    (Some(id), false) => {
                        drop(service.retract(&alice, node, vec![id.clone()], Retraction::default()))
                    }
                    _ => drop(service.publish(&alice, publication(node.as_str(), vec![draft.item.clone()]))),
                }
            }
        }
        drop(held);
        let outcome =
            |reply: Result<Vec<Receipt>>| nameless(reply.map_err(|error| (error.message, error.index)));
        for (usual, prepared) in join_all(usual).await.into_iter().zip(join_all(prepared).await) {
            assert_eq!(outcome(usual), outcome(prepared));
        }
        for commit in std::iter::from_fn(|| commits.try_recv().ok()) {
            assert_eq!(heard(&commit, TWINS[0]), heard(&commit, TWINS[1]));
            in_segments += commit.events_where(|_| true).len() - commit.events.len();
        }
    }
    assert!(in_segments > 3000, "only {in_segments} items were encoded ahead");
    for leaf in LEAVES {
        let [usual, prepared] = TWINS.map(|twin| format!("{twin}/{leaf}"));
        assert_eq!(stored(&service, &usual).await, stored(&service, &prepared).await);
    }
    let overlapping = "SELECT 1 FROM segments AS a JOIN segments AS b ON a.node = b.node AND a.id < b.id \
        AND a.first_pos <= b.last_pos AND b.first_pos <= a.last_pos";
    assert_eq!(database.sql(overlapping).await, 0);
    service.stop().await;
}

async fn a_node_that_changes_meanwhile_is_judged_as_it_is(database: &Database) {
    let (service, alice) = (database.serve().await, actor("alice"));
    publish(&service, "a", vec![reading(0)]).await;
    let prepare =
        |who| service.prepare_publish(&actor(who), vec![publication("a", (1..200).map(reading).collect())]);
    let (own, foreign) = (prepare("alice"), prepare("bob"));
    assert_eq!(service.publish_prepared(foreign).await.unwrap_err().kind, ErrorKind::Forbidden);
    service.configure(&alice, name("a"), NodeSpec::default().with("max_payload_size", 4)).await.unwrap();
    assert_eq!(service.publish_prepared(own).await.unwrap_err().kind, ErrorKind::PayloadTooBig);
    assert_eq!(super::ids(&service, "a").await.len(), 1);
    service.stop().await;
}

#[tokio::test]
async fn two_threads_encode_every_node_of_a_large_request() {
    let database = Database::sqlite();
    let service = database.serve().await;
    let request = |seconds: std::ops::Range<i64>| {
        Vec::from_iter((0..20).map(|n| publication(&n.to_string(), seconds.clone().map(reading).collect())))
    };
    service.publish_all(&actor("alice"), request(0..1)).await.unwrap();
    let mut commits = service.commits();
    service.publish_prepared(service.prepare_publish(&actor("alice"), request(1..201))).await.unwrap();
    let commit =
        std::iter::from_fn(|| commits.try_recv().ok()).find(|commit| !commit.events.is_empty()).unwrap();
    assert_eq!((commit.events.len(), commit.published_items()), (20, 4000));
    assert_eq!(stored(&service, "19").await.1.len(), 201);
    service.stop().await;
}

#[tokio::test]
async fn another_instance_hears_of_each_prepared_item() {
    let database = Database::postgres().await;
    let instances = [database.serve().await, database.serve().await];
    publish(&instances[0], "a", vec![reading(0)]).await;
    instances[1].node(&actor("alice"), &name("a")).await.unwrap();
    let mut commits = instances[1].commits();
    let prepared = instances[0]
        .prepare_publish(&actor("alice"), vec![publication("a", (1..200).map(reading).collect())]);
    instances[0].publish_prepared(prepared).await.unwrap();
    let (_, items) = stored(&instances[1], "a").await;
    let commits: Vec<Arc<Commit>> = std::iter::from_fn(|| commits.try_recv().ok()).collect();
    assert_eq!(Vec::from_iter(commits.iter().flat_map(|commit| heard(commit, "a"))), items[1..]);
    assert_eq!(commits.iter().map(|commit| commit.events.len()).sum::<usize>(), 1);
    join_all(instances.iter().map(|instance| instance.stop())).await;
}
