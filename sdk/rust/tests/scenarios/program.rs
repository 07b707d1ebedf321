//! Scenarios that need real servers: `scenarios NAME NODE [ARGUMENT...]`. The tests in tests/sdk_rust run them.

mod faults;
mod fixture;
mod history;
mod processing;
mod reading;
mod subscribing;

use fixture::Fixture;

#[tokio::main(flavor = "current_thread")]
async fn main() -> anyhow::Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [name, node, rest @ ..] = &arguments[..] else { anyhow::bail!("usage: scenarios NAME NODE") };
    let fixture = &Fixture::new(node).await?;
    match name.as_str() {
        "nodes" => reading::nodes(fixture).await,
        "queries" => reading::queries(fixture).await,
        "long_lists" => reading::long_lists(fixture).await,
        "refusals" => reading::refusals(fixture).await,
        "series" => history::series(fixture).await,
        "states_and_fields" => history::states_and_fields(fixture).await,
        "tidying" => history::tidying(fixture).await,
        "renaming" => history::renaming(fixture).await,
        "access" => subscribing::access(fixture).await,
        "events" => subscribing::events(fixture).await,
        "options" => subscribing::options(fixture).await,
        "durable" => subscribing::durable(fixture).await,
        "slow_consumer" => subscribing::slow_consumer(fixture).await,
        "processors" => processing::processors(fixture).await,
        "directory" => processing::directory(fixture).await,
        "on_demand" => processing::on_demand(fixture).await,
        "many_fresh" => processing::many_fresh(fixture).await,
        "lost_replies" => faults::lost_replies(fixture).await,
        "store_away" => faults::store_away(fixture).await,
        "store_frozen" => faults::store_frozen(fixture).await,
        "large_content" => faults::large_content(fixture).await,
        "closing" => faults::closing(fixture).await,
        "produce" => faults::produce(fixture, rest[0].parse()?, rest[1].parse()?).await,
        "consume" => faults::consume(fixture, rest.first()).await,
        other => anyhow::bail!("there is no scenario {other}"),
    }?;
    Ok(fixture.client.close().await?)
}
