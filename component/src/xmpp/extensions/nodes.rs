//! Requests about whole nodes.

use ctxstore_schema::NodeSpec;
use ctxstore_schema::xml::{self, read_json};

use super::{Results, json_result};
use crate::service::Change;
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

pub async fn rename(request: Request<'_>) -> Outcome {
    let new_name = Some(xml::required(&request.payload, "name")?);
    let change = Change {
        name: request.node()?,
        spec: NodeSpec::default(),
        new_name,
        may_correct_type: false,
        dry_run: false,
    };
    json_result("rename", &request.service.change_node(&request.actor, change).await?)
}

pub async fn delete_range(request: Request<'_>) -> Outcome {
    let range = read_json(&request.payload)?;
    json_result("delete-range", &request.service.delete_range(&request.actor, &request.node()?, range).await?)
}
