//! The files of the web UI.

use axum::body::Body;
use axum::extract::State;
use axum::http::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, REFERRER_POLICY};
use axum::http::{Method, Uri};
use axum::response::{IntoResponse, Response};
use ctxstore_schema::Invalid;

use super::App;
use super::problem::{Code, Problem};

/// Answers every path that no route has.
pub(super) async fn serve(State(app): State<App>, method: Method, uri: Uri) -> Result<Response, Problem> {
    let path = match uri.path().trim_start_matches('/') {
        "" => "index.html",
        path => path,
    };
    let plain = !path.contains('\\') && path.split('/').all(|segment| segment != "..");
    let wanted = plain && matches!(method, Method::GET | Method::HEAD);
    let Some(asset) = wanted.then(|| ctxstore_browser::asset(path)).flatten() else {
        let detail =
            format!("there is no route {}; /api/v1/openapi.json lists them", Invalid::quote(uri.path()));
        return Err(Problem::new(Code::NotFound, detail));
    };
    // The names of built assets hold a hash of their content.
    let caching =
        if path.starts_with("assets/") { "public, max-age=31536000, immutable" } else { "no-cache" };
    let headers = [
        (CONTENT_TYPE, asset.content_type),
        (CACHE_CONTROL, caching.to_owned()),
        (CONTENT_SECURITY_POLICY, policy(app.settings.map_tiles.as_deref())),
        // Tile servers ask to know the site, and learn no more than that.
        (REFERRER_POLICY, "strict-origin".to_owned()),
    ];
    Ok((headers, Body::from(asset.bytes)).into_response())
}

fn policy(map_tiles: Option<&str>) -> String {
    let tiles = map_tiles.and_then(tile_source).map(|source| format!(" {source}")).unwrap_or_default();
    format!(
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; font-src 'self'; \
         manifest-src 'self'; media-src 'self' blob:; img-src 'self' data: blob:{tiles}; base-uri 'none'; \
         form-action 'self'; frame-ancestors 'none'"
    )
}

/// The origin of a tile URL template, in which `{s}.` stands for any subdomain.
fn tile_source(template: &str) -> Option<String> {
    let (scheme, rest) =
        template.split_once("://").filter(|(scheme, _)| matches!(*scheme, "http" | "https"))?;
    let host = rest.split(['/', '?']).next()?;
    let (any, host) = match host.rsplit_once('}') {
        Some((_, rest)) => ("*.", rest.split_once('.')?.1),
        None => ("", host),
    };
    let plain = host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-:".contains(&byte));
    plain.then(|| format!("{scheme}://{any}{host}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_origin_of_the_tiles_enters_the_policy() {
        assert_eq!(
            tile_source("https://{s}.tile.example/{z}/{x}/{y}.png").unwrap(),
            "https://*.tile.example"
        );
        assert_eq!(tile_source("http://localhost:81/{z}?key=secret").unwrap(), "http://localhost:81");
        assert_eq!(tile_source("https://a; script-src */{z}"), None);
        assert_eq!(tile_source("/tiles/{z}/{x}/{y}.png"), None);
    }
}
