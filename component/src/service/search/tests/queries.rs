use std::time::Duration;

use ctxstore_schema::query::RefusalReason;
use ctxstore_schema::{Affiliation, ItemRef};
use serde_json::json;

use super::*;
use crate::model::NodeId;
use crate::service::{Error, ErrorKind};
use crate::store::{Budget, ItemSearch, SearchScope, TimeRange};

async fn close(service: &Service, node: &str) {
    let closed = NodeSpec::default().with("access_model", "whitelist");
    service.configure(&actor("alice"), name(node), closed).await.unwrap();
}

fn reference(node: &str, id: &str) -> ItemRef {
    ItemRef { node: name(node), id: id.parse().unwrap() }
}

async fn rights_are_checked_on_each_leaf(database: &Database) {
    let service = &database.serve().await;
    publish(service, "ward/bed", vec![reading("bed", 1, json!(1))]).await;
    publish(service, "ward/door", vec![reading("door", 2, json!(1))]).await;
    for node in ["ward", "ward/bed", "ward/door"] {
        close(service, node).await;
    }
    let bob = actor("bob");
    let everything = ItemQuery::default();
    assert_eq!(
        service.search(&bob, Some(&name("ward")), &everything).await.unwrap_err().kind,
        ErrorKind::ClosedNode
    );
    assert!(service.search(&bob, None, &everything).await.unwrap().items.is_empty());
    assert!(service.find_nodes(&bob, &query(json!({}))).await.unwrap().nodes.is_empty());

    let member = vec![(bob.jid().clone(), Affiliation::Member)];
    service.set_affiliations(&actor("alice"), name("ward/door"), member).await.unwrap();
    assert_eq!(ids(&service.search(&bob, Some(&name("ward")), &everything).await.unwrap().items), ["door"]);
    assert_eq!(
        service.series(&bob, None, &query(json!({"bucket": 60}))).await.unwrap().into_single().buckets[0]
            .count,
        1
    );
    let latest =
        service.latest(&bob, &query(json!({"nodes": ["ward/bed", "ward", "nowhere"]}))).await.unwrap();
    assert_eq!(ids(&latest.items), ["door"]);
    let refused: Vec<_> =
        latest.refused.iter().map(|refusal| (refusal.node.as_str(), refusal.code)).collect();
    assert_eq!(refused, [("ward/bed", RefusalReason::Forbidden), ("nowhere", RefusalReason::NotFound)]);
    service.stop().await;
}

async fn replaced_and_expired_items_are_not_found(database: &Database) {
    let service = &database.serve().await;
    let mut brief = reading("brief", 3, json!(3));
    let expires = *brief.expires.insert(Time::now().plus(Duration::from_millis(300)));
    publish(service, "n", vec![reading("a", 1, json!(1)), brief]).await;
    publish(service, "n", vec![reading("a", 2, json!(2))]).await;
    tokio::time::sleep(expires.since(Time::now())).await;
    for (filter, expected) in [("value = 1", 0), ("value = 3", 0), ("value > 0", 1), ("true", 1)] {
        assert_eq!(
            pages(service, "alice", None, query(json!({"where": filter})), 1).await.0.len(),
            expected,
            "{filter}"
        );
    }
    assert_eq!(ids(&service.latest(&actor("alice"), &query(json!({}))).await.unwrap().items), ["a"]);
    assert_eq!(
        service.series(&actor("alice"), None, &query(json!({}))).await.unwrap().into_single().buckets.len(),
        1
    );
    service.stop().await;
}

async fn latest_is_the_state_at_a_time(database: &Database) {
    let service = &database.serve().await;
    publish(service, "h/a", vec![reading("a30", 30, json!(9)), reading("a10", 10, json!(1))]).await;
    publish(service, "h/b", vec![reading("b20", 20, json!(2))]).await;
    for (asked, expected, next) in [
        (json!({"nodes": ["h", "h/b"]}), vec!["a30", "b20"], None),
        (json!({"as_of": second(20)}), vec!["a10", "b20"], None),
        (json!({"as_of": second(19)}), vec!["a10"], None),
        (json!({"where": "value < 5"}), vec!["b20"], None),
        (json!({"limit": 1}), vec!["a30"], Some("h/a")),
        (json!({"limit": 1, "cursor": "h/a"}), vec!["b20"], None),
    ] {
        let latest = service.latest(&actor("bob"), &query(asked.clone())).await.unwrap();
        assert_eq!((ids(&latest.items), latest.next.as_deref()), (expected, next), "{asked}");
    }
    service.stop().await;
}

async fn nodes_are_found_by_name_type_place_and_attributes(database: &Database) {
    let service = &database.serve().await;
    for (node, media, floor) in
        [("a/cam", "image/jpeg", 1), ("a/b/cam", "image/png", 2), ("ab", "text/plain", 2)]
    {
        let spec = NodeSpec::typed(media.parse().unwrap()).with("attributes", json!({"floor": floor}));
        service.put_node(&actor("alice"), name(node), spec).await.unwrap();
    }
    for (asked, expected, next) in [
        (json!({"prefix": "a/"}), vec!["a/b", "a/b/cam", "a/cam"], None),
        (json!({"type": "image/*", "where": "floor = '2'"}), vec!["a/b/cam"], None),
        (json!({"depth": 1}), vec!["a", "ab"], None),
        (json!({"under": "a", "kind": "typed", "limit": 1}), vec!["a/b/cam"], Some("a/b/cam")),
        (json!({"under": "a", "cursor": "a/b/cam"}), vec!["a/cam"], None),
        (json!({"prefix": "a", "cursor": "a/cam"}), vec!["ab"], None),
    ] {
        let page = service.find_nodes(&actor("bob"), &query(asked.clone())).await.unwrap();
        let names: Vec<_> = page.nodes.iter().map(|node| node.name.as_str()).collect();
        assert_eq!((names, page.next.as_deref()), (expected, next), "{asked}");
    }
    service.stop().await;
}

async fn a_long_series_is_summed_in_round_buckets(database: &Database) {
    let service = &database.serve().await;
    publish(service, "t", (0..10_000).map(|n| reading(&n.to_string(), n, json!(n))).collect()).await;
    publish(
        service,
        "t",
        vec![reading("late", 10_000, json!(0)), reading("off", 3599, json!("unavailable"))],
    )
    .await;
    let alice = actor("alice");
    let node = name("t");
    let series =
        service.series(&alice, Some(&node), &query(json!({"points": 3}))).await.unwrap().into_single();
    assert_eq!((series.bucket, series.buckets.iter().map(|bucket| bucket.count).sum()), (3600.0, 10_001));
    let first =
        json!({"time": second(0), "count": 3600, "min": 0.0, "max": 3599.0, "mean": 1799.5, "last": 3599.0});
    assert_eq!(json!(series.buckets[0]), first);
    let error = service.series(&alice, Some(&node), &query(json!({"bucket": 1}))).await.unwrap_err();
    assert!(error.message.contains("widen"), "{error}");
    service.stop().await;
}

async fn causes_are_followed_both_ways(database: &Database) {
    let service = &database.serve().await;
    let caused = |id, causes: &[(&str, &str)]| {
        causes.iter().fold(reading(id, 1, json!(1)), |item, (node, id)| item.with_cause(reference(node, id)))
    };
    publish(service, "motion", vec![caused("m", &[("alert", "a")])]).await;
    publish(service, "secret", vec![caused("s", &[("motion", "m")])]).await;
    publish(service, "photo", vec![caused("p", &[("motion-attr", "m")])]).await;
    publish(service, "alert", vec![caused("a", &[("photo", "p"), ("secret", "s"), ("gone", "g")])]).await;
    close(service, "secret").await;
    let walk = async |node, id, asked| {
        service.lineage(&actor("bob"), &reference(node, id), &query(asked)).await.unwrap()
    };

    let causes = walk("alert", "a", json!({"depth": 9})).await;
    assert_eq!(ids(&causes.items), ["p", "m"]);
    assert_eq!(causes.missing, [reference("secret", "s"), reference("gone", "g")]);
    assert_eq!(ids(&walk("motion", "m", json!({"direction": "effects"})).await.items), ["p"]);
    let cut = walk("motion", "m", json!({"direction": "effects", "depth": 9, "limit": 1})).await;
    assert!(cut.truncated && !causes.truncated);
    service.stop().await;
}

async fn bad_queries_are_refused_with_the_cause(database: &Database) {
    let service = &database.serve().await;
    for (asked, words) in [
        (json!({"limit": 0}), "limit"),
        (json!({"cursor": "yesterday"}), "cursor"),
        (json!({"type": "image"}), "MIME"),
        (json!({"since": second(2), "until": second(1)}), "later"),
    ] {
        let error = service.search(&actor("bob"), None, &query(asked)).await.unwrap_err();
        assert!(error.message.contains(words) && !error.is_ours(), "{error}");
    }
    for asked in [json!({"bucket": 0}), json!({"bucket": -1}), json!({"points": 0})] {
        assert_eq!(
            service.series(&actor("bob"), None, &query(asked)).await.unwrap_err().kind,
            ErrorKind::Invalid
        );
    }
    service.stop().await;
}

async fn a_search_past_its_time_is_cut_off_and_others_go_on(database: &Database) {
    let service = &database.serve().await;
    publish(service, "n", vec![reading("a", 1, json!(1))]).await;
    let state = service.state();
    let scope = SearchScope { state: &state, now: Time::now(), top: NodeId::ROOT, admits: &|_| true };
    // Plain reads go on while searches hold every connection they may have.
    let mut held = Vec::new();
    while let Ok(searcher) =
        tokio::time::timeout(Duration::from_millis(200), service.store().searcher()).await
    {
        held.push(searcher.unwrap());
    }
    service.item(&actor("bob"), &name("n"), &"a".parse().unwrap()).await.unwrap();
    drop(held);
    let budget = Budget::of(Duration::ZERO);
    let mut scan = service.store().scan(scope, TimeRange::new(None, None), Default::default(), 1, budget);
    let error = Error::from(scan.next().await.unwrap_err());
    assert!(error.kind == ErrorKind::Timeout && error.message.contains("narrow"), "{error}");
    assert_eq!(ids(&pages(service, "bob", None, ItemQuery::default(), 1).await.0), ["a"]);
    service.stop().await;
}

on_both_databases!(
    a_search_past_its_time_is_cut_off_and_others_go_on,
    rights_are_checked_on_each_leaf,
    replaced_and_expired_items_are_not_found,
    latest_is_the_state_at_a_time,
    nodes_are_found_by_name_type_place_and_attributes,
    a_long_series_is_summed_in_round_buckets,
    causes_are_followed_both_ways,
    bad_queries_are_refused_with_the_cause
);
