//! Processors, the directory and on-demand sources.

use std::time::Duration;

use anyhow::Result;
use ctxstore_sdk::schema::directory::{Call, Registration, Role};
use ctxstore_sdk::schema::processor::{Alert, AlertAction, AlertRequest, Group, Processor, Route};
use ctxstore_sdk::{Entry, ErrorKind, Event, MediaType, NewItem, NodeSpec, Sensors};
use futures::TryStreamExt;
use serde_json::json;

use crate::fixture::{Fixture, cue, eventually, hear, next, refused, texts};

async fn producer(fixture: &Fixture, node: &str) -> Result<Registration> {
    fixture.client.ensure_node(node, &NodeSpec::typed(MediaType::text())).await?;
    let mut entry = Registration::default();
    entry.nodes = vec![node.parse()?];
    entry.on_demand = true;
    Ok(entry)
}

async fn demanded(entry: &mut Entry) -> Result<Vec<Option<f64>>> {
    let Some(Call::Demand { demand }) = entry.try_next().await? else { panic!("expected demand") };
    Ok(demand.iter().map(|each| each.interval).collect())
}

pub async fn processors(fixture: &Fixture) -> Result<()> {
    let client = &fixture.client;
    let raw = &fixture.node("raw");
    let public = &fixture.node("public");
    for node in [raw, public] {
        client.create_node(node, &NodeSpec::typed(MediaType::json())).await?;
    }
    let mut route = Route::new(raw.parse()?, public.parse()?);
    route.set.insert("fahrenheit".into(), "celsius * 9 / 5 + 32".parse()?);
    route.drop = vec!["celsius".into(), "patient".into()];
    let route = Processor::Route(route);
    assert_eq!(client.put_processor("fahrenheit", &route).await?.definition, route);
    let mut output = client.subscribe(public.as_str()).await?;
    client.publish_json(raw, &json!({"celsius": 40, "patient": "bed 1"})).await?;
    assert_eq!(hear(&mut output, 1).await?, [r#"{"fahrenheit":104}"#]);
    assert_eq!(client.processor("fahrenheit").await?.stats.published, 1);
    client.delete_processor("fahrenheit").await?;
    refused(client.processor("fahrenheit").await, ErrorKind::NotFound, "fahrenheit");

    let mut alert = Alert::new(raw.parse()?);
    (alert.filter, alert.to) = (Some("celsius > 39".parse()?), Some(fixture.node("fever").parse()?));
    client.put_processor("fever", &Processor::Alert(alert)).await?;
    eventually(async || Ok(!client.alerts().await?.is_empty())).await?;
    assert_eq!(client.act_on_alert("fever", &AlertRequest::new(AlertAction::Ack)).await?.firing, Some(1));
    let firing = client.alerts().await?.remove(0);
    assert_eq!((firing.value, firing.acknowledged_by), (Some(40.into()), Some(firing.owner)));
    client.delete_processor("fever").await?;

    let battery = &fixture.node("batteries/one");
    let mut entry = client.register("device", &producer(fixture, battery).await?).await?;
    client.publish_text(battery, "0.05").await?;
    let group =
        Group::new(fixture.node("batteries").parse()?, fixture.node("low").parse()?, "value < 0.1".parse()?);
    client.put_processor("low", &Processor::Group(group)).await?;
    assert_eq!(Vec::from_iter(client.processors().await?.into_iter().map(|each| each.name)), ["low"]);
    eventually(async || Ok(client.members("low").await?.iter().any(|each| each.node.as_str() == battery)))
        .await?;
    assert_eq!(client.tell("low", "charge <me>").await?.len(), 1);
    loop {
        if let Call::Message { body, .. } = entry.try_next().await?.unwrap() {
            assert_eq!(body, "charge <me>");
            return Ok(client.delete_processor("low").await?);
        }
    }
}

pub async fn directory(fixture: &Fixture) -> Result<()> {
    let client = &fixture.client;
    let root = fixture.root.as_str();
    let node = &fixture.node("lamp");
    let mut registration = producer(fixture, node).await?;
    let mut watchers = [
        client.subscribe(root).directory().passive().await?,
        client.subscribe(node.as_str()).directory().passive().await?,
    ];
    let mut entry = client.register("lamp", &registration).await?;
    for watcher in &mut watchers {
        assert!(matches!(next(watcher).await?, Event::Joined(who) if who.name == "lamp"));
    }
    assert_eq!(demanded(&mut entry).await?, []);
    let consumer = client.subscribe(node.as_str()).min_interval(Duration::from_secs(5)).await?;
    assert_eq!(demanded(&mut entry).await?, [Some(5.0)]);
    cue("cut").await;
    consumer.unsubscribe().await?;
    assert_eq!(demanded(&mut entry).await?, []);
    drop(entry);
    assert!(matches!(next(&mut watchers[0]).await?, Event::Left(who) if who.name == "lamp"));

    registration.role = Role::Consumer;
    registration.on_demand = false;
    registration.lease = 3.0;
    let _entry = client.register("viewer", &registration).await?;
    let present = client.directory(root).await?;
    tokio::time::sleep(Duration::from_millis(3500)).await;
    assert_eq!((present[0].role, &client.directory(root).await?), (Role::Consumer, &present));
    Ok(())
}

/// One client is both producer and consumer.
pub async fn on_demand(fixture: &Fixture) -> Result<()> {
    let client = &fixture.client;
    let good = &fixture.node("good");
    let broken = &fixture.node("broken");
    producer(fixture, good).await?;
    producer(fixture, broken).await?;
    let mut readings = 0;
    let period = Duration::from_millis(50);
    let count = move || {
        readings += 1;
        std::future::ready(anyhow::Ok(NewItem::new(MediaType::text(), readings.to_string())))
    };
    let sensors =
        Sensors::new().with(good, period, count).with(broken, period, || async { Err("unplugged") });
    let serving = client.clone();
    tokio::spawn(async move { serving.serve("station", sensors).await.unwrap() });
    eventually(async || Ok(client.directory(fixture.root.as_str()).await?.len() == 2)).await?;

    // It has slept so far, so this is its first reading.
    let fresh = client.fresh(&[&fixture.root], Duration::from_secs(3)).await?;
    assert_eq!((texts(&fresh.items), fresh.silent), (vec!["1".to_owned()], vec![broken.parse()?]));
    let mut events = client.subscribe(good.as_str()).await?;
    assert_eq!(hear(&mut events, 3).await?, ["2", "3", "4"]);
    Ok(())
}

/// More fresh values than one stanza holds.
pub async fn many_fresh(fixture: &Fixture) -> Result<()> {
    let client = &fixture.client;
    let mut sensors = Sensors::new();
    let nodes: Vec<_> = (10..80).map(|number| fixture.node(&number.to_string())).collect();
    futures::future::try_join_all(nodes.iter().map(|node| producer(fixture, node))).await?;
    for node in &nodes {
        let read = || async { anyhow::Ok(NewItem::new(MediaType::text(), "x".repeat(4000))) };
        sensors = sensors.with(node, Duration::from_secs(1), read);
    }
    let serving = client.clone();
    tokio::spawn(async move { serving.serve("array", sensors).await.unwrap() });
    eventually(async || Ok(!client.directory(fixture.root.as_str()).await?.is_empty())).await?;
    let fresh = client.fresh(&[&fixture.root], Duration::from_secs(60)).await?;
    assert_eq!(Vec::from_iter(fresh.items.iter().map(|item| item.node.to_string())), nodes);
    Ok(())
}
