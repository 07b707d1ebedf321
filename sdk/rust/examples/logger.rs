//! Publishes each line of standard input, through an outbox: `logger NODE FOLDER`.
//!
//! It starts without a network, and what it reports as saved survives a crash.

use ctxstore_sdk::{ClientBuilder, MediaType, NewItem, Outbox};
use tokio::io::{AsyncBufReadExt, BufReader};

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let [_, node, folder] = &Vec::from_iter(std::env::args())[..] else {
        anyhow::bail!("usage: logger NODE FOLDER");
    };
    let client = ClientBuilder::from_env()?.start()?;
    let outbox = Outbox::open(&client, folder).await?;

    let mut lines = BufReader::new(tokio::io::stdin()).lines();
    while let Some(line) = lines.next_line().await? {
        let id = outbox.put(node, NewItem::new(MediaType::text(), line)).await?;
        println!("saved {id}");
    }
    let rejected = outbox.flush().await?;
    for item in &rejected {
        eprintln!("{} cannot be sent: {}", item.file.display(), item.reason);
    }
    client.close().await?;
    anyhow::ensure!(rejected.is_empty(), "{} items were rejected", rejected.len());
    Ok(())
}
