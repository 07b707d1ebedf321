//! Creating, reading, changing and deleting one node.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use ctxstore_schema::{
    Erasure, MediaType, NodeChange, NodeConfig, NodeInfo, NodeKind, NodeName, NodeSpec, SubscriptionOptions,
};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::{Reply, deleted};
use crate::http::App;
use crate::http::problem::Problem;
use crate::http::request::{Caller, JsonBody, Name, Nothing, Query};
use crate::service::{Ancestors, Change, Deletion};

/// What to create or change about a node. Every field is optional, and null resets one.
#[derive(Serialize, ToSchema)]
#[schema(as = NodeSpec)]
struct DocumentedSpec {
    /// With PATCH: a new name. The names below a collection change with it.
    name: Option<NodeName>,
    /// Fixed at creation. Default: typed if there is a content type, else plain.
    kind: Option<NodeKind>,
    /// The type of a typed node. PATCH can change one type of text to another.
    content_type: Option<MediaType>,
    /// The collection to put the node in; null is the root.
    parent: Option<NodeName>,
    /// All children of a collection.
    children: Option<Vec<NodeName>>,
    #[serde(flatten)]
    config: NodeConfig,
}

/// Read a node
#[utoipa::path(get, path = "/api/v1/nodes/{name}", tag = "nodes", responses((status = 200, body = NodeInfo)))]
pub(super) async fn get_node(
    State(app): State<App>,
    Caller(actor): Caller,
    Name(name): Name,
    _: Query<Nothing>,
) -> Reply<NodeInfo> {
    Ok(Json(app.service.node(&actor, &name).await?))
}

#[derive(Default, Deserialize, IntoParams)]
#[serde(default, deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct Putting {
    /// Refuse if the node exists.
    if_absent: bool,
}

/// Create a node and its ancestors, or configure it
#[utoipa::path(put, path = "/api/v1/nodes/{name}", tag = "nodes", params(Putting), request_body = DocumentedSpec,
    responses((status = 201, body = NodeChange), (status = 200, body = NodeChange, description = "It existed.")))]
pub(super) async fn put_node(
    State(app): State<App>,
    Caller(actor): Caller,
    Name(name): Name,
    Query(putting): Query<Putting>,
    JsonBody(spec): JsonBody<NodeSpec>,
) -> Result<(StatusCode, Response), Problem> {
    let (change, created) = if putting.if_absent {
        (app.service.create(&actor, Some(name), spec, Ancestors::Create).await?, true)
    } else {
        app.service.put_node(&actor, name, spec).await?
    };
    let change = app.service.with_disk_bytes(change).await;
    // Programs compare this reply with that of GET.
    let has_more = !change.warnings.is_empty() || !change.grants.is_empty() || change.removed_items > 0;
    let body = if has_more { Json(change).into_response() } else { Json(change.node).into_response() };
    Ok((if created { StatusCode::CREATED } else { StatusCode::OK }, body))
}

/// Create a node with a generated name
#[utoipa::path(post, path = "/api/v1/nodes", tag = "nodes", request_body = DocumentedSpec,
    responses((status = 201, body = NodeChange)))]
pub(super) async fn create_instant_node(
    State(app): State<App>,
    Caller(actor): Caller,
    _: Query<Nothing>,
    JsonBody(spec): JsonBody<NodeSpec>,
) -> Result<(StatusCode, Json<NodeChange>), Problem> {
    let change = app.service.create(&actor, None, spec, Ancestors::Leave).await?;
    Ok((StatusCode::CREATED, Json(app.service.with_disk_bytes(change).await)))
}

#[derive(Default, Deserialize, IntoParams)]
#[serde(default, deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct Patching {
    /// Change nothing, and tell what would follow.
    dry_run: bool,
}

/// Configure or rename a node
#[utoipa::path(patch, path = "/api/v1/nodes/{name}", tag = "nodes", params(Patching), request_body = DocumentedSpec,
    responses((status = 200, body = NodeChange)))]
pub(super) async fn patch_node(
    State(app): State<App>,
    Caller(actor): Caller,
    Name(name): Name,
    Query(Patching { dry_run }): Query<Patching>,
    JsonBody(mut spec): JsonBody<NodeSpec>,
) -> Reply<NodeChange> {
    let new_name = spec.config.remove("name").map(serde_json::from_value).transpose();
    let new_name = new_name.map_err(|error| Problem::invalid(format!("name: {error}")))?;
    let change =
        app.service.change_node(&actor, Change { name, spec, new_name, may_correct_type: true, dry_run });
    Ok(Json(app.service.with_disk_bytes(change.await?).await))
}

#[derive(Default, Deserialize, IntoParams)]
#[serde(default, deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct Deleting {
    /// Delete a collection's descendants too. Otherwise its children move up.
    recursive: bool,
    /// A URI that subscribers and later callers are pointed to.
    redirect: Option<String>,
    /// Reply only once the bytes are gone from the database's files.
    erase: bool,
}

/// Delete a node
#[utoipa::path(delete, path = "/api/v1/nodes/{name}", tag = "nodes", params(Deleting),
    responses((status = 204), (status = 200, body = Erasure, description = "It is erased.")))]
pub(super) async fn delete_node(
    State(app): State<App>,
    Caller(actor): Caller,
    Name(name): Name,
    Query(Deleting { recursive, redirect, erase }): Query<Deleting>,
) -> Result<Response, Problem> {
    let erasing = app.service.delete(&actor, name, Deletion { recursive, redirect, erase }).await?;
    deleted(&app, &actor, erasing).await
}

/// What a new node and a new subscription start with.
#[derive(Serialize, ToSchema)]
pub(super) struct Defaults {
    node: NodeConfig,
    subscription: SubscriptionOptions,
}

/// Read the default configuration
#[utoipa::path(get, path = "/api/v1/defaults", tag = "nodes", responses((status = 200, body = Defaults)))]
pub(super) async fn get_defaults(State(app): State<App>, _: Caller, _: Query<Nothing>) -> Json<Defaults> {
    Json(Defaults {
        node: app.service.settings().defaults.clone(),
        subscription: SubscriptionOptions::default(),
    })
}
