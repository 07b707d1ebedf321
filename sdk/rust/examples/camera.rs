//! Publishes a picture of any size as the effect of a simulated motion event, and has a viewer save a copy:
//! `camera COLLECTION PICTURE.jpg COPY.jpg`.

use anyhow::Context;
use ctxstore_sdk::{ClientBuilder, Event, ItemRef, NewItem, NodeSpec};
use futures::TryStreamExt;
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
struct Motion {
    room: String,
}

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let [_, house, picture, copy] = &Vec::from_iter(std::env::args())[..] else {
        anyhow::bail!("usage: camera COLLECTION PICTURE.jpg COPY.jpg");
    };
    let client = ClientBuilder::from_env()?.connect().await?;
    let camera = format!("{house}/camera");
    client.ensure_node(&camera, &NodeSpec::typed("image/jpeg".parse()?).with("max_items", 100)).await?;
    let mut viewer = client.subscribe(camera.as_str()).filter("reason = 'motion'").await?;

    let motion = client.publish_json(&format!("{house}/motion"), &Motion { room: "hall".into() }).await?;
    let snapshot = NewItem::new("image/jpeg".parse()?, std::fs::read(picture)?)
        .with_attribute("reason", "motion")
        .with_cause(ItemRef { node: motion.node, id: motion.id });
    client.publish(&camera, snapshot).await?;

    // The event describes the picture. Its bytes move only when they are asked for.
    let Some(Event::Item(item)) = viewer.try_next().await? else { anyhow::bail!("no picture came") };
    std::fs::write(copy, client.content(&item).await?)?;
    let cause = item.caused_by.first().context("the picture names no cause")?;
    let Motion { room } = client.json(&client.item(cause.node.as_str(), cause.id.as_str()).await?).await?;
    println!("saved {} bytes, taken because of motion in the {room}", item.size);
    Ok(client.close().await?)
}
