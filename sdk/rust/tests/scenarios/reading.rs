//! Nodes, publishing and queries.

use anyhow::Result;
use ctxstore_sdk::query::{Direction, ItemQuery, LatestQuery, LineageQuery, NodeQuery, Order, SeriesQuery};
use ctxstore_sdk::schema::NodeKind;
use ctxstore_sdk::{ErrorKind, ItemRef, Location, MediaType, NewItem, NodeSpec, Time, Value, json_item};
use futures::TryStreamExt;
use futures::future::try_join_all;
use serde_json::json;

use crate::fixture::{Fixture, refused, texts};

/// The methods of the thesis's Appendix A, but for subscriptions.
pub async fn nodes(fixture: &Fixture) -> Result<()> {
    let client = &fixture.client;
    let camera = &fixture.node("hall/camera");
    let notes = &fixture.node("notes");
    let jpeg: MediaType = "image/jpeg".parse()?;
    let spec = NodeSpec::typed(jpeg.clone()).with("attributes", json!({"room": "hall"}));
    client.create_node(camera, &spec).await?;
    client.create_node(notes, &NodeSpec::plain()).await?;
    refused(client.create_node(camera, &spec).await, ErrorKind::Conflict, camera);
    refused(client.ensure_node(notes, &spec).await, ErrorKind::Conflict, "plain node");
    client.configure_node(camera, &NodeSpec::default().with("title", "<Hall> & door")).await?;
    let info = client.ensure_node(camera, &spec).await?;
    assert_eq!(
        (info.content_type, info.config.title.as_deref()),
        (Some(jpeg.clone()), Some("<Hall> & door"))
    );
    assert_eq!(info.config.attributes["room"], Value::from("hall"));
    assert_eq!(client.node(&fixture.node("hall")).await?.kind, NodeKind::Collection);

    let mut wanted = NodeQuery::default();
    wanted.under = Some(fixture.root.parse()?);
    wanted.content_type = Some("image/*".into());
    let found = client.find_nodes(&wanted).await?.nodes;
    assert_eq!(Vec::from_iter(found.iter().map(|node| node.name.as_str())), [camera]);

    let bytes: Vec<u8> = [0xff, 0xd8, 0xff].into_iter().chain((0..=255).cycle().take(10_000)).collect();
    let picture = NewItem::new(jpeg, bytes.clone()).with_attribute("floor", "2").with_attribute("lux", 7);
    let receipt = client.publish(camera, picture.with_location(Location::at(43.5, -80.5))).await?;
    let item = client.item(camera, receipt.id.as_str()).await?;
    assert_eq!((item.seq, item.time, item.content.as_deref()), (1, receipt.time, Some(&bytes[..])));
    assert_eq!((&item.attributes["floor"], &item.attributes["lux"]), (&"2".into(), &7.into()));
    assert_eq!(item.location.unwrap().point(), Some((43.5, -80.5)));

    let mut ids = Vec::new();
    for text in ["</text> & 'ü'", "two\r\nlines\u{1}", ""] {
        let id = client.publish_text(notes, text).await?.id;
        assert_eq!(client.item(notes, id.as_str()).await?.text().unwrap(), text);
        ids.push(id);
    }
    client.retract(notes, ids.remove(0).as_str()).await?;
    assert_eq!(client.item_ids(notes).await?, ids);
    client.purge_node(notes).await?;
    assert_eq!(client.item_ids(notes).await?, []);
    client.delete_node(notes).await?;
    refused(client.node(notes).await, ErrorKind::NotFound, notes);
    Ok(())
}

fn minute(number: i64) -> Time {
    Time::from_micros(1_800_000_000_000_000 + number * 60_000_000)
}

pub async fn queries(fixture: &Fixture) -> Result<()> {
    let client = &fixture.client;
    let root = fixture.root.as_str();
    let temp = &fixture.node("temp");
    let mut last = None;
    for (at, celsius) in [(0, 18), (1, 22), (2, 26), (3, 20)] {
        last =
            Some(client.publish(temp, json_item(&json!({"value": celsius}))?.with_time(minute(at))).await?);
    }
    let cause = last.map(|last| ItemRef { node: last.node, id: last.id }).unwrap();
    client
        .publish(&fixture.node("alarm"), NewItem::new(MediaType::text(), "off").with_cause(cause.clone()))
        .await?;

    let mut warm = ItemQuery::default();
    warm.filter = Some("value > 21".parse()?);
    let found = client.search(root, &warm).await?.items;
    assert_eq!(texts(&found), [r#"{"value":26}"#, r#"{"value":22}"#]);
    assert_eq!(client.json::<serde_json::Value>(&found[0]).await?["value"], 26);
    refused(client.json::<String>(&found[0]).await, ErrorKind::Invalid, "expected a string");

    let mut state = LatestQuery::default();
    state.nodes = vec![temp.parse()?, fixture.node("missing").parse()?];
    state.as_of = Some(minute(1));
    let latest = client.latest(&state).await?;
    assert_eq!((texts(&latest.items), &latest.refused[0].node), (texts(&found[1..]), &state.nodes[1]));

    let mut halves = SeriesQuery::default();
    halves.bucket = Some(120.0);
    let series = client.series(temp.as_str(), &halves).await?;
    assert_eq!(Vec::from_iter(series.buckets.iter().map(|bucket| bucket.mean)), [20.0, 23.0]);

    let mut effects = LineageQuery::default();
    effects.direction = Direction::Effects;
    assert_eq!(texts(&client.lineage(&cause, &effects).await?.items), ["off"]);
    Ok(())
}

/// More ids, items and buckets than one stanza holds.
pub async fn long_lists(fixture: &Fixture) -> Result<()> {
    const COUNT: i64 = 2500;
    let client = &fixture.client;
    let node = fixture.root.as_str();
    let item = |n| NewItem::new(MediaType::text(), format!("{n}.123456789")).with_time(minute(n));
    let receipts = try_join_all(Vec::from_iter((0..COUNT).map(|n| client.publish(node, item(n))))).await?;
    assert!(receipts.iter().map(|receipt| receipt.seq).eq(1..=COUNT as u64));
    let ids: Vec<_> = receipts.into_iter().map(|receipt| receipt.id).collect();
    assert_eq!(client.item_ids(node).await?, ids);

    let mut all = ItemQuery::default();
    all.order = Order::Asc;
    all.limit = Some(1000);
    assert_eq!(client.items(node, all).map_ok(|item| item.id).try_collect::<Vec<_>>().await?, ids);

    let mut minutes = SeriesQuery::default();
    minutes.bucket = Some(60.0);
    let buckets = client.series(node, &minutes).await?.buckets;
    assert!(buckets.iter().map(|bucket| bucket.time).eq((0..COUNT).map(minute)));
    Ok(())
}

pub async fn refusals(fixture: &Fixture) -> Result<()> {
    let client = &fixture.client;
    let node = &fixture.node("json");
    client.create_node(node, &NodeSpec::typed(MediaType::json()).with("max_payload_size", 100_000)).await?;
    let raw = |content: String| client.publish(node, NewItem::new(MediaType::json(), content));
    let [first, broken, large, last] = ["1".into(), "{".into(), "1".repeat(200_000), "2".into()].map(raw);
    refused(broken.await, ErrorKind::Invalid, "not valid JSON");
    refused(large.await, ErrorKind::Limit, "100000");
    assert_eq!((first.await?.seq, last.await?.seq), (1, 2));

    refused(client.publish_text(node, "21").await, ErrorKind::Invalid, "application/json");
    refused(client.publish_text("", "21").await, ErrorKind::Invalid, "empty");
    refused(client.publish_text(&fixture.root, "21").await, ErrorKind::Invalid, "collection");
    refused(client.subscribe(node.as_str()).filter("a >").await, ErrorKind::Invalid, "");
    refused(client.subscribe(fixture.node("missing").as_str()).await, ErrorKind::NotFound, "missing");
    refused(client.item(node, "missing").await, ErrorKind::NotFound, "missing");
    let title = NodeSpec::default().with("title", "x".repeat(300_000));
    refused(client.configure_node(node, &title).await, ErrorKind::Limit, "limit");
    refused(
        client.configure_node(node, &NodeSpec::default().with("typo", 1)).await,
        ErrorKind::Invalid,
        "typo",
    );

    let version = |text: &str| anyhow::Ok(json_item(&text.repeat(5000))?.with_id("same".parse()?));
    client.publish(node, version("a")?).await?;
    let listed = client.search(node.as_str(), &ItemQuery::default()).await?.items.remove(0);
    client.publish(node, version("b")?).await?;
    refused(client.content(&listed).await, ErrorKind::Conflict, "replaced");
    Ok(())
}
