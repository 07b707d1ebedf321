//! Who is asking: a bearer token, or the cookie of a signed-in browser.

use axum::extract::FromRequestParts;
use axum::http::HeaderMap;
use axum::http::header::{AUTHORIZATION, COOKIE};
use axum::http::request::Parts;

use crate::http::App;
use crate::http::problem::{Code, Problem};
use crate::service::Actor;

pub(in crate::http) const SESSION_COOKIE: &str = "ctxstore_session";

/// The authenticated caller.
pub(in crate::http) struct Caller(pub Actor);

impl FromRequestParts<App> for Caller {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self, Problem> {
        let headers = &parts.headers;
        let secret = match bearer_token(headers) {
            Some(token) => token,
            None => {
                let missing =
                    || Problem::new(Code::Unauthenticated, "send a token as \"Authorization: Bearer TOKEN\"");
                let cookie = session_cookie(headers).ok_or_else(missing)?;
                if parts.method.is_safe() { refuse_other_sites(headers) } else { require_own_page(headers) }?;
                cookie
            }
        };
        Ok(Self(app.service.authenticate(secret).await?))
    }
}

fn bearer_token(headers: &HeaderMap) -> Option<&str> {
    let (scheme, token) = headers.get(AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| token.trim())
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

/// Another site's page can send this header only after a CORS preflight, which the store never grants.
pub(in crate::http) fn require_own_page(headers: &HeaderMap) -> Result<(), Problem> {
    if !headers.contains_key("x-requested-with") {
        return Err(Problem::new(
            Code::CrossSite,
            "this request needs the header \"X-Requested-With: ctxstore\"",
        ));
    }
    refuse_other_sites(headers)
}
