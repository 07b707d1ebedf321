//! The two statements of InfluxQL that writers send before their points.

use axum::Json;
use axum::extract::{Request, State};
use axum::response::{IntoResponse, Response};
use ctxstore_schema::limits::MAX_JSON_BYTES;
use ctxstore_schema::{NodeKind, NodeName, NodeSpec};
use serde_json::{Value, json};

use super::parameter;
use super::refusal::Dialect;
use crate::http::App;
use crate::http::problem::Problem;
use crate::http::request::body::Incoming;
use crate::http::request::{claim_seat, device_caller};
use crate::service::{Actor, Ancestors, ErrorKind};

pub(super) async fn answer(State(app): State<App>, request: Request) -> Response {
    match result_of(&app, request).await {
        Ok(result) => Json(json!({"results": [result]})).into_response(),
        Err(problem) => Dialect::One.refuse(problem),
    }
}

async fn result_of(app: &App, request: Request) -> Result<Value, Problem> {
    let (parts, body) = request.into_parts();
    let query = parts.uri.query().unwrap_or_default().as_bytes();
    let actor = device_caller(app, &parts.headers, parameter(query, "p").as_deref()).await?;
    claim_seat(&parts, &actor)?;
    let form = Incoming::new(&parts.headers, body, MAX_JSON_BYTES)?.all().await?;
    let statement = parameter(&form, "q").or_else(|| parameter(query, "q"));
    let statement = statement.ok_or_else(|| Problem::invalid("the parameter q is required"))?;
    let statement = statement.trim().trim_end_matches(';');

    if let Some(name) = after(statement, ["create", "database"]).and_then(identifier) {
        create(app, &actor, name.parse()?).await?;
        Ok(json!({"statement_id": 0}))
    } else if after(statement, ["show", "databases"]) == Some("") {
        let top = app.service.children(&actor, None).await?;
        let names: Vec<_> = top.iter().filter(|node| node.is_collection()).map(|node| [&node.name]).collect();
        Ok(
            json!({"statement_id": 0, "series": [{"name": "databases", "columns": ["name"], "values": names}]}),
        )
    } else {
        Err(Problem::invalid(
            "of InfluxQL, ctxstore has only CREATE DATABASE and SHOW DATABASES; read with /api/v1/series or /api/v1/items",
        ))
    }
}

/// A database is a collection. One that exists is no error.
async fn create(app: &App, actor: &Actor, name: NodeName) -> Result<(), Problem> {
    let state = app.service.state();
    if app.service.access(&state.catalog).find(actor, &name).is_ok() {
        return Ok(());
    }
    let mut spec = NodeSpec::default();
    spec.kind = Some(NodeKind::Collection);
    match app.service.create(actor, Some(name), spec, Ancestors::Create).await {
        Err(error) if error.kind != ErrorKind::Conflict => Err(error.into()),
        _ => Ok(()),
    }
}

/// What follows the keywords, which may be in any letter case.
fn after<'a>(statement: &'a str, keywords: [&str; 2]) -> Option<&'a str> {
    keywords.iter().try_fold(statement, |rest, keyword| {
        let (word, rest) = rest.split_once(char::is_whitespace).unwrap_or((rest, ""));
        word.eq_ignore_ascii_case(keyword).then(|| rest.trim_start())
    })
}

/// The name at the start of the text, bare or in double quotes.
fn identifier(text: &str) -> Option<String> {
    let Some(quoted) = text.strip_prefix('"') else {
        return text.split([' ', '\t', '\r', '\n', ';']).next().map(str::to_owned);
    };
    let mut chars = quoted.chars();
    let mut name = String::new();
    loop {
        match chars.next()? {
            '"' => return Some(name),
            '\\' => name.push(chars.next()?),
            c => name.push(c),
        }
    }
}
