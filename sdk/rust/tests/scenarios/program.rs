//! Scenarios that need real servers: `scenarios NAME NODE [ARGUMENT...]`. The tests in tests/sdk_rust run them.

mod faults;
mod processing;
mod reading;
mod stage;
mod subscribing;

use stage::Stage;

#[tokio::main(flavor = "current_thread")]
async fn main() -> anyhow::Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [name, node, rest @ ..] = &arguments[..] else { anyhow::bail!("usage: scenarios NAME NODE") };
    let stage = &Stage::new(node).await?;
    match name.as_str() {
        "nodes" => reading::nodes(stage).await,
        "queries" => reading::queries(stage).await,
        "long_lists" => reading::long_lists(stage).await,
        "refusals" => reading::refusals(stage).await,
        "access" => subscribing::access(stage).await,
        "events" => subscribing::events(stage).await,
        "options" => subscribing::options(stage).await,
        "durable" => subscribing::durable(stage).await,
        "slow_consumer" => subscribing::slow_consumer(stage).await,
        "processors" => processing::processors(stage).await,
        "directory" => processing::directory(stage).await,
        "on_demand" => processing::on_demand(stage).await,
        "many_fresh" => processing::many_fresh(stage).await,
        "lost_replies" => faults::lost_replies(stage).await,
        "store_away" => faults::store_away(stage).await,
        "store_frozen" => faults::store_frozen(stage).await,
        "large_content" => faults::large_content(stage).await,
        "closing" => faults::closing(stage).await,
        "produce" => faults::produce(stage, rest[0].parse()?, rest[1].parse()?).await,
        "consume" => faults::consume(stage, rest.first()).await,
        other => anyhow::bail!("there is no scenario {other}"),
    }?;
    Ok(stage.client.close().await?)
}
