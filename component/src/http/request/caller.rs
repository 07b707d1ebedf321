//! Who is asking: a token, or the cookie of a signed-in browser.

use std::borrow::Cow;
use std::sync::Arc;

use axum::extract::FromRequestParts;
use axum::http::HeaderMap;
use axum::http::header::{AUTHORIZATION, COOKIE};
use axum::http::request::Parts;
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use ctxstore_schema::TokenAccess;

use crate::http::App;
use crate::http::connections::Seat;
use crate::http::problem::{Code, Problem};
use crate::model::Token;
use crate::service::Actor;

pub(in crate::http) const SESSION_COOKIE: &str = "ctxstore_session";

/// The authenticated caller.
pub(in crate::http) struct Caller(pub Actor);

impl FromRequestParts<App> for Caller {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self, Problem> {
        let headers = &parts.headers;
        let secret = match header_token(headers) {
            Some(token) => token,
            None => {
                let missing =
                    || Problem::new(Code::Unauthenticated, "send a token as \"Authorization: Bearer TOKEN\"");
                let cookie = session_cookie(headers).ok_or_else(missing)?;
                if parts.method.is_safe() { refuse_other_sites(headers) } else { require_own_page(headers) }?;
                cookie.into()
            }
        };
        let actor = app.service.authenticate(&secret).await?;
        claim_seat(parts, &actor).map(|()| Self(actor))
    }
}

/// Counts the connection towards the account's limit.
pub(in crate::http) fn claim_seat(parts: &Parts, actor: &Actor) -> Result<(), Problem> {
    parts.extensions.get::<Arc<Seat>>().map_or(Ok(()), |seat| seat.claim(&actor.account))
}

/// The caller of a route for devices. It takes no cookie, but it takes a token from the URL, where proxies and
/// browsers may record it. So that must be one that can only publish.
pub(in crate::http) async fn device_caller(
    app: &App,
    headers: &HeaderMap,
    url_token: Option<&str>,
) -> Result<Actor, Problem> {
    if let Some(secret) = header_token(headers) {
        return Ok(app.service.authenticate(&secret).await?);
    }
    let missing = || {
        Problem::new(
            Code::Unauthenticated,
            "send a token: as the password, as \"Authorization: Bearer TOKEN\", or in the URL",
        )
    };
    let actor = app.service.authenticate(url_token.ok_or_else(missing)?).await?;
    if actor.token.as_ref().is_none_or(|token| token.info.access != TokenAccess::Publish) {
        return Err(Problem::new(
            Code::Forbidden,
            "only a publish-only token works in a URL; make one with `ctxstore device add NODE`",
        ));
    }
    Ok(actor)
}

/// The token in `Authorization`: after `Bearer`, as InfluxDB's clients send it, or as the password of `Basic`.
fn header_token(headers: &HeaderMap) -> Option<Cow<'_, str>> {
    let (scheme, credentials) = headers.get(AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    let credentials = credentials.trim();
    if scheme.eq_ignore_ascii_case("bearer") {
        Some(credentials.into())
    } else if scheme.eq_ignore_ascii_case("token") {
        credentials.rsplit(':').next().map(Cow::from)
    } else if scheme.eq_ignore_ascii_case("basic") {
        let decoded = BASE64_STANDARD.decode(credentials).ok()?;
        let password = String::from_utf8_lossy(&decoded).split_once(':')?.1.to_owned();
        // Any other password is for a proxy in front, and leaves the cookie to count.
        password.starts_with(Token::PREFIX).then(|| password.into())
    } else {
        None
    }
}

pub(in crate::http) fn session_cookie(headers: &HeaderMap) -> Option<&str> {
    // Other programs on this host set cookies too, and theirs need not be ASCII.
    let cookies =
        headers.get_all(COOKIE).iter().flat_map(|header| header.as_bytes().split(|&byte| byte == b';'));
    let mut readable = cookies.filter_map(|cookie| std::str::from_utf8(cookie).ok());
    readable.find_map(|cookie| cookie.trim().strip_prefix(SESSION_COOKIE)?.strip_prefix('='))
}

/// `SameSite` lets the cookie go with requests from other ports and sibling hosts.
fn refuse_other_sites(headers: &HeaderMap) -> Result<(), Problem> {
    match headers.get("sec-fetch-site") {
        Some(site) if site != "same-origin" && site != "none" => {
            Err(Problem::new(Code::CrossSite, "a page of another site cannot use your sign-in"))
        }
        _ => Ok(()),
    }
}

/// Another site's page can send this header only after a CORS preflight, which never grants it.
pub(in crate::http) fn require_own_page(headers: &HeaderMap) -> Result<(), Problem> {
    if !headers.contains_key("x-requested-with") {
        return Err(Problem::new(
            Code::CrossSite,
            "this request needs the header \"X-Requested-With: ctxstore\"",
        ));
    }
    refuse_other_sites(headers)
}
