//! A simulated thermometer that is read only while somebody wants its node: `on_demand NODE`.

use std::time::Duration;

use ctxstore_sdk::{ClientBuilder, MediaType, NodeSpec, Sensors, json_item};

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let [_, node] = &Vec::from_iter(std::env::args())[..] else {
        anyhow::bail!("usage: on_demand NODE");
    };
    let client = ClientBuilder::from_env()?.connect().await?;
    client.ensure_node(node, &NodeSpec::typed(MediaType::json())).await?;

    let sensors = Sensors::new().with(node, Duration::from_secs(1), || async {
        let celsius = f64::from(rand::random_range(200..220)) / 10.0;
        println!("read {celsius}");
        json_item(&celsius)
    });
    Ok(client.serve("thermometer", sensors).await?)
}
