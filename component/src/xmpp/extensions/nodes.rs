//! Questions about nodes.

use ctxstore_schema::xml::{Xml, ns, read_json};

use super::Results;
use crate::xmpp::request::{Outcome, Request};

pub async fn node(request: Request<'_>) -> Outcome {
    let node = request.service.node(&request.actor, &request.node()?).await?;
    Ok(Xml::build(|xml| xml.tag_in("node", ns::CTXSTORE).children(|xml| xml.json(&node))))
}

pub async fn find(request: Request<'_>) -> Outcome {
    let page = request.service.find_nodes(&request.actor, &read_json(&request.payload)?).await?;
    let mut results = Results::new(&request);
    let cut = results.fill_with_json(&page.nodes);
    results.finish("find-nodes", cut.map(|last| last.name.to_string()).or(page.next))
}
