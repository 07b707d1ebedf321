//! Publishes one reading: `publish NODE VALUE`.
//!
//! All examples take their settings from the variables that `ClientBuilder::from_env` lists.

use ctxstore_sdk::ClientBuilder;

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let [_, node, value] = &Vec::from_iter(std::env::args())[..] else {
        anyhow::bail!("usage: publish NODE VALUE");
    };
    let client = ClientBuilder::from_env()?.connect().await?;
    let receipt = client.publish_text(node, value).await?;
    println!("{} is item {} of {node}", receipt.id, receipt.seq);
    Ok(client.close().await?)
}
