use std::time::Duration;

use ctxstore_schema::{NodeSpec, Time};

use super::ids;
use crate::service::{ErrorKind, Limits, Settings};
use crate::testing::{
    Database, actor, hold_writer, name, on_both_databases, publication, publish, text, until,
};

on_both_databases!(
    lowering_max_items_by_thousands_keeps_the_newest,
    an_expired_item_is_never_served_and_then_deleted,
    lifting_item_expire_brings_nothing_back,
    a_node_at_its_quota_takes_what_trimming_makes_room_for,
);

async fn lowering_max_items_by_thousands_keeps_the_newest(database: &Database) {
    let service = database.serve().await;
    let alice = actor("alice");
    publish(&service, "a", (0..3000).map(|n| text(&format!("{n:04}"))).collect()).await;
    let each = service.node(&alice, &name("a")).await.unwrap().stats.unwrap().bytes / 3000;
    for kept in [2000, 2] {
        service.configure(&alice, name("a"), NodeSpec::default().with("max_items", kept)).await.unwrap();
        let stats = service.node(&alice, &name("a")).await.unwrap().stats.unwrap();
        assert_eq!((stats.items, stats.bytes), (kept, kept * each));
    }
    // Its dead row may still be there.
    publish(&service, "a", vec![text("2500")]).await;
    assert_eq!(ids(&service, "a").await, ["2999", "2500"]);
    until(async || database.sql("SELECT 1 FROM items").await == 2).await;
    service.stop().await;
}

async fn an_expired_item_is_never_served_and_then_deleted(database: &Database) {
    let service = database.serve().await;
    let alice = actor("alice");
    let mut gone = text("gone");
    let mut kept = text("kept");
    gone.expires = Some(Time::now());
    kept.expires = Some(Time::now().plus(Duration::from_secs(3600)));
    publish(&service, "a", vec![kept, gone]).await;
    assert_eq!(ids(&service, "a").await, ["kept"]);
    let missing = service.item(&alice, &name("a"), &"gone".parse().unwrap()).await;
    assert_eq!(missing.unwrap_err().kind, ErrorKind::ItemNotFound);
    until(async || service.node(&alice, &name("a")).await.unwrap().stats.unwrap().items == 1).await;
    assert_eq!(database.sql("SELECT 1 FROM items").await, 1);
    service.stop().await;
}

async fn lifting_item_expire_brings_nothing_back(database: &Database) {
    let service = database.serve().await;
    let alice = actor("alice");
    let expire = |seconds: Option<u64>| {
        service.configure(&alice, name("a"), NodeSpec::default().with("item_expire", seconds))
    };
    publish(&service, "a", vec![text("old")]).await;
    let published = Time::now();
    until(async || Time::now().since(published) > Duration::from_secs(1)).await;
    // In one commit, so that maintenance has no turn in between.
    let held = hold_writer(&service).await;
    let set = expire(Some(1));
    let lifted = expire(None);
    drop(held);
    tokio::try_join!(set, lifted).unwrap();
    publish(&service, "a", vec![text("new")]).await;
    assert_eq!(ids(&service, "a").await, ["new"]);
    expire(Some(1)).await.unwrap();
    until(async || database.sql("SELECT 1 FROM items").await == 0).await;
    service.stop().await;
}

async fn a_node_at_its_quota_takes_what_trimming_makes_room_for(database: &Database) {
    let limits = Limits { bytes_per_node: 150, ..Limits::default() };
    let service = database.serve_with(Settings { limits, ..Settings::default() }).await;
    let alice = actor("alice");
    publish(&service, "a", vec![text("1"), text("2")]).await;
    let refusal = service.publish(&alice, publication("a", vec![text("3")])).await.unwrap_err();
    assert_eq!(refusal.kind, ErrorKind::QuotaExceeded);
    service.configure(&alice, name("a"), NodeSpec::default().with("max_items", 2)).await.unwrap();
    publish(&service, "a", vec![text("3")]).await;
    assert_eq!(ids(&service, "a").await, ["2", "3"]);
    service.stop().await;
}
