use ctxstore_schema::{Affiliation, NodeSpec, Start, SubscriptionOptions};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use serde_json::json;

use super::ack_window::MAX_IN_FLIGHT;
use super::{Delivery, Feed, Update};
use crate::model::Cursor;
use crate::service::{ErrorKind, Service};
use crate::testing::{Database, actor, name, on_both_databases, publish, soon, text};

on_both_databases!(
    a_consumer_that_keeps_resuming_gets_every_item_once,
    a_feed_that_overflows_reads_the_database,
    a_gap_is_told_once_and_only_to_those_behind_it,
    what_was_queued_is_withheld_when_the_right_goes,
    a_durable_feed_waits_for_acknowledgements,
    pacing_delivers_the_latest_in_the_end,
);

async fn follow(service: &Service, node: &str, options: serde_json::Value, resume: Option<Cursor>) -> Feed {
    let options: SubscriptionOptions = serde_json::from_value(options).unwrap();
    Delivery::start(service).follow(&actor("bob"), Some(&name(node)), &options, resume).await.unwrap()
}

/// The id of the next item, or `gap`.
async fn next(feed: &mut Feed) -> String {
    loop {
        match soon(feed.next()).await.unwrap() {
            Update::Item { entry, .. } => return entry.item.id.to_string(),
            Update::Gap { .. } => return "gap".to_owned(),
            _ => {}
        }
    }
}

async fn a_consumer_that_keeps_resuming_gets_every_item_once(database: &Database) {
    let service = database.serve().await;
    let mut random = StdRng::seed_from_u64(6);
    publish(&service, "home/first", vec![text("before")]).await;
    let mut feed = follow(&service, "home", json!({}), None).await;
    let mut published = 0;
    let mut received = 0;
    while received < 3000 {
        let node = ["home/a", "home/b/c", "home/d", "elsewhere"][random.random_range(0..4)];
        let count = random.random_range(1..400);
        let first = if node == "elsewhere" { 1_000_000 } else { published };
        publish(&service, node, (first..first + count).map(|n| text(&n.to_string())).collect()).await;
        published += if node == "elsewhere" { 0 } else { count };
        for _ in 0..random.random_range(0..=published - received) {
            assert_eq!(next(&mut feed).await, received.to_string());
            received += 1;
        }
        if random.random_bool(0.5) {
            feed = follow(&service, "home", json!({}), Some(feed.cursor())).await;
        }
    }
    service.stop().await;
}

async fn a_feed_that_overflows_reads_the_database(database: &Database) {
    let service = database.serve().await;
    publish(&service, "a", vec![text("before")]).await;
    let mut feed = follow(&service, "a", json!({}), None).await;
    let heavy = |n: usize| {
        ctxstore_schema::NewItem::new(ctxstore_schema::MediaType::text(), vec![b' '; 4000])
            .with_id(n.to_string().parse().unwrap())
    };
    publish(&service, "a", (0..2500).map(heavy).collect()).await;
    publish(&service, "a", vec![text("2500")]).await;
    assert!(
        soon(async { feed.wait().await.and_then(|()| feed.try_next()) }).await.unwrap().is_none()
            && !feed.is_live()
    );
    for n in 0..=2500 {
        assert_eq!(next(&mut feed).await, n.to_string());
    }
    service.stop().await;
}

async fn a_gap_is_told_once_and_only_to_those_behind_it(database: &Database) {
    let service = database.serve().await;
    publish(&service, "a", vec![text("1")]).await;
    let away = follow(&service, "a", json!({}), None).await.cursor();
    service.configure(&actor("alice"), name("a"), NodeSpec::default().with("max_items", 2)).await.unwrap();
    publish(&service, "a", ["2", "3", "4"].map(text).into()).await;
    let mut late = follow(&service, "a", json!({}), Some(away)).await;
    assert_eq!(next(&mut late).await, "gap");
    assert_eq!(next(&mut follow(&service, "a", json!({}), Some(late.cursor())).await).await, "3");
    for (start, first) in
        [(Start::Beginning, "3"), (Start::Last(1), "4"), (Start::At(ctxstore_schema::Time::MIN), "3")]
    {
        assert_eq!(next(&mut follow(&service, "a", json!({"start": start}), None).await).await, first);
    }
    service.stop().await;
}

async fn what_was_queued_is_withheld_when_the_right_goes(database: &Database) {
    let service = database.serve().await;
    let ban = |node| {
        service.set_affiliations(
            &actor("alice"),
            name(node),
            vec![(actor("bob").jid().clone(), Affiliation::Outcast)],
        )
    };
    publish(&service, "ward/a", vec![text("0")]).await;
    let mut feed = follow(&service, "ward", json!({}), None).await;
    publish(&service, "ward/a", vec![text("secret")]).await;
    ban("ward/a").await.unwrap();
    publish(&service, "ward/b", vec![text("public"), text("too late")]).await;
    assert_eq!(next(&mut feed).await, "public");
    ban("ward").await.unwrap();
    assert_eq!(soon(feed.next()).await.unwrap_err().kind, ErrorKind::Forbidden);
    service.stop().await;
}

async fn a_durable_feed_waits_for_acknowledgements(database: &Database) {
    let service = database.serve().await;
    publish(&service, "a", (0..MAX_IN_FLIGHT + 10).map(|n| text(&n.to_string())).collect()).await;
    let durable = json!({"durable": "mine", "start": "beginning"});
    let mut feed = follow(&service, "a", durable.clone(), None).await;
    next(&mut feed).await;
    let first = feed.cursor();
    for _ in 1..MAX_IN_FLIGHT {
        next(&mut feed).await;
    }
    assert!(feed.try_next().unwrap().is_none());
    service.acknowledge(&actor("bob"), "mine".to_owned(), first).await.unwrap();
    assert_eq!(next(&mut feed).await, MAX_IN_FLIGHT.to_string());
    let progress =
        service.subscribers(&actor("alice"), &name("a")).await.unwrap()[0].progress.clone().unwrap();
    assert_eq!(progress.lag, MAX_IN_FLIGHT as u64 + 9);

    let _rival = follow(&service, "a", durable.clone(), None).await;
    assert_eq!(soon(feed.next()).await.unwrap_err().kind, ErrorKind::Ended);
    service.stop().await;
    let service = database.serve().await;
    assert_eq!(next(&mut follow(&service, "a", durable, None).await).await, "1");
    service.stop().await;
}

async fn pacing_delivers_the_latest_in_the_end(database: &Database) {
    let service = database.serve().await;
    publish(&service, "a", vec![text("0")]).await;
    let mut paced = follow(&service, "a", json!({"min_interval": 0.5}), None).await;
    let mut changes = follow(&service, "a", json!({"on_change": true}), None).await;
    let repeat = text("1").with_id("same".parse().unwrap());
    publish(&service, "a", vec![text("1"), repeat, text("2"), text("3")]).await;
    assert_eq!([next(&mut paced).await, next(&mut paced).await], ["1", "3"]);
    assert_eq!([next(&mut changes).await, next(&mut changes).await], ["1", "2"]);
    service.stop().await;
}
