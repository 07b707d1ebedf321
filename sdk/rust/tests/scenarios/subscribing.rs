//! Subscriptions and access, without faults.

use std::time::Duration;

use anyhow::Result;
use ctxstore_sdk::{Affiliation, ErrorKind, Event, ItemRef, MediaType, NodeSpec, Start, Time};
use futures::{StreamExt, TryStreamExt};

use crate::fixture::{Fixture, eventually, hear, next, publish_all, refused, settings, texts};

fn text_node() -> NodeSpec {
    NodeSpec::typed(MediaType::text())
}

pub async fn access(fixture: &Fixture) -> Result<()> {
    let client = &fixture.client;
    let node = fixture.root.as_str();
    let (guest, account) = fixture.other().await?;
    client.create_node(node, &text_node().with("access_model", "whitelist")).await?;
    refused(guest.subscribe(node).await, ErrorKind::Forbidden, node);
    client.set_affiliation(node, &account, Affiliation::Member).await?;
    let list = client.affiliations(node).await?;
    assert!(
        list.len() == 2
            && list.iter().any(|e| e.jid.as_str() == account && e.affiliation == Affiliation::Member)
    );
    refused(guest.publish_text(node, "mine").await, ErrorKind::Forbidden, node);

    let mut events = guest.subscribe(node).await?;
    client.publish_text(node, "shared").await?;
    assert_eq!(hear(&mut events, 1).await?, ["shared"]);
    client.set_affiliation(node, &account, Affiliation::None).await?;
    refused(events.try_next().await, ErrorKind::Forbidden, "");
    assert!(events.next().await.is_none());

    client.configure_node(node, &NodeSpec::default().with("access_model", "authorize")).await?;
    let mut events = guest.subscribe(node).await?;
    assert!(events.is_pending());
    let request = client.subscribers(node).await?.remove(0);
    client.approve(&request).await?;
    client.publish_text(node, "approved").await?;
    assert_eq!((hear(&mut events, 1).await?, events.is_pending()), (vec!["approved".to_owned()], false));
    client.deny(&request).await?;
    refused(events.try_next().await, ErrorKind::Forbidden, "");
    Ok(())
}

pub async fn events(fixture: &Fixture) -> Result<()> {
    let client = &fixture.client;
    let root = fixture.root.as_str();
    let leaf = &fixture.node("leaf");
    client.create_node(root, &NodeSpec::collection()).await?;
    let mut tree = client.subscribe(root).node_events().await?;
    client
        .create_node(leaf, &NodeSpec::plain().with("notify_retract", true).with("notify_config", true))
        .await?;
    assert_eq!(next(&mut tree).await?, Event::Created(leaf.parse()?));

    let mut streams = [tree, client.subscribe(leaf.as_str()).await?, client.subscribe(leaf.as_str()).await?];
    let mut all_hear = async |expected: &dyn Fn(&Event) -> bool| {
        for stream in &mut streams {
            let event = next(stream).await?;
            assert!(expected(&event), "{event:?}");
        }
        anyhow::Ok(())
    };
    let id = client.publish_text(leaf, "one").await?.id;
    all_hear(&|event| matches!(event, Event::Item(item) if item.id == id && item.seq == 1)).await?;
    client.retract(leaf, id.as_str()).await?;
    let name = leaf.parse::<ctxstore_sdk::NodeName>()?;
    let item = ItemRef { node: leaf.parse()?, id };
    all_hear(&|event| *event == Event::Retracted(item.clone())).await?;
    client.purge_node(leaf).await?;
    all_hear(&|event| *event == Event::Purged(name.clone())).await?;
    client.configure_node(leaf, &NodeSpec::default().with("expect_every", 1)).await?;
    all_hear(&|event| *event == Event::Configured(name.clone())).await?;
    all_hear(&|event| matches!(event, Event::Stale { node, .. } if *node == name)).await?;
    client.delete_node(leaf).await?;
    all_hear(&|event| *event == Event::Deleted(name.clone())).await?;
    assert!(streams[1].next().await.is_none());

    drop(streams);
    eventually(async || Ok(client.subscriptions().await?.is_empty())).await
}

pub async fn options(fixture: &Fixture) -> Result<()> {
    let client = &fixture.client;
    let root = fixture.root.as_str();
    let a = &fixture.node("a");
    let b = &fixture.node("b");
    publish_all(client, a, [1, 2]).await?;
    publish_all(client, b, [9]).await?;
    let mut recent = client.subscribe(a.as_str()).start(Start::Last(1)).await?;
    let mut high = client.subscribe(root).nodes([a.as_str()]).filter("value > 4").await?;
    let mut changes = client.subscribe(a.as_str()).on_change().await?;
    let mut paced = client.subscribe(a.as_str()).min_interval(Duration::from_millis(200)).await?;
    publish_all(client, b, [8]).await?;
    publish_all(client, a, [3, 3, 5]).await?;
    assert_eq!(hear(&mut recent, 4).await?, ["2", "3", "3", "5"]);
    assert_eq!(hear(&mut high, 1).await?, ["5"]);
    assert_eq!(hear(&mut changes, 2).await?, ["3", "5"]);
    while hear(&mut paced, 1).await? != ["5"] {}

    let mut bundles = client.subscribe(root).bundle_every(Duration::from_millis(100)).await?;
    let Event::Bundle(mut items) = next(&mut bundles).await? else { panic!("expected a bundle") };
    items.sort_by_key(|item| item.node.clone());
    assert_eq!(texts(&items), ["5", "8"]);
    bundles.unsubscribe().await?;

    let end = Time::now().plus(Duration::from_secs(2));
    let mut brief = client.subscribe(root).until(end).await?;
    assert!(brief.next().await.is_none() && Time::now() >= end);

    for (name, spec) in [("typed", text_node()), ("plain", NodeSpec::plain())] {
        let transient = &fixture.node(name);
        client.create_node(transient, &spec.with("persist_items", false)).await?;
        let mut live = client.subscribe(transient.as_str()).await?;
        publish_all(client, transient, ["x", "y"]).await?;
        assert_eq!(hear(&mut live, 2).await?, ["x", "y"]);
    }
    Ok(())
}

pub async fn durable(fixture: &Fixture) -> Result<()> {
    let client = &fixture.client;
    let node = fixture.root.as_str();
    publish_all(client, node, 1..=6).await?;
    let subscribe =
        |client: &ctxstore_sdk::Client| client.subscribe(node).durable("reader").start(Start::Beginning);

    // The item in hand is not acknowledged.
    let earlier = settings()?.connect().await?;
    let mut events = subscribe(&earlier).await?;
    assert_eq!(hear(&mut events, 3).await?, ["1", "2", "3"]);
    refused(subscribe(&earlier).await, ErrorKind::Conflict, "reader");
    earlier.close().await?;
    assert!(events.next().await.is_none());

    let mut events = subscribe(client).manual_acknowledgement().await?;
    assert_eq!(hear(&mut events, 1).await?, ["3"]);
    events.acknowledge().await?;
    assert_eq!(hear(&mut events, 3).await?, ["4", "5", "6"]);
    drop(events);
    assert_eq!(client.subscriptions().await?[0].progress.as_ref().unwrap().lag, 3);

    // Live news of the trimmed items could arrive before the gap.
    let trim_silently = NodeSpec::default().with("max_items", 1).with("notify_retract", false);
    client.configure_node(node, &trim_silently).await?;
    let mut events = subscribe(client).await?;
    let gap = next(&mut events).await?;
    assert!(matches!(&gap, Event::Gap { nodes, .. } if *nodes == [node.parse()?]), "{gap:?}");
    assert_eq!(hear(&mut events, 1).await?, ["6"]);
    events.unsubscribe().await?;
    assert_eq!(client.subscriptions().await?, []);

    drop(subscribe(client).await?);
    client.unsubscribe(&client.subscriptions().await?[0]).await?;
    assert_eq!(client.subscriptions().await?, []);
    Ok(())
}

/// The store sends again what is not acknowledged within three seconds, and has a window of 256.
pub async fn slow_consumer(fixture: &Fixture) -> Result<()> {
    let client = &fixture.client;
    let node = fixture.root.as_str();
    client.create_node(node, &text_node()).await?;
    let mut events = client.subscribe(node).await?;
    publish_all(client, node, 0..600).await?;
    let mut heard = hear(&mut events, 10).await?;
    tokio::time::sleep(Duration::from_millis(3500)).await;
    client.publish_text(node, "600").await?;
    heard.extend(hear(&mut events, 591).await?);
    assert_eq!(heard, Vec::from_iter((0..=600).map(|n| n.to_string())));
    Ok(())
}
