//! Bearer tokens, and who the caller is.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use ctxstore_schema::{NewToken, TokenInfo};
use jid::BareJid;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::Reply;
use crate::http::App;
use crate::http::problem::{Code, Problem};
use crate::http::request::{Caller, JsonBody, Nothing, PathEnd, Query};
use crate::model::TokenPurpose;
use crate::service::Actor;

/// The caller.
#[derive(Serialize, ToSchema)]
pub(in crate::http) struct Me {
    /// The account.
    #[schema(value_type = String)]
    jid: BareJid,
    /// Whether the operator has made it an admin.
    admin: bool,
    /// The token that the request came with.
    token: Option<TokenInfo>,
    /// Trouble with the store itself, such as a disk that is filling up. Most of it is told only to admins.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    warnings: Vec<String>,
}

impl Me {
    pub fn new(app: &App, actor: &Actor) -> Self {
        Self {
            jid: actor.jid().clone(),
            admin: app.service.access(&app.service.state().catalog).is_admin(actor.principal()),
            token: actor.token.as_ref().map(|token| token.info.clone()),
            warnings: app.service.health_warnings(actor),
        }
    }
}

/// Ask who you are
#[utoipa::path(get, path = "/api/v1/me", tag = "access", responses((status = 200, body = Me)))]
pub(super) async fn get_me(State(app): State<App>, Caller(actor): Caller, _: Query<Nothing>) -> Json<Me> {
    Json(Me::new(&app, &actor))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct Holder {
    /// Only this account's. Only an admin sees those of others.
    #[param(value_type = Option<String>)]
    jid: Option<BareJid>,
}

/// Tokens, oldest first.
#[derive(Serialize, ToSchema)]
pub(super) struct Tokens {
    tokens: Vec<TokenInfo>,
}

/// List your tokens, or as an admin everyone's
#[utoipa::path(get, path = "/api/v1/tokens", tag = "access", params(Holder), responses((status = 200, body = Tokens)))]
pub(super) async fn list_tokens(
    State(app): State<App>,
    Caller(actor): Caller,
    Query(Holder { jid }): Query<Holder>,
) -> Reply<Tokens> {
    if jid.as_ref().is_some_and(|jid| jid != actor.jid()) && !Me::new(&app, &actor).admin {
        return Err(Problem::new(Code::Forbidden, "only an admin may list the tokens of another account"));
    }
    let mut tokens = app.service.tokens(&actor).await?;
    tokens.retain(|token| jid.as_ref().is_none_or(|jid| token.jid == *jid));
    Ok(Json(Tokens { tokens }))
}

/// A new token.
#[derive(Serialize, ToSchema)]
pub(super) struct IssuedToken {
    /// The secret. It is shown this once.
    token: String,
    #[serde(flatten)]
    info: TokenInfo,
}

/// Create a token
#[utoipa::path(post, path = "/api/v1/tokens", tag = "access", request_body = NewToken,
    responses((status = 201, body = IssuedToken)))]
pub(super) async fn create_token(
    State(app): State<App>,
    Caller(actor): Caller,
    _: Query<Nothing>,
    JsonBody(request): JsonBody<NewToken>,
) -> Result<(StatusCode, Json<IssuedToken>), Problem> {
    let issued = app.service.create_token(&actor, request, TokenPurpose::Api).await?;
    Ok((StatusCode::CREATED, Json(IssuedToken { token: issued.secret, info: issued.token.info.clone() })))
}

/// Revoke a token, and end its streams
#[utoipa::path(delete, path = "/api/v1/tokens/{id}", tag = "access", params(("id" = String, Path)),
    responses((status = 204)))]
pub(super) async fn revoke_token(
    State(app): State<App>,
    Caller(actor): Caller,
    PathEnd(id): PathEnd,
    _: Query<Nothing>,
) -> Result<StatusCode, Problem> {
    app.service.revoke_token(&actor, id).await?;
    Ok(StatusCode::NO_CONTENT)
}
