//! What all scenarios share.

use std::fmt::Debug;
use std::time::Duration;

use anyhow::Result;
use ctxstore_sdk::{Client, ClientBuilder, ConnectionState, ErrorKind, Event, Item, Subscription, Time};
use futures::{StreamExt, TryStreamExt};

pub struct Fixture {
    pub client: Client,
    /// A name that no other test uses.
    pub root: String,
}

pub fn variable(name: &str) -> String {
    std::env::var(name).unwrap_or_else(|_| panic!("{name} is not set"))
}

pub fn settings() -> Result<ClientBuilder> {
    let settings = ClientBuilder::from_env()?;
    Ok(match std::env::var("KEEPALIVE") {
        Ok(seconds) => settings.keepalive(Duration::from_secs_f64(seconds.parse()?)),
        Err(_) => settings,
    })
}

impl Fixture {
    pub async fn new(root: &str) -> Result<Self> {
        let client = settings()?.start()?;
        tokio::spawn(client.states().for_each(|state| async move { eprintln!("{} {state:?}", Time::now()) }));
        until_online(&client, true).await;
        Ok(Self { client, root: root.to_owned() })
    }

    pub fn node(&self, name: &str) -> String {
        format!("{}/{name}", self.root)
    }

    /// A client of a second account, and that account.
    pub async fn other(&self) -> Result<(Client, String)> {
        let account = variable("OTHER_JID");
        let settings =
            Client::builder(&account, &variable("CTXSTORE_PASSWORD"), &variable("CTXSTORE_SERVICE"));
        Ok((settings.server(variable("CTXSTORE_SERVER")).insecure_plaintext().connect().await?, account))
    }
}

/// Has the test do something, such as cut the link, and waits until it has.
pub async fn cue(action: &str) {
    println!("{action}");
    tokio::task::spawn_blocking(|| std::io::stdin().read_line(&mut String::new())).await.unwrap().unwrap();
}

pub async fn until_online(client: &Client, online: bool) {
    let reached = |state| std::future::ready((state == ConnectionState::Online) == online);
    assert!(client.states().any(reached).await, "{:?}", client.state());
}

/// Polls until a condition holds.
pub async fn eventually(condition: impl AsyncFn() -> Result<bool>) -> Result<()> {
    while !condition().await? {
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
    Ok(())
}

pub async fn next(events: &mut Subscription) -> Result<Event> {
    Ok(events.try_next().await?.expect("the stream ended"))
}

/// The contents of the next events, which must be items.
pub async fn hear(events: &mut Subscription, count: usize) -> Result<Vec<String>> {
    let mut items = Vec::new();
    while items.len() < count {
        match next(events).await? {
            Event::Item(item) => items.push(item),
            other => panic!("expected an item, not {other:?}"),
        }
    }
    Ok(texts(&items))
}

pub fn texts(items: &[Item]) -> Vec<String> {
    items.iter().map(|item| item.text().expect("the item has text").into_owned()).collect()
}

/// Publishes without waiting in between.
pub async fn publish_all(
    client: &Client,
    node: &str,
    texts: impl IntoIterator<Item: ToString>,
) -> Result<()> {
    let queued: Vec<_> = texts.into_iter().map(|text| client.publish_text(node, text.to_string())).collect();
    futures::future::try_join_all(queued).await?;
    Ok(())
}

#[track_caller]
pub fn refused<T: Debug>(outcome: ctxstore_sdk::Result<T>, kind: ErrorKind, cause: &str) {
    let error = outcome.unwrap_err();
    assert!(error.kind() == kind && error.to_string().contains(cause), "{error:?}");
}
