//! Making, listing and revoking read-only links.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use ctxstore_schema::{NodeName, Time};
use jid::BareJid;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::Reply;
use crate::http::App;
use crate::http::problem::Problem;
use crate::http::request::{Caller, JsonBody, Name, Nothing, OptionalName, Query};
use crate::service::{self, IssuedShare};

/// A link whose visitors read some nodes as a guest, and can do nothing else.
#[derive(Serialize, ToSchema)]
pub(super) struct Share {
    /// The id of its token.
    id: String,
    /// The node that it opens.
    node: Option<NodeName>,
    /// The nodes that it can read, each with all below it.
    nodes: Vec<NodeName>,
    /// What access lists and the audit trail call its visitors.
    #[schema(value_type = String)]
    jid: BareJid,
    /// Whom it is for.
    label: Option<String>,
    /// When it was made.
    created: Time,
    /// When it stops working.
    expires: Option<Time>,
    /// Its secret, which is shown only when it is made.
    #[serde(skip_serializing_if = "Option::is_none")]
    token: Option<String>,
    /// Sentences to show to a person.
    #[serde(skip_serializing_if = "Option::is_none")]
    warnings: Option<Vec<String>>,
}

impl From<service::Share> for Share {
    fn from(service::Share { token, nodes }: service::Share) -> Self {
        let info = token.info.clone();
        Self {
            id: info.id,
            node: info.subtree,
            nodes,
            jid: info.jid,
            label: info.label,
            created: info.created,
            expires: info.expires,
            token: None,
            warnings: None,
        }
    }
}

/// A link to make.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct NewShare {
    /// Whom it is for.
    label: Option<String>,
    /// When it stops working. Default: in a week.
    expires: Option<Time>,
    /// Further nodes that it can read, such as those that a dashboard shows.
    #[serde(default)]
    nodes: Vec<NodeName>,
}

/// Make a read-only link to a node
#[utoipa::path(post, path = "/api/v1/shares/{name}", tag = "shares", request_body = NewShare,
    responses((status = 201, body = Share, description = "It is made.")))]
pub(super) async fn add_share(
    State(app): State<App>,
    Caller(actor): Caller,
    Name(node): Name,
    _: Query<Nothing>,
    JsonBody(NewShare { label, expires, nodes }): JsonBody<NewShare>,
) -> Result<(StatusCode, Json<Share>), Problem> {
    let request = service::NewShare { label, expires, nodes };
    let IssuedShare { share, secret, warnings } = app.service.add_share(&actor, node, request).await?;
    Ok((
        StatusCode::CREATED,
        Json(Share { token: Some(secret), warnings: Some(warnings), ..Share::from(share) }),
    ))
}

/// Links, oldest first.
#[derive(Serialize, ToSchema)]
pub(super) struct Shares {
    shares: Vec<Share>,
}

/// List the links to the nodes that you own
#[utoipa::path(get, path = "/api/v1/shares/{name}", tag = "shares",
    responses((status = 200, body = Shares, description = "Those that open the node or one below it.")))]
pub(super) async fn list_shares(
    State(app): State<App>,
    Caller(actor): Caller,
    OptionalName(node): OptionalName,
    _: Query<Nothing>,
) -> Reply<Shares> {
    let shares = app.service.shares(&actor, node.as_ref()).await?;
    Ok(Json(Shares { shares: shares.into_iter().map(Share::from).collect() }))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct WhichShare {
    /// Only this one of the node's links.
    id: Option<String>,
}

/// Revoke the links to a node
#[utoipa::path(delete, path = "/api/v1/shares/{name}", tag = "shares", params(WhichShare),
    responses((status = 204, description = "They are revoked.")))]
pub(super) async fn remove_shares(
    State(app): State<App>,
    Caller(actor): Caller,
    Name(node): Name,
    Query(WhichShare { id }): Query<WhichShare>,
) -> Result<StatusCode, Problem> {
    app.service.remove_shares(&actor, node, id).await?;
    Ok(StatusCode::NO_CONTENT)
}
