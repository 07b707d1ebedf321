//! What an account holds, and removing it.

use axum::Json;
use axum::extract::State;
use ctxstore_schema::{AccountInfo, AccountRemoval, Invalid};
use jid::BareJid;
use serde::Deserialize;
use utoipa::IntoParams;

use super::Reply;
use crate::http::App;
use crate::http::problem::Problem;
use crate::http::request::{Caller, Nothing, PathEnd, Query};

pub(super) fn bare_jid(text: &str) -> Result<BareJid, Problem> {
    text.parse()
        .map_err(|error| Problem::invalid(format!("{} is not a bare JID: {error}", Invalid::quote(text))))
}

/// As an admin, see all that an account holds
#[utoipa::path(get, path = "/api/v1/accounts/{jid}", tag = "access", params(("jid" = String, Path)),
    responses((status = 200, body = AccountInfo)))]
pub(super) async fn get_account(
    State(app): State<App>,
    Caller(actor): Caller,
    PathEnd(jid): PathEnd,
    _: Query<Nothing>,
) -> Reply<AccountInfo> {
    Ok(Json(app.service.account(&actor, &bare_jid(&jid)?).await?))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct Heir {
    /// Who gets the nodes that only the account owned. Default: you.
    #[param(value_type = Option<String>)]
    to: Option<BareJid>,
}

/// As an admin, take everything from an account; its items stay
#[utoipa::path(delete, path = "/api/v1/accounts/{jid}", tag = "access", params(("jid" = String, Path), Heir),
    responses((status = 200, body = AccountRemoval)))]
pub(super) async fn remove_account(
    State(app): State<App>,
    Caller(actor): Caller,
    PathEnd(jid): PathEnd,
    Query(Heir { to }): Query<Heir>,
) -> Reply<AccountRemoval> {
    Ok(Json(app.service.remove_account(&actor, bare_jid(&jid)?, to).await?))
}
