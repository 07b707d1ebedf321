//! An item's bytes.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::State;
use axum::http::header::{
    ACCEPT_RANGES, CACHE_CONTROL, CONTENT_DISPOSITION, CONTENT_LENGTH, CONTENT_RANGE,
    CONTENT_SECURITY_POLICY, CONTENT_TYPE, ETAG, IF_NONE_MATCH, IF_RANGE, RANGE,
};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use ctxstore_schema::{Item, ItemId, MediaType, NodeName};
use futures::StreamExt;
use serde::Deserialize;
use utoipa::IntoParams;

use crate::http::App;
use crate::http::download::{self, ByteRange};
use crate::http::problem::{Code, Problem};
use crate::http::request::{Caller, Name, Query};
use crate::model::Entry;
use crate::service::Actor;

/// A stored page gets an origin of its own, runs no script and loads nothing from elsewhere.
const SANDBOX: &str =
    "sandbox; default-src 'none'; style-src 'unsafe-inline'; img-src 'self' data:; media-src 'self'";

#[derive(Default, Deserialize, IntoParams)]
#[serde(default, deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct Fetching {
    /// Default: the newest item.
    id: Option<ItemId>,
    /// Have a browser save it.
    download: bool,
    /// Ignored. It gives a replaced item another URL, without which a browser keeps showing the old picture.
    #[serde(rename = "v")]
    _version: Option<String>,
}

/// Read an item's content
#[utoipa::path(get, path = "/api/v1/content/{name}", tag = "items", params(Fetching), responses(
    (status = 200, description = "The bytes, as published.", content(("*/*"))),
    (status = 204, description = "The item has no content."),
    (status = 206, description = "The bytes that Range asked for.", content(("*/*"))),
    (status = 304, description = "If-None-Match names the content.")))]
pub(super) async fn get_content(
    State(app): State<App>,
    Caller(actor): Caller,
    Name(node): Name,
    Query(fetching): Query<Fetching>,
    headers: HeaderMap,
) -> Result<Response, Problem> {
    let header = |name: &str| headers.get(name).and_then(|value| value.to_str().ok());
    // The page's policy trusts scripts of our origin, and anyone may have published one.
    if header("sec-fetch-dest")
        .is_some_and(|to| to == "script" || to.ends_with("worker") || to.ends_with("worklet"))
    {
        return Err(Problem::new(Code::CrossSite, "stored content cannot be loaded as a script"));
    }
    let entry = match &fetching.id {
        Some(id) => app.service.item(&actor, &node, id).await?,
        None => newest(&app, &actor, &node).await?,
    };
    let item = &entry.item;
    let size = entry.item.size;
    let Some(media) = &item.content_type else { return Ok(StatusCode::NO_CONTENT.into_response()) };
    let tag = download::entity_tag(item);
    let caching = [(ETAG, tag.as_str()), (CACHE_CONTROL, "private, no-cache")];
    if header(IF_NONE_MATCH.as_str()).is_some_and(|named| download::names_tag(named, &tag)) {
        return Ok((StatusCode::NOT_MODIFIED, caching).into_response());
    }
    let range = header(RANGE.as_str()).filter(|_| header(IF_RANGE.as_str()).is_none_or(|known| known == tag));
    let (status, range, stretch) = match range.map_or(ByteRange::Whole, |range| download::wanted(range, size))
    {
        ByteRange::Whole => (StatusCode::OK, 0..size, None),
        ByteRange::Part(range) => {
            let stretch = format!("bytes {}-{}/{size}", range.start, range.end - 1);
            (StatusCode::PARTIAL_CONTENT, range, Some([(CONTENT_RANGE, stretch)]))
        }
        ByteRange::PastTheEnd => {
            let problem = Problem::new(Code::BadRange, format!("the content has only {size} bytes"));
            return Ok(([(CONTENT_RANGE, format!("bytes */{size}"))], problem).into_response());
        }
    };
    let description = [
        (CONTENT_TYPE, content_type(item, media)),
        (CONTENT_LENGTH, (range.end - range.start).to_string()),
        (CONTENT_DISPOSITION, download::disposition(item, media, fetching.download)),
    ];
    let handling = [(ACCEPT_RANGES, "bytes"), (CONTENT_SECURITY_POLICY, SANDBOX)];
    let mut chunks = Box::pin(app.service.content_range(entry.clone(), range));
    // Once the headers are out, a failure can only cut the reply short.
    let first = chunks.next().await.transpose()?;
    let chunks = futures::stream::iter(first.map(Ok)).chain(chunks);
    let body = Body::from_stream(
        chunks.map(move |chunk| app.service.check_still_readable(&actor, &entry).and(chunk)),
    );
    Ok((status, caching, description, handling, stretch, body).into_response())
}

async fn newest(app: &App, actor: &Actor, node: &NodeName) -> Result<Arc<Entry>, Problem> {
    app.service
        .latest_entry(actor, node)
        .await?
        .ok_or_else(|| Problem::new(Code::ItemNotFound, format!("{node} has no items")))
}

fn content_type(item: &Item, media: &MediaType) -> String {
    // Reading it back leaves only a character set that is safe in a header.
    let stated = item
        .charset
        .as_ref()
        .and_then(|name| MediaType::with_charset(&format!("{media};charset={name}")).ok()?.1);
    match stated.as_deref().or(media.matches("text/*").then_some("utf-8")) {
        Some(charset) => format!("{media}; charset={charset}"),
        None => media.to_string(),
    }
}
