//! A public URL may have a path. A proxy may take it off or pass it on, so every route answers with and without it.

use axum::Router;
use axum::extract::Request;
use axum::middleware::{Next, from_fn};
use axum::response::{IntoResponse, Redirect};

pub(super) fn accept(prefix: String, router: Router) -> Router {
    if prefix.is_empty() {
        return router;
    }
    let strip = move |mut request: Request, next: Next| {
        let prefix = prefix.clone();
        async move {
            let uri = request.uri();
            // The page names its files relative to its own address.
            if uri.path() == prefix {
                return Redirect::temporary(&format!("{prefix}/")).into_response();
            }
            let rest = uri.path_and_query().and_then(|path| path.as_str().strip_prefix(&prefix));
            // With a prefix such as `/api`, the store's own paths begin with it too.
            let is_own = uri.path().starts_with(super::routes::API);
            if let Some(Ok(stripped)) = rest.filter(|rest| rest.starts_with('/') && !is_own).map(str::parse) {
                *request.uri_mut() = stripped;
            }
            next.run(request).await
        }
    };
    Router::new().fallback_service(router).layer(from_fn(strip))
}
