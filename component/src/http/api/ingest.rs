//! Publishing for devices that can only call a URL.

use axum::Json;
use axum::extract::{Request, State};
use axum::http::{Method, StatusCode};
use ctxstore_schema::limits::MAX_JSON_BYTES;
use ctxstore_schema::{NewItem, NodeName, NodeSpec, Receipt, content};

use super::form::Fields;
use super::publish::publish_one;
use crate::http::App;
use crate::http::problem::{Code, Problem};
use crate::http::request::body::{Incoming, label};
use crate::http::request::{Name, claim_seat, device_caller};

/// Publish the query's fields as a JSON item
///
/// Fields that are named like secrets are left out.
#[utoipa::path(get, path = "/api/v1/ingest/{name}", tag = "devices",
    params(("token" = Option<String>, Query, description = "A publish-only token, in place of the header.")),
    responses((status = 201, body = Receipt, description = "It is stored.")))]
pub(super) async fn ingest_query(
    State(app): State<App>,
    Name(node): Name,
    request: Request,
) -> Result<(StatusCode, Json<Receipt>), Problem> {
    if request.method() == Method::HEAD {
        return Err(Problem::new(Code::MethodNotAllowed, "HEAD publishes nothing; use GET or POST"));
    }
    ingest(&app, node, request).await
}

/// Publish the fields of the query and of a form or JSON object as a JSON item
///
/// Fields that are named like secrets are left out.
#[utoipa::path(post, path = "/api/v1/ingest/{name}", tag = "devices",
    params(("token" = Option<String>, Query, description = "A publish-only token, in place of the header.")),
    request_body(content((Object = "application/x-www-form-urlencoded"), (Object = "application/json"))),
    responses((status = 201, body = Receipt, description = "It is stored.")))]
pub(super) async fn ingest_body(
    State(app): State<App>,
    Name(node): Name,
    request: Request,
) -> Result<(StatusCode, Json<Receipt>), Problem> {
    ingest(&app, node, request).await
}

async fn ingest(app: &App, node: NodeName, request: Request) -> Result<(StatusCode, Json<Receipt>), Problem> {
    let (parts, body) = request.into_parts();
    let query = with_one_question_mark(parts.uri.query().unwrap_or_default());
    let token =
        form_urlencoded::parse(query.as_bytes()).find(|(name, _)| name == "token").map(|(_, token)| token);
    let actor = device_caller(app, &parts.headers, token.as_deref()).await?;
    claim_seat(&parts, &actor)?;

    let mut fields = Fields::default();
    fields.add_form(query.as_bytes());
    let (_, charset) = label(&parts.headers)?;
    let body = Incoming::new(&parts.headers, body, MAX_JSON_BYTES)?.all().await?;
    match content::decode(&body, charset.as_deref()).as_deref().map(str::trim) {
        Some(text) if text.starts_with(['{', '[']) => {
            fields.add_object(content::repair_json(text).as_deref().unwrap_or(text))?
        }
        Some(text) if !text.is_empty() && !text.contains('=') => {
            return Err(Problem::invalid(
                "the body has no NAME=VALUE; publish a bare value with POST items/NAME",
            ));
        }
        _ => fields.add_form(&body),
    }
    if fields.is_empty() {
        return Err(Problem::invalid("there are no fields to store; add some, such as &temp=4.5"));
    }
    let mut item = NewItem::default();
    let warning = fields.fill(&mut item);
    publish_one(app, &actor, node, item.into(), NodeSpec::default(), warning).await
}

/// Some devices append `?a=1` to the address that they are given, even if that ends in a token.
fn with_one_question_mark(query: &str) -> String {
    match query.split_once('?') {
        Some((token, rest)) if token.starts_with("token=") && !token.contains('&') => {
            format!("{token}&{rest}")
        }
        _ => query.to_owned(),
    }
}
