//! Questions about nodes.

use ctxstore_schema::xml::read_json;

use super::{Results, json_result};
use crate::xmpp::request::{Outcome, Request};

pub async fn node(request: Request<'_>) -> Outcome {
    let node = request.service.node(&request.actor, &request.node()?).await?;
    json_result("node", &node)
}

pub async fn find(request: Request<'_>) -> Outcome {
    let page = request.service.find_nodes(&request.actor, &read_json(&request.payload)?).await?;
    let mut results = Results::new(&request);
    let cut = results.fill_with_json(&page.nodes);
    results.finish("find-nodes", cut.map(|last| last.name.to_string()).or(page.next))
}
