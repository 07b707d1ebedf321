//! Routes, groups and bridges.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use ctxstore_schema::processor::{Member, Processor, ProcessorInfo};
use jid::BareJid;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::Reply;
use crate::http::App;
use crate::http::problem::{Code, Problem};
use crate::http::request::{Caller, JsonBody, Nothing, PathEnd, Query};
use crate::processors;

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct Whose {
    /// For admins: whose processor it is.
    #[param(value_type = Option<String>)]
    pub owner: Option<BareJid>,
}

/// Processors, by name.
#[derive(Serialize, ToSchema)]
pub(super) struct Processors {
    processors: Vec<ProcessorInfo>,
}

/// List your processors, or as an admin everyone's
#[utoipa::path(get, path = "/api/v1/processors", tag = "processors", responses((status = 200, body = Processors)))]
pub(super) async fn list_processors(
    State(app): State<App>,
    Caller(actor): Caller,
    _: Query<Nothing>,
) -> Reply<Processors> {
    Ok(Json(Processors { processors: processors::list_processors(&app.service, &actor).await? }))
}

/// Read a processor and its state
#[utoipa::path(get, path = "/api/v1/processors/{name}", tag = "processors", params(Whose),
    responses((status = 200, body = ProcessorInfo)))]
pub(super) async fn get_processor(
    State(app): State<App>,
    Caller(actor): Caller,
    PathEnd(name): PathEnd,
    Query(Whose { owner }): Query<Whose>,
) -> Reply<ProcessorInfo> {
    Ok(Json(processors::get_processor(&app.service, &actor, &name, owner.as_ref()).await?))
}

/// Declare a processor, or change it
#[utoipa::path(put, path = "/api/v1/processors/{name}", tag = "processors", request_body = Processor, responses(
    (status = 201, body = ProcessorInfo), (status = 200, body = ProcessorInfo, description = "It existed.")))]
pub(super) async fn put_processor(
    State(app): State<App>,
    Caller(actor): Caller,
    PathEnd(name): PathEnd,
    _: Query<Nothing>,
    JsonBody(definition): JsonBody<serde_json::Value>,
) -> Result<(StatusCode, Json<ProcessorInfo>), Problem> {
    let definition = Processor::from_json(&definition)?;
    if matches!(definition, Processor::Bridge(_)) && app.links.xmpp.is_none() {
        return Err(Problem::new(Code::Unsupported, "a bridge needs the XMPP link, and this store has none"));
    }
    let (processor, created) = processors::put_processor(&app.service, &actor, name, definition).await?;
    Ok((if created { StatusCode::CREATED } else { StatusCode::OK }, Json(processor)))
}

/// Remove a processor; its output stays
#[utoipa::path(delete, path = "/api/v1/processors/{name}", tag = "processors", params(Whose),
    responses((status = 204)))]
pub(super) async fn delete_processor(
    State(app): State<App>,
    Caller(actor): Caller,
    PathEnd(name): PathEnd,
    Query(Whose { owner }): Query<Whose>,
) -> Result<StatusCode, Problem> {
    processors::delete_processor(&app.service, &actor, name, owner).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// The members of a group, by name.
#[derive(Serialize, ToSchema)]
pub(super) struct Members {
    members: Vec<Member>,
}

/// List the members of a group
#[utoipa::path(get, path = "/api/v1/members/{name}", tag = "processors", params(Whose),
    responses((status = 200, body = Members)))]
pub(super) async fn list_members(
    State(app): State<App>,
    Caller(actor): Caller,
    PathEnd(name): PathEnd,
    Query(Whose { owner }): Query<Whose>,
) -> Reply<Members> {
    Ok(Json(Members {
        members: processors::list_members(&app.service, &actor, &name, owner.as_ref()).await?,
    }))
}

/// A message to a group.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct GroupMessage {
    /// The text, up to 4 KiB.
    body: String,
}

/// Whom a message was sent to.
#[derive(Serialize, ToSchema)]
pub(super) struct Recipients {
    #[schema(value_type = Vec<String>)]
    recipients: Vec<BareJid>,
}

/// Send a message to the publishers of a group's members
#[utoipa::path(post, path = "/api/v1/members/{name}", tag = "processors", request_body = GroupMessage,
    responses((status = 200, body = Recipients)))]
pub(super) async fn message_members(
    State(app): State<App>,
    Caller(actor): Caller,
    PathEnd(name): PathEnd,
    _: Query<Nothing>,
    JsonBody(message): JsonBody<GroupMessage>,
) -> Reply<Recipients> {
    Ok(Json(Recipients {
        recipients: processors::message_members(&app.service, &actor, name, message.body).await?,
    }))
}
