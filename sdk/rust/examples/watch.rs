//! Prints the items at and below a node as JSON lines, until Ctrl-C: `watch NODE NAME`.
//!
//! The subscription is durable, so the next run with the same name goes on where this one ended.

use ctxstore_sdk::{ClientBuilder, Event, Start};
use futures::{StreamExt, TryStreamExt};

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let [_, node, name] = &Vec::from_iter(std::env::args())[..] else {
        anyhow::bail!("usage: watch NODE NAME");
    };
    let client = ClientBuilder::from_env()?.connect().await?;
    tokio::spawn(client.states().for_each(|state| async move { eprintln!("{state:?}") }));

    let mut events = client.subscribe(node.as_str()).durable(name).start(Start::Beginning).await?;
    let printing = async {
        while let Some(event) = events.try_next().await? {
            match event {
                Event::Item(item) => println!("{}", serde_json::to_string(&item)?),
                other => eprintln!("{other:?}"),
            }
        }
        anyhow::Ok(())
    };
    tokio::select! {
        biased;
        interrupt = tokio::signal::ctrl_c() => interrupt?,
        outcome = printing => return outcome,
    }
    events.acknowledge().await?;
    Ok(client.close().await?)
}
