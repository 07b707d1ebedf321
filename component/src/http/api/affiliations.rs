//! Access lists.

use std::collections::BTreeMap;

use axum::Json;
use axum::extract::State;
use ctxstore_schema::{Affiliation, AffiliationEntry, Invalid};
use serde::Serialize;
use utoipa::ToSchema;

use super::Reply;
use crate::http::App;
use crate::http::problem::Problem;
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

/// Set the affiliations of some accounts, by bare JID
#[utoipa::path(patch, path = "/api/v1/affiliations/{name}", tag = "access",
    request_body = BTreeMap<String, Affiliation>, responses((status = 200, body = Affiliations)))]
pub(super) async fn set_affiliations(
    State(app): State<App>,
    Caller(actor): Caller,
    Name(node): Name,
    _: Query<Nothing>,
    JsonBody(changes): JsonBody<BTreeMap<String, Affiliation>>,
) -> Reply<Affiliations> {
    let by_account = |(jid, affiliation): (String, Affiliation)| match jid.parse() {
        Ok(account) => Ok((account, affiliation)),
        Err(error) => Err(Problem::invalid(format!("{} is not a bare JID: {error}", Invalid::quote(&jid)))),
    };
    let changes = changes.into_iter().map(by_account).collect::<Result<_, _>>()?;
    app.service.set_affiliations(&actor, node.clone(), changes).await?;
    let affiliations = match app.service.affiliations(&actor, &node, true).await {
        // The caller has just handed the node over, which worked.
        Err(error) if error.kind == ErrorKind::Forbidden => Vec::new(),
        listed => listed?,
    };
    Ok(Json(Affiliations { affiliations }))
}
