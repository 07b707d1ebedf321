//! Access lists.

use std::collections::BTreeMap;

use axum::Json;
use axum::extract::State;
use ctxstore_schema::{Affiliation, AffiliationEntry, Reader};
use serde::Serialize;
use utoipa::ToSchema;

use super::Reply;
use super::accounts::bare_jid;
use crate::http::App;

use crate::http::request::{Caller, JsonBody, Name, Nothing, Query};
use crate::service::ErrorKind;

/// An access list.
#[derive(Serialize, ToSchema)]
pub(super) struct Affiliations {
    affiliations: Vec<AffiliationEntry>,
}

/// List your own affiliations
#[utoipa::path(get, path = "/api/v1/affiliations", tag = "access", responses((status = 200, body = Affiliations)))]
pub(super) async fn list_own_affiliations(
    State(app): State<App>,
    Caller(actor): Caller,
    _: Query<Nothing>,
) -> Reply<Affiliations> {
    Ok(Json(Affiliations { affiliations: app.service.own_affiliations(&actor, None).await? }))
}

/// List a node's affiliations, inherited ones included
#[utoipa::path(get, path = "/api/v1/affiliations/{name}", tag = "access",
    responses((status = 200, body = Affiliations)))]
pub(super) async fn list_affiliations(
    State(app): State<App>,
    Caller(actor): Caller,
    Name(node): Name,
    _: Query<Nothing>,
) -> Reply<Affiliations> {
    Ok(Json(Affiliations { affiliations: app.service.affiliations(&actor, &node, true).await? }))
}

/// An access list after a change.
#[derive(Serialize, ToSchema)]
pub(super) struct ChangedAffiliations {
    affiliations: Vec<AffiliationEntry>,
    /// What an account still holds, or still lacks, for people.
    warnings: Vec<String>,
}

/// Set the affiliations of some accounts, by bare JID
#[utoipa::path(patch, path = "/api/v1/affiliations/{name}", tag = "access",
    request_body = BTreeMap<String, Affiliation>, responses((status = 200, body = ChangedAffiliations)))]
pub(super) async fn set_affiliations(
    State(app): State<App>,
    Caller(actor): Caller,
    Name(node): Name,
    _: Query<Nothing>,
    JsonBody(changes): JsonBody<BTreeMap<String, Affiliation>>,
) -> Reply<ChangedAffiliations> {
    let changes = changes
        .into_iter()
        .map(|(jid, affiliation)| bare_jid(&jid).map(|jid| (jid, affiliation)))
        .collect::<Result<_, _>>()?;
    let warnings = app.service.set_affiliations(&actor, node.clone(), changes).await?;
    let affiliations = match app.service.affiliations(&actor, &node, true).await {
        // The caller has just handed the node over, which worked.
        Err(error) if matches!(error.kind, ErrorKind::Forbidden | ErrorKind::NodeNotFound) => Vec::new(),
        listed => listed?,
    };
    Ok(Json(ChangedAffiliations { affiliations, warnings }))
}

/// The ways in which a node, or something below it, can be read.
#[derive(Serialize, ToSchema)]
pub(super) struct Readers {
    readers: Vec<Reader>,
}

/// List who can read a node that you own, or anything below it, and why
#[utoipa::path(get, path = "/api/v1/readers/{name}", tag = "access", responses((status = 200, body = Readers)))]
pub(super) async fn list_readers(
    State(app): State<App>,
    Caller(actor): Caller,
    Name(node): Name,
    _: Query<Nothing>,
) -> Reply<Readers> {
    Ok(Json(Readers { readers: app.service.readers(&actor, &node).await? }))
}
