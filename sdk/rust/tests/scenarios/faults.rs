//! Broken links and restarts, which the test brings about on cue.

use std::time::Duration;

use anyhow::Result;
use ctxstore_sdk::{ConnectionState, ErrorKind, Event, MediaType, NewItem, NodeSpec};
use futures::{StreamExt, TryStreamExt};

use crate::fixture::{Fixture, cue, hear, next, publish_all, refused, settings, until_online};

fn text(content: &'static str) -> NewItem {
    NewItem::new(MediaType::text(), content)
}

/// The store commits, and its reply never comes.
pub async fn lost_replies(fixture: &Fixture) -> Result<()> {
    let client = &fixture.client;
    let node = fixture.root.as_str();
    client.publish(node, text("old").with_id("fixed".parse()?)).await?;
    let mut events = client.subscribe(node).await?;
    for item in [text("new"), text("replaced").with_id("fixed".parse()?)] {
        cue("swallow_replies").await;
        let publishing = client.publish(node, item);
        cue("heal").await;
        assert!(publishing.await?.duplicate);
    }
    cue("swallow_replies").await;
    cue("heal").await;
    let once = client.create_node(&format!("{node}-2"), &NodeSpec::plain()).await;
    refused(once, ErrorKind::Interrupted, "may or may not");
    client.publish_text(node, "end").await?;
    assert_eq!(hear(&mut events, 3).await?, ["new", "replaced", "end"]);
    Ok(())
}

/// The server's bounces must not pass for refusals.
pub async fn store_away(fixture: &Fixture) -> Result<()> {
    let client = &fixture.client;
    let node = &fixture.node("kept");
    let transient = &fixture.node("transient");
    client.publish_text(node, "0").await?;
    client.create_node(transient, &NodeSpec::typed(MediaType::text()).with("persist_items", false)).await?;
    let mut events = client.subscribe(node.as_str()).await?;
    let mut live = client.subscribe(transient.as_str()).await?;
    cue("kill_store").await;
    let (published, ()) = tokio::join!(publish_all(client, node, 1..=3), async {
        until_online(client, false).await;
        assert!(
            matches!(client.state(), ConnectionState::Offline(why) if why.to_string().contains("the store"))
        );
        cue("start_store").await;
    });
    published?;
    assert_eq!(hear(&mut events, 3).await?, ["1", "2", "3"]);
    assert!(matches!(next(&mut live).await?, Event::Gap { .. }));
    publish_all(client, transient, ["a", "b"]).await?;
    assert_eq!(hear(&mut live, 2).await?, ["a", "b"]);
    assert_eq!(client.subscriptions().await?.len(), 2);
    Ok(())
}

/// A store that is only slow is not sent the same request again.
pub async fn store_frozen(fixture: &Fixture) -> Result<()> {
    cue("freeze_store").await;
    let publishing = fixture.client.publish_text(&fixture.root, "once");
    until_online(&fixture.client, false).await;
    cue("thaw_store").await;
    assert!(!publishing.await?.duplicate);
    Ok(())
}

pub async fn large_content(fixture: &Fixture) -> Result<()> {
    let client = &fixture.client;
    let node = fixture.root.as_str();
    let content: Vec<u8> = (0..2_000_001_u32).map(|n| (n % 251) as u8).collect();
    let publishing = client.publish(node, NewItem::new("application/octet-stream".parse()?, content.clone()));
    for fault in ["swallow_replies", "heal", "cut", "kill_store", "start_store"] {
        // Lets some chunks through.
        tokio::time::sleep(Duration::from_millis(150)).await;
        cue(fault).await;
        if fault == "heal" {
            until_online(client, false).await;
            until_online(client, true).await;
        }
    }
    let receipt = publishing.await?;
    let (item, ()) = tokio::join!(client.item(node, receipt.id.as_str()), cue("cut"));
    assert!(receipt.seq == 1 && item?.content.unwrap() == content);
    Ok(())
}

pub async fn closing(fixture: &Fixture) -> Result<()> {
    let node = fixture.root.as_str();
    let client = settings()?.connect().await?;
    let queued = client.publish_text(node, "sent");
    client.close().await?;
    assert_eq!(queued.await?.seq, 1);
    refused(client.publish_text(node, "late").await, ErrorKind::Closed, "closed");
    refused(client.node(node).await, ErrorKind::Closed, "closed");

    cue("refuse").await;
    let client = settings()?.timeout(Duration::from_millis(300)).start()?;
    let stuck = client.publish_text(node, "stuck");
    until_online(&fixture.client, false).await;
    refused(client.node(node).await, ErrorKind::Interrupted, "no reply");
    let block = NewItem::new(MediaType::text(), vec![b'x'; 64 << 20]);
    let filling = client.publish(node, block);
    let overflowing = client.publish_text(node, "more");
    refused(overflowing.await, ErrorKind::Limit, "queue");
    refused(client.close().await, ErrorKind::Interrupted, "2 items");
    for unsent in [stuck, filling] {
        refused(unsent.await, ErrorKind::Closed, "closed");
    }
    Ok(())
}

/// Publishes the numbers from 0 at a steady rate, whatever the link does, until `count` or the end of standard
/// input. Prints each that is acknowledged, and finishes with `end`.
pub async fn produce(fixture: &Fixture, count: usize, per_second: f64) -> Result<()> {
    let client = &fixture.client;
    let node = fixture.root.as_str();
    let (queue, mut queued) = futures::channel::mpsc::unbounded();
    let (told, mut stop) = tokio::sync::oneshot::channel();
    std::thread::spawn(move || told.send(std::io::stdin().lines().count()));
    let publishing = async move {
        let mut ticks = tokio::time::interval(Duration::from_secs_f64(1.0 / per_second));
        for number in (0..count).take_while(|_| stop.try_recv().is_err()) {
            ticks.tick().await;
            queue.unbounded_send((number, client.publish_text(node, number.to_string())))?;
        }
        anyhow::Ok(())
    };
    let reporting = async {
        while let Some((number, publishing)) = queued.next().await {
            publishing.await?;
            println!("{number}");
        }
        Ok(())
    };
    tokio::try_join!(publishing, reporting)?;
    client.publish_text(node, "end").await?;
    Ok(())
}

/// Prints `ready`, and then all that it hears up to `end`.
pub async fn consume(fixture: &Fixture, durable: Option<&String>) -> Result<()> {
    let client = &fixture.client;
    let node = fixture.root.as_str();
    client.ensure_node(node, &NodeSpec::typed(MediaType::text())).await?;
    let mut events =
        durable.into_iter().fold(client.subscribe(node), |builder, name| builder.durable(name)).await?;
    println!("ready");
    while let Some(event) = events.try_next().await? {
        match event {
            Event::Item(item) if item.text().is_some_and(|text| text == "end") => break,
            Event::Item(item) => println!("{}", item.text().unwrap_or_default()),
            other => println!("{other:?}"),
        }
    }
    Ok(events.acknowledge().await?)
}
