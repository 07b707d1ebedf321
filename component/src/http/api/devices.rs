//! Adding, listing and removing devices.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use ctxstore_schema::{NodeName, Time};
use jid::BareJid;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::Reply;
use crate::http::App;
use crate::http::problem::Problem;
use crate::http::request::{Caller, JsonBody, Name, Nothing, OptionalName, Query};
use crate::model::Token;

/// An account that can publish to one node or subtree, and do nothing else.
#[derive(Serialize, ToSchema)]
pub(super) struct Device {
    /// The id of its token.
    id: String,
    /// Where it publishes.
    node: Option<NodeName>,
    /// What its items show as their publisher.
    #[schema(value_type = String)]
    jid: BareJid,
    /// What it is.
    label: Option<String>,
    /// When it was added.
    created: Time,
    /// Its secret, which is shown only when it is added.
    #[serde(skip_serializing_if = "Option::is_none")]
    token: Option<String>,
}

impl Device {
    fn new(token: &Token, secret: Option<String>) -> Self {
        let info = token.info.clone();
        Self {
            id: info.id,
            node: info.subtree,
            jid: info.jid,
            label: info.label,
            created: info.created,
            token: secret,
        }
    }
}

/// A device to add.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct NewDevice {
    /// What it is.
    label: Option<String>,
}

/// Add a device, and its node if that is missing
#[utoipa::path(post, path = "/api/v1/devices/{name}", tag = "devices", request_body = NewDevice,
    responses((status = 201, body = Device, description = "It is added.")))]
pub(super) async fn add_device(
    State(app): State<App>,
    Caller(actor): Caller,
    Name(node): Name,
    _: Query<Nothing>,
    JsonBody(NewDevice { label }): JsonBody<NewDevice>,
) -> Result<(StatusCode, Json<Device>), Problem> {
    let issued = app.service.add_device(&actor, node, label).await?;
    Ok((StatusCode::CREATED, Json(Device::new(&issued.token, Some(issued.secret)))))
}

/// Devices, by node.
#[derive(Serialize, ToSchema)]
pub(super) struct Devices {
    devices: Vec<Device>,
}

/// List the devices of the nodes that you own
#[utoipa::path(get, path = "/api/v1/devices/{name}", tag = "devices",
    responses((status = 200, body = Devices, description = "Those at or below the node.")))]
pub(super) async fn list_devices(
    State(app): State<App>,
    Caller(actor): Caller,
    OptionalName(node): OptionalName,
    _: Query<Nothing>,
) -> Reply<Devices> {
    let tokens = app.service.devices(&actor, node.as_ref()).await?;
    Ok(Json(Devices { devices: tokens.iter().map(|token| Device::new(token, None)).collect() }))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct WhichDevice {
    /// Only this one of the node's devices.
    id: Option<String>,
}

/// Remove a node's devices; their items stay
#[utoipa::path(delete, path = "/api/v1/devices/{name}", tag = "devices", params(WhichDevice),
    responses((status = 204, description = "They are removed.")))]
pub(super) async fn remove_devices(
    State(app): State<App>,
    Caller(actor): Caller,
    Name(node): Name,
    Query(WhichDevice { id }): Query<WhichDevice>,
) -> Result<StatusCode, Problem> {
    app.service.remove_devices(&actor, node, id).await?;
    Ok(StatusCode::NO_CONTENT)
}
