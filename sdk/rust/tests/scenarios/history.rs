//! Series, states and fields, and tidying up.

use std::time::Duration;

use anyhow::Result;
use ctxstore_sdk::query::{Calendar, FieldsQuery, ItemQuery, SeriesQuery, StatesQuery, Statistic};
use ctxstore_sdk::schema::Keep;
use ctxstore_sdk::{
    Client, ErrorKind, Event, MediaType, NodeSpec, RangeDeletion, Subscription, Time, TimeWarning, Value,
    json_item,
};
use futures::TryStreamExt;
use futures::future::try_join_all;
use serde_json::json;

use crate::fixture::{Fixture, cue, eventually, next, refused};

/// Days since 2020-01-01.
fn day(number: i64) -> Time {
    Time::from_micros((1_577_836_800 + number * 86_400) * 1_000_000)
}

async fn publish_daily(
    client: &Client,
    node: &str,
    days: std::ops::Range<i64>,
    content: impl Fn(i64) -> serde_json::Value,
) -> Result<()> {
    let queued = days.map(|n| Ok(client.publish(node, json_item(&content(n))?.with_time(day(n)))));
    try_join_all(queued.collect::<Result<Vec<_>>>()?).await?;
    Ok(())
}

/// More buckets than one stanza holds.
pub async fn series(fixture: &Fixture) -> Result<()> {
    const DAYS: i64 = 900;
    let client = &fixture.client;
    let root = fixture.root.as_str();
    let (late, early) = (fixture.node("a"), fixture.node("b"));
    let meter = |n| json!({"kwh": 2 * n, "amps": 1});
    publish_daily(client, &early, 0..DAYS, meter).await?;
    publish_daily(client, &late, DAYS - 2..DAYS, meter).await?;

    let mut wanted = SeriesQuery::default();
    wanted.attribute = Some("kwh".into());
    wanted.calendar = Some(Calendar::Day);
    wanted.timezone = Some("Europe/Berlin".into());
    wanted.with = vec![Statistic::Increase, Statistic::Sum, Statistic::First, Statistic::P50, Statistic::P95];
    let series = client.series(early.as_str(), &wanted).await?;
    assert_eq!((series.node, series.buckets.len()), (None, DAYS as usize));
    assert_eq!(series.buckets[0].time, "2019-12-31T23:00:00Z".parse()?);
    assert!(series.buckets[1..].iter().all(|bucket| bucket.increase == Some(2.0)));

    wanted.by_node = true;
    wanted.attributes = vec!["kwh".into(), "amps".into(), "KWH".into()];
    refused(client.series(root, &wanted).await, ErrorKind::Invalid, "series_list");
    let list = client.series_list(root, &wanted).await?;
    let found = list.series.iter().filter(|series| !series.buckets.is_empty());
    let found = found.map(|series| {
        (series.node.as_ref().unwrap().to_string(), series.attribute.as_str(), series.buckets.len() as i64)
    });
    let expected =
        [(late.clone(), "kwh", 2), (late, "amps", 2), (early.clone(), "kwh", DAYS), (early, "amps", DAYS)];
    assert_eq!(Vec::from_iter(found), expected);
    assert_eq!(
        list.warnings.iter().filter(|warning| warning.contains("KWH")).count(),
        1,
        "{:?}",
        list.warnings
    );
    Ok(())
}

pub async fn states_and_fields(fixture: &Fixture) -> Result<()> {
    let client = &fixture.client;
    let door = fixture.root.as_str();
    publish_daily(client, door, 0..9, |n| json!({"open": n % 3 == 0, "battery": 90 - n})).await?;

    let mut wanted = StatesQuery::default();
    wanted.attribute = Some("open".into());
    wanted.until = Some(day(9));
    wanted.calendar = Some(Calendar::Month);
    wanted.limit = Some(2);
    let history = client.state_history(door, &wanted).await?;
    assert!(history.states.iter().map(|state| state.since).eq([0, 1, 3, 4, 6, 7].map(day)));
    let days = history.totals.iter().map(|total| (total.value.clone(), total.seconds / 86_400.0));
    assert_eq!(Vec::from_iter(days), [(Value::Bool(false), 6.0), (Value::Bool(true), 3.0)]);
    assert_eq!(Vec::from_iter(history.buckets.iter().map(|bucket| &bucket.totals)), [&history.totals]);

    let fields = client.fields(door, &FieldsQuery::default()).await?.fields;
    let battery = fields.iter().find(|field| field.name == "battery").unwrap();
    assert_eq!((fields.len(), battery.count, battery.min, battery.last_seen), (2, 9, Some(82.0), day(8)));

    let mut misspelled = ItemQuery::default();
    misspelled.filter = Some("Battery > 0".parse()?);
    let page = client.search(door, &misspelled).await?;
    assert!(page.items.is_empty() && page.warnings[0].contains("battery"), "{page:?}");
    Ok(())
}

pub async fn tidying(fixture: &Fixture) -> Result<()> {
    let client = &fixture.client;
    let temp = &fixture.node("temp");
    publish_daily(client, temp, 0..5, |n| json!(n)).await?;
    let mut range = RangeDeletion::default();
    refused(client.delete_range(temp, &range).await, ErrorKind::Invalid, "since");
    range.since = Some(day(1));
    range.until = Some(day(3));
    for (dry_run, left) in [(true, 5), (false, 3)] {
        range.dry_run = dry_run;
        assert_eq!(client.delete_range(&fixture.root, &range).await?.deleted, 2);
        assert_eq!(client.item_ids(temp).await?.len(), left);
    }

    let tomorrow = Time::now().plus(Duration::from_secs(86_400));
    for (time, warning) in [
        (Time::now(), None),
        (tomorrow, Some(TimeWarning::Ahead)),
        (Time::from_micros(0), Some(TimeWarning::Behind)),
    ] {
        assert_eq!(client.publish(temp, json_item(&1)?.with_time(time)).await?.time_warning, warning);
    }

    client.configure_node(temp, &NodeSpec::default().with("keep", "30d")).await?;
    assert_eq!(client.node(temp).await?.config.keep, Some(Keep::Seconds(30 * 86_400)));
    eventually(async || Ok(client.item_ids(temp).await?.len() == 2)).await
}

/// The next event that is not about the renaming itself.
async fn news(events: &mut Subscription) -> Result<Event> {
    loop {
        match next(events).await? {
            Event::Configured(_) => {}
            event => return Ok(event),
        }
    }
}

async fn expect_item(events: &mut Subscription, node: &str, text: &str) -> Result<()> {
    let event = news(events).await?;
    assert!(
        matches!(&event, Event::Item(item) if item.node.as_str() == node && item.text().unwrap() == text),
        "{event:?}"
    );
    Ok(())
}

/// Publishers and subscriptions that know only the old names go on.
pub async fn renaming(fixture: &Fixture) -> Result<()> {
    let client = &fixture.client;
    let [old, old_temp, old_bell, new, new_temp, new_bell] =
        &["old", "old/temp", "old/bell", "new", "new/temp", "new/bell"].map(|name| fixture.node(name));
    client.publish_text(old_temp, "1").await?;
    client.create_node(old_bell, &NodeSpec::typed(MediaType::text()).with("persist_items", false)).await?;
    let mut temps = client.subscribe(old_temp.as_str()).await?;
    let mut rings = client.subscribe(old_bell.as_str()).await?;
    let mut all = client.subscribe(old.as_str()).durable("all").await?;

    assert_eq!(client.rename_node(old, new).await?.node.name.as_str(), new);
    refused(client.node(old_temp).await, ErrorKind::NotFound, new_temp);
    client.publish_text(old_bell, "ring").await?;
    expect_item(&mut rings, new_bell, "ring").await?;
    expect_item(&mut all, new_bell, "ring").await?;
    rings.unsubscribe().await?;

    for (text, seq) in [("2", 2), ("3", 3)] {
        assert_eq!(client.publish_text(old_temp, text).await?.seq, seq);
        expect_item(&mut temps, new_temp, text).await?;
        expect_item(&mut all, new_temp, text).await?;
        if seq == 2 {
            cue("cut").await;
        }
    }

    temps.acknowledge().await?;
    client.rename_node(new, &fixture.node("newer")).await?;
    all.unsubscribe().await?;
    assert_eq!(client.subscriptions().await?.len(), 1);
    client.delete_node(&fixture.node("newer/temp")).await?;
    assert!(matches!(news(&mut temps).await?, Event::Deleted(_)));
    assert!(temps.try_next().await?.is_none());
    Ok(())
}
