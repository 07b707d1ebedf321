//! Finding nodes, with their latest items on request.

use std::collections::HashMap;

use axum::Json;
use axum::extract::State;
use ctxstore_schema::query::{LatestQuery, MAX_NODE_LIMIT, NodeQuery};
use ctxstore_schema::{
    Attributes, EffectiveAccess, Item, MediaType, NodeInfo, NodeKind, NodeName, NodeStats, Rights,
};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::{Reply, count};
use crate::http::App;
use crate::http::problem::Problem;
use crate::http::request::{Caller, Query, filter};
use crate::service::Actor;

#[derive(Default, Deserialize, IntoParams)]
#[serde(default, deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct Finding {
    /// Only the descendants of this collection.
    under: Option<String>,
    /// Only so many levels down; 1 is the children.
    depth: Option<u64>,
    /// Only names that start with this.
    prefix: Option<String>,
    /// Only nodes of this kind.
    kind: Option<NodeKind>,
    /// Only typed nodes of this type; `image/*` is a family.
    r#type: Option<String>,
    /// A filter over node attributes.
    r#where: Option<String>,
    /// Default 1,000, at most 10,000.
    limit: Option<u64>,
    /// The `next` of the page before.
    cursor: Option<String>,
    /// Add each node's newest item.
    latest: bool,
    /// Leave out most of the configuration.
    brief: bool,
}

/// One page of nodes, by name.
#[derive(Serialize, ToSchema)]
pub(super) struct NodePage {
    nodes: Vec<FoundNode>,
    /// The cursor of the next page; null on the last.
    next: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct FoundNode {
    #[serde(flatten)]
    #[schema(value_type = BriefNode)]
    node: Description,
    /// With `latest`: its newest item, or null.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Item>)]
    latest: Option<Option<Item>>,
}

#[derive(Serialize)]
#[serde(untagged)]
enum Description {
    Full(Box<NodeInfo>),
    Brief(BriefNode),
}

/// What a tree shows of a node. Without `brief`, all other fields of a Node are there too.
#[derive(Serialize, ToSchema)]
struct BriefNode {
    name: NodeName,
    kind: NodeKind,
    content_type: Option<MediaType>,
    parent: Option<NodeName>,
    title: Option<String>,
    #[schema(value_type = HashMap<String, ctxstore_schema::Value>)]
    attributes: Attributes,
    rights: Rights,
    effective_access: EffectiveAccess,
    private_collection: Option<NodeName>,
    stats: Option<NodeStats>,
}

impl From<NodeInfo> for BriefNode {
    fn from(node: NodeInfo) -> Self {
        let NodeInfo {
            name,
            kind,
            content_type,
            parent,
            rights,
            effective_access,
            private_collection,
            stats,
            config,
            ..
        } = node;
        Self {
            name,
            kind,
            content_type,
            parent,
            title: config.title,
            attributes: config.attributes,
            rights,
            effective_access,
            private_collection,
            stats,
        }
    }
}

/// Find nodes
#[utoipa::path(get, path = "/api/v1/nodes", tag = "nodes", params(Finding), responses((status = 200, body = NodePage)))]
pub(super) async fn find_nodes(
    State(app): State<App>,
    Caller(actor): Caller,
    Query(finding): Query<Finding>,
) -> Reply<NodePage> {
    let mut query = NodeQuery::default();
    query.under = finding.under.filter(|name| !name.is_empty()).map(|name| name.parse()).transpose()?;
    query.filter = filter(finding.r#where.as_deref())?;
    query.prefix = finding.prefix;
    query.kind = finding.kind;
    query.content_type = finding.r#type;
    query.depth = count(finding.depth);
    query.limit = count(finding.limit);
    query.cursor = finding.cursor;
    let page = app.service.find_nodes(&actor, &query).await?;
    let mut latest = if finding.latest { Some(latest_items(&app, &actor, &page.nodes).await?) } else { None };
    let nodes = page.nodes.into_iter().map(|node| FoundNode {
        latest: latest.as_mut().map(|items| items.remove(&node.name)),
        node: if finding.brief { Description::Brief(node.into()) } else { Description::Full(node.into()) },
    });
    Ok(Json(NodePage { nodes: nodes.collect(), next: page.next }))
}

async fn latest_items(
    app: &App,
    actor: &Actor,
    nodes: &[NodeInfo],
) -> Result<HashMap<NodeName, Item>, Problem> {
    let with_items = nodes.iter().filter(|node| node.stats.as_ref().is_some_and(|stats| stats.items > 0));
    let mut query = LatestQuery::default();
    let mut items = HashMap::new();
    query.nodes = with_items.map(|node| node.name.clone()).collect();
    query.limit = Some(MAX_NODE_LIMIT);
    // Naming no node would ask about all of them.
    let mut more = !query.nodes.is_empty();
    while more {
        let page = app.service.latest(actor, &query).await?;
        items.extend(page.items.into_iter().map(|item| (item.node.clone(), item)));
        more = page.next.is_some();
        query.cursor = page.next;
    }
    Ok(items)
}
