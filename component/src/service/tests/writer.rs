use std::time::Duration;

use ctxstore_schema::{ItemId, MediaType, NewItem, NewToken, Time};
use futures::future::join_all;

use super::ids;
use crate::model::{Account, NodeId, TokenPurpose};
use crate::service::{ErrorKind, create_token_directly};
use crate::store::{DatabaseUrl, Store};
use crate::testing::{Database, actor, hold_writer, name, on_both_databases, publication, publish, text};

on_both_databases!(
    writes_that_wait_together_share_a_commit,
    slow_commands_let_another_account_in_between,
    a_write_that_the_database_refuses_fails_alone,
    a_command_that_panics_fails_alone,
    generated_ids_rise_when_the_clock_steps_back,
    stopping_finishes_what_was_accepted,
    a_token_from_the_command_line_works_at_once,
    large_content_is_staged_and_read_in_ranges,
);

async fn writes_that_wait_together_share_a_commit(database: &Database) {
    let service = database.serve().await;
    let held = hold_writer(&service).await;
    let mut commits = service.commits();
    let replies =
        (0..200).map(|n| service.publish(&actor("alice"), publication("a", vec![text(&format!("{n:03}"))])));
    let replies: Vec<_> = replies.collect();
    drop(held);
    let numbers: Vec<_> =
        join_all(replies).await.into_iter().map(|receipts| receipts.unwrap()[0].seq).collect();
    assert_eq!(numbers, (1..=200).collect::<Vec<_>>());
    let sizes = std::iter::from_fn(|| commits.try_recv().ok()).map(|commit| commit.events.len());
    assert_eq!(sizes.max(), Some(201));
    service.stop().await;
}

async fn slow_commands_let_another_account_in_between(database: &Database) {
    let service = database.serve().await;
    let (ran, mut order) = tokio::sync::mpsc::unbounded_channel();
    let held = hold_writer(&service).await;
    let slow = |n: usize| {
        let (ran, own) = (ran.clone(), service.clone());
        service.edit(&actor("alice").account, move |_| {
            if n == 0 {
                let ran = ran.clone();
                drop(own.edit(&actor("bob").account, move |_| Ok(ran.send(99).is_ok())));
            }
            // The pause is the input.
            std::thread::sleep(Duration::from_millis(110));
            Ok(ran.send(n).is_ok())
        })
    };
    let replies: Vec<_> = (0..3).map(slow).collect();
    drop(held);
    assert!(join_all(replies).await.iter().all(Result::is_ok));
    assert_eq!(Vec::from_iter(std::iter::from_fn(|| order.try_recv().ok())), [0, 99, 1, 2]);
    service.stop().await;
}

async fn a_write_that_the_database_refuses_fails_alone(database: &Database) {
    let service = database.serve().await;
    database
        .sql(match database.url {
            DatabaseUrl::Postgres(_) => "ALTER TABLE items ADD CHECK (id <> 'poison')",
            DatabaseUrl::Sqlite(_) => {
                "CREATE TRIGGER t BEFORE INSERT ON items WHEN new.id = 'poison' BEGIN SELECT raise(ABORT, 'no'); END"
            }
        })
        .await;
    let held = hold_writer(&service).await;
    let replies =
        ["one", "poison", "two"].map(|id| service.publish(&actor("alice"), publication("a", vec![text(id)])));
    drop(held);
    let failures: Vec<_> =
        join_all(replies).await.into_iter().map(|reply| reply.err().map(|error| error.kind)).collect();
    assert_eq!(failures, [None, Some(ErrorKind::Internal), None]);
    assert_eq!(ids(&service, "a").await, ["one", "two"]);
    service.stop().await;
}

async fn a_command_that_panics_fails_alone(database: &Database) {
    let service = database.serve().await;
    let held = hold_writer(&service).await;
    let good = service.publish(&actor("alice"), publication("a", vec![text("one")]));
    let bad = service.edit::<()>(&Account::default(), |_| panic!("on purpose"));
    drop(held);
    assert_eq!(bad.await.unwrap_err().kind, ErrorKind::Internal);
    good.await.unwrap();
    assert_eq!(ids(&service, "a").await, ["one"]);
    service.stop().await;
}

async fn generated_ids_rise_when_the_clock_steps_back(database: &Database) {
    let service = database.serve().await;
    let ahead = Time::now().plus(Duration::from_secs(3600));
    let stamp = |micros| ItemId::from(ahead.plus(Duration::from_micros(micros))).to_string();
    publish(&service, "a", vec![text(&stamp(2))]).await;
    let as_if_the_clock_had_been_ahead = service.edit(&Account::default(), move |tx| {
        let mut counters = tx.counters(NodeId(1));
        counters.last_stamp = ahead.micros();
        tx.put_counters(NodeId(1), counters);
        Ok(())
    });
    as_if_the_clock_had_been_ahead.await.unwrap();
    service.stop().await;
    let service = database.serve().await;
    publish(&service, "a", vec![NewItem::new(MediaType::text(), "x"); 2]).await;
    assert_eq!(ids(&service, "a").await, [stamp(2), stamp(1), stamp(3)]);
    service.stop().await;
}

async fn stopping_finishes_what_was_accepted(database: &Database) {
    let service = database.serve().await;
    let accepted = service.publish(&actor("alice"), publication("a", vec![text("one")]));
    service.stop().await;
    accepted.await.unwrap();
    let late = service.publish(&actor("alice"), publication("a", vec![text("two")]));
    assert_eq!(late.await.unwrap_err().kind, ErrorKind::Unavailable);
    let service = database.serve().await;
    assert_eq!(ids(&service, "a").await, ["one"]);
    service.stop().await;
}

async fn a_token_from_the_command_line_works_at_once(database: &Database) {
    let service = database.serve().await;
    let store = Store::open_beside_server(&database.url).await.unwrap();
    let issued =
        create_token_directly(&store, actor("bob").jid().clone(), NewToken::default(), TokenPurpose::Api)
            .await
            .unwrap()
            .unwrap();
    assert_eq!(service.authenticate(&issued.secret).await.unwrap().account, actor("bob").account);
    assert_eq!(
        database.sql(&format!("SELECT 1 FROM records WHERE value LIKE '%{}%'", issued.secret)).await,
        0
    );
    service.stop().await;
}

async fn large_content_is_staged_and_read_in_ranges(database: &Database) {
    use futures::TryStreamExt;
    let service = database.serve().await;
    let alice = actor("alice");
    let content: Vec<u8> = (0..2_500_000u32).map(|n| (n % 251) as u8).collect();
    let mut upload = service.upload(&alice, &name("film"), None).await.unwrap();
    for part in content.chunks(70_001) {
        upload.write(part).await.unwrap();
    }
    let mut request = publication("film", Vec::new());
    request.items.push(upload.finish(NewItem::default().with_id("1".parse().unwrap())).await.unwrap());
    service.publish(&alice, request).await.unwrap();
    // The attributes' half of the item must leave its content in place.
    let attributes = NewItem::default().with_id("1".parse().unwrap()).with_attribute("scene", 1);
    publish(&service, "film-attr", vec![attributes]).await;
    assert_eq!(database.sql("SELECT 1 FROM loose_blobs").await, 0);
    let entry = service.item(&alice, &name("film"), &"1".parse().unwrap()).await.unwrap();
    for range in [0..1, 262_143..262_145, 100..2_500_000] {
        let parts: Vec<_> = service.content_range(entry.clone(), range.clone()).try_collect().await.unwrap();
        assert!(parts.concat() == content[range.start as usize..range.end as usize]);
    }
    service.stop().await;
}

#[tokio::test]
async fn two_instances_agree_on_order_and_rights() {
    let database = Database::postgres().await;
    let instances = [database.serve().await, database.serve().await];
    let mut commits = instances[1].commits();
    let replies = (0..100).map(async |n| {
        instances[n % 2].publish(&actor("alice"), publication("a", vec![text(&n.to_string())])).await.unwrap()
            [0]
        .seq
    });
    let mut numbers = join_all(replies).await;
    numbers.sort_unstable();
    assert_eq!(numbers, (1..=100).collect::<Vec<_>>());
    assert_eq!(ids(&instances[0], "a").await, ids(&instances[1], "a").await);
    let heard = std::iter::from_fn(|| commits.try_recv().ok()).flat_map(|commit| commit.events.clone());
    assert_eq!(
        heard.filter(|event| matches!(event.kind, crate::model::EventKind::Published { .. })).count(),
        100
    );

    let closed = ctxstore_schema::NodeSpec::default().with("access_model", "whitelist");
    instances[0].configure(&actor("alice"), name("a"), closed).await.unwrap();
    assert_eq!(instances[1].node(&actor("bob"), &name("a")).await.unwrap_err().kind, ErrorKind::ClosedNode);
    join_all(instances.iter().map(|instance| instance.stop())).await;
}
