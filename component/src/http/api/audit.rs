//! The audit trail.

use axum::Json;
use axum::extract::State;
use ctxstore_schema::audit::{AuditPage, AuditQuery};
use jid::BareJid;
use serde::Deserialize;
use utoipa::IntoParams;

use super::{Reply, count};
use crate::http::App;
use crate::http::request::{Caller, Moment, OptionalName, Query};

#[derive(Default, Deserialize, IntoParams)]
#[serde(default, deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct AuditParameters {
    /// Only what was done at or after this time.
    since: Option<Moment>,
    /// Only what was begun before this time.
    until: Option<Moment>,
    /// Only what this account did, or what concerned it.
    #[param(value_type = Option<String>)]
    jid: Option<BareJid>,
    /// Only this action, such as `read` or `affiliate`.
    action: Option<String>,
    /// Default 100, at most 1,000.
    limit: Option<u64>,
    /// The `next` of the page before.
    cursor: Option<String>,
}

/// Read the audit trail of a node that you own, or as an admin that of the store
#[utoipa::path(get, path = "/api/v1/audit/{name}", tag = "access", params(AuditParameters),
    responses((status = 200, body = AuditPage)))]
pub(super) async fn read_audit(
    State(app): State<App>,
    Caller(actor): Caller,
    OptionalName(node): OptionalName,
    Query(given): Query<AuditParameters>,
) -> Reply<AuditPage> {
    let mut query = AuditQuery::default();
    query.since = given.since.map(Moment::past);
    query.until = given.until.map(Moment::past);
    query.jid = given.jid;
    query.action = given.action;
    query.limit = count(given.limit);
    query.cursor = given.cursor;
    Ok(Json(app.service.audit(&actor, node.as_ref(), &query).await?))
}
