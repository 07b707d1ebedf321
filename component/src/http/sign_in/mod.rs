//! Signing a browser in and out. Its cookie holds a token, which scripts cannot read.

mod attempts;
mod ban;
mod password;

use std::net::SocketAddr;
use std::time::Instant;

use axum::Json;
use axum::extract::{ConnectInfo, State};
use axum::http::header::{HOST, RETRY_AFTER, SET_COOKIE};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use ctxstore_schema::audit::Via;
use ctxstore_schema::{Invalid, NewToken, Time};
use jid::{BareJid, Jid};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

pub(super) use self::attempts::Attempts;
pub(super) use self::ban::Failures;
use super::api::Me;
use super::problem::{Code, Problem};
use super::request::{Caller, JsonBody, Nothing, Query, SESSION_COOKIE, require_own_page, session_cookie};
use super::routes::{API, Routes};
use super::{App, SignIn};
use crate::model::TokenPurpose;
use crate::service::{self, Actor, ErrorKind, IssuedToken};

const MAX_PASSWORD_BYTES: usize = 1023;

pub(super) fn routes(routes: Routes) -> Routes {
    routes.route(routes!(sign_in, sign_out)).route(routes!(create_sign_in_link))
}

/// A link that signs a browser in, once.
#[derive(Serialize, ToSchema)]
pub(crate) struct SignInLink {
    /// The link. The code is in its fragment, which browsers send to no server.
    pub url: String,
    /// The code alone.
    pub code: String,
    /// When it stops working.
    pub expires: Option<Time>,
}

impl SignInLink {
    pub fn new(issued: IssuedToken, base_url: &str) -> Self {
        let url = format!("{}/#/sign-in?code={}", base_url.trim_end_matches('/'), issued.secret);
        Self { url, code: issued.secret, expires: issued.token.info.expires }
    }
}

/// Make a one-time sign-in link
#[utoipa::path(post, path = "/api/v1/sign-in-links", tag = "sign-in", responses((status = 201, body = SignInLink)))]
async fn create_sign_in_link(
    State(app): State<App>,
    Caller(actor): Caller,
    _: Query<Nothing>,
    headers: HeaderMap,
) -> Result<(StatusCode, Json<SignInLink>), Problem> {
    let as_reached = || Some(format!("{}://{}", app.settings.scheme(), headers.get(HOST)?.to_str().ok()?));
    let base_url = app.settings.public_url.clone().or_else(as_reached).unwrap_or_default();
    let issued = app.service.create_token(&actor, NewToken::default(), TokenPurpose::SignInLink).await?;
    Ok((StatusCode::CREATED, Json(SignInLink::new(issued, &base_url))))
}

/// One of: `jid` and `password`; `token`; `code`.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Credentials {
    /// An XMPP account. Its domain may be left out.
    jid: Option<String>,
    /// Its password.
    password: Option<String>,
    /// A token.
    token: Option<String>,
    /// The code of a sign-in link.
    code: Option<String>,
}

/// Sign a browser in
#[utoipa::path(post, path = "/api/v1/session", tag = "sign-in", security(()), request_body = Credentials,
    params(("X-Requested-With" = String, Header, example = "ctxstore")), responses((status = 200, body = Me)))]
async fn sign_in(
    State(app): State<App>,
    ConnectInfo(client): ConnectInfo<SocketAddr>,
    _: Query<Nothing>,
    headers: HeaderMap,
    JsonBody(credentials): JsonBody<Credentials>,
) -> Result<Response, Problem> {
    require_own_page(&headers)?;
    let secret = match credentials {
        // Not a copy of the token: revoking it must end the session too.
        Credentials { token: Some(token), jid: None, password: None, code: None } => token.trim().to_owned(),
        Credentials { code: Some(code), jid: None, password: None, token: None } => {
            app.service.redeem_link(&code).await?.secret
        }
        Credentials { jid: Some(jid), password: Some(password), token: None, code: None } => {
            let off =
                || Problem::new(Code::Unsupported, "this store takes no passwords; sign in with a token");
            let server = app.settings.sign_in.as_ref().ok_or_else(off)?;
            let account = account(server, jid.trim(), &password)?;
            let checked = match app.attempts.begin(&account, client.ip(), Instant::now()) {
                Ok(()) => password::check(server, &app.failures, &account, &password).await?,
                too_many => too_many,
            };
            if let Err(wait) = checked {
                let seconds = wait.as_secs_f64().ceil();
                let problem =
                    Problem::new(Code::RateLimited, format!("too many attempts; wait {seconds} seconds"));
                return Ok(([(RETRY_AFTER, seconds.to_string())], problem).into_response());
            }
            app.attempts.succeeded(&account, client.ip());
            app.service
                .create_token(
                    &Actor::new(&account).via(Via::Http),
                    NewToken::default(),
                    TokenPurpose::Session,
                )
                .await?
                .secret
        }
        _ => return Err(Problem::invalid("give jid and password, or token, or code")),
    };
    let actor = app.service.authenticate(&secret).await?;
    Ok(([(SET_COOKIE, cookie(&app, &secret, service::SESSION_LIFE.as_secs()))], Json(Me::new(&app, &actor)))
        .into_response())
}

/// The account to log in as, if the attempt is worth the server's time.
fn account(server: &SignIn, typed: &str, password: &str) -> Result<BareJid, Problem> {
    let refuse = |detail: String| Problem::new(Code::Unauthenticated, detail);
    let address = if typed.contains('@') { typed.to_owned() } else { format!("{typed}@{}", server.domain) };
    let account = address.parse::<Jid>().ok().filter(|jid| jid.node().is_some());
    let account =
        account.ok_or_else(|| refuse(format!("{} is not an XMPP account", Invalid::quote(typed))))?;
    if !server.domain.parse::<BareJid>().is_ok_and(|domain| domain.domain() == account.domain()) {
        return Err(refuse(format!("only accounts at {} can sign in with a password", server.domain)));
    }
    // A NUL would end the password's field in SASL PLAIN.
    if password.is_empty() || password.len() > MAX_PASSWORD_BYTES || password.contains('\0') {
        return Err(password::wrong());
    }
    Ok(account.into_bare())
}

/// Sign a browser out
#[utoipa::path(delete, path = "/api/v1/session", tag = "sign-in", security(()),
    params(("X-Requested-With" = String, Header, example = "ctxstore")), responses((status = 204)))]
async fn sign_out(
    State(app): State<App>,
    _: Query<Nothing>,
    headers: HeaderMap,
) -> Result<Response, Problem> {
    require_own_page(&headers)?;
    match app.service.authenticate(session_cookie(&headers).unwrap_or_default()).await {
        Ok(actor) => {
            // A token that was pasted in has other uses, and stays.
            if let Some(session) = actor.token.as_ref().filter(|token| token.purpose == TokenPurpose::Session)
            {
                app.service.revoke_token(&actor, session.info.id.clone()).await?;
            }
        }
        Err(error) if error.kind == ErrorKind::Unauthenticated => {}
        Err(error) => return Err(error.into()),
    }
    Ok((StatusCode::NO_CONTENT, [(SET_COOKIE, cookie(&app, "", 0))]).into_response())
}

fn cookie(app: &App, secret: &str, seconds: u64) -> String {
    let over_tls = app.settings.public_url.as_deref().unwrap_or(app.settings.scheme()).starts_with("https");
    let secure = if over_tls { "; Secure" } else { "" };
    let prefix = app.settings.path_prefix();
    format!(
        "{SESSION_COOKIE}={secret}; Path={prefix}{API}; Max-Age={seconds}; HttpOnly; SameSite=Strict{secure}"
    )
}
