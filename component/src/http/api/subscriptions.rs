//! Stored subscriptions, as their holders and the node's owners see them.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use ctxstore_schema::{Invalid, NodeName, Subscription, SubscriptionOptions, SubscriptionState};
use jid::Jid;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::Reply;
use crate::http::App;
use crate::http::problem::{Code, Problem};
use crate::http::request::body::from_json;
use crate::http::request::{Caller, JsonBody, Name, Nothing, OptionalName, Query};
use crate::service::{Actor, Decision, Subscribe, SubscriptionRef};

type OptionsPatch = serde_json::Map<String, serde_json::Value>;

/// Subscriptions, oldest first.
#[derive(Serialize, ToSchema)]
pub(super) struct Subscriptions {
    subscriptions: Vec<Subscription>,
}

/// List your own subscriptions
#[utoipa::path(get, path = "/api/v1/subscriptions/{name}", tag = "subscriptions",
    responses((status = 200, body = Subscriptions)))]
pub(super) async fn list_subscriptions(
    State(app): State<App>,
    Caller(actor): Caller,
    OptionalName(node): OptionalName,
    _: Query<Nothing>,
) -> Reply<Subscriptions> {
    Ok(Json(Subscriptions { subscriptions: app.service.own_subscriptions(&actor, node.as_ref()).await? }))
}

/// A subscription to make.
#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(super) struct NewSubscription {
    /// Where events go: your bare JID (the default) or one of its resources.
    #[schema(value_type = Option<String>)]
    jid: Option<Jid>,
    #[schema(value_type = SubscriptionOptions)]
    options: OptionsPatch,
}

/// Subscribe, or ask for approval
#[utoipa::path(post, path = "/api/v1/subscriptions/{name}", tag = "subscriptions", request_body = NewSubscription,
    responses((status = 201, body = Subscription)))]
pub(super) async fn subscribe(
    State(app): State<App>,
    Caller(actor): Caller,
    OptionalName(node): OptionalName,
    _: Query<Nothing>,
    JsonBody(wanted): JsonBody<NewSubscription>,
) -> Result<(StatusCode, Json<Subscription>), Problem> {
    let jid = wanted.jid.unwrap_or_else(|| actor.jid().clone().into());
    let options = patched(&SubscriptionOptions::default(), wanted.options)?;
    Ok((StatusCode::CREATED, Json(app.service.subscribe(&actor, Subscribe { node, jid, options }).await?)))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct Which {
    /// The subscription's id.
    id: Option<String>,
    /// In place of `id`: its durable name.
    durable: Option<String>,
}

/// Change options of one of your subscriptions; null resets one
#[utoipa::path(patch, path = "/api/v1/subscriptions/{name}", tag = "subscriptions", params(Which),
    request_body = SubscriptionOptions, responses((status = 200, body = Subscription)))]
pub(super) async fn set_options(
    State(app): State<App>,
    Caller(actor): Caller,
    OptionalName(node): OptionalName,
    Query(which): Query<Which>,
    JsonBody(patch): JsonBody<OptionsPatch>,
) -> Reply<Subscription> {
    let (which, options) = find_own(&app, &actor, node.as_ref(), which).await?;
    Ok(Json(app.service.set_options(&actor, which, patched(&options, patch)?).await?))
}

/// Unsubscribe
#[utoipa::path(delete, path = "/api/v1/subscriptions/{name}", tag = "subscriptions", params(Which),
    responses((status = 204)))]
pub(super) async fn unsubscribe(
    State(app): State<App>,
    Caller(actor): Caller,
    OptionalName(node): OptionalName,
    Query(which): Query<Which>,
) -> Result<StatusCode, Problem> {
    let (which, _) = find_own(&app, &actor, node.as_ref(), which).await?;
    app.service.unsubscribe(&actor, which).await?;
    Ok(StatusCode::NO_CONTENT)
}

async fn find_own(
    app: &App,
    actor: &Actor,
    node: Option<&NodeName>,
    which: Which,
) -> Result<(SubscriptionRef, SubscriptionOptions), Problem> {
    if which.id.is_some() == which.durable.is_some() {
        return Err(Problem::invalid("name the subscription by either id or durable"));
    }
    let is_meant = |own: &Subscription| match &which.id {
        Some(id) => own.id == *id,
        None => own.options.durable == which.durable,
    };
    let found = app.service.own_subscriptions(actor, node).await?.into_iter().find(is_meant);
    let own = found.ok_or_else(|| Problem::new(Code::NotFound, "you have no such subscription"))?;
    Ok((SubscriptionRef { node: own.node, jid: own.jid, subid: Some(own.id) }, own.options))
}

fn patched(options: &SubscriptionOptions, patch: OptionsPatch) -> Result<SubscriptionOptions, Problem> {
    let mut fields: OptionsPatch =
        serde_json::to_value(options).and_then(serde_json::from_value).unwrap_or_default();
    for (name, value) in patch {
        if fields.remove(&name).is_none() {
            return Err(Problem::invalid(format!("a subscription has no option {}", Invalid::quote(&name))));
        }
        if !value.is_null() {
            fields.insert(name, value);
        }
    }
    from_json(fields.into())
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct InState {
    /// Only subscriptions in this state.
    state: Option<SubscriptionState>,
}

/// List the subscriptions to a node that you own, or to all of them
#[utoipa::path(get, path = "/api/v1/subscribers/{name}", tag = "subscriptions", params(InState),
    responses((status = 200, body = Subscriptions)))]
pub(super) async fn list_subscribers(
    State(app): State<App>,
    Caller(actor): Caller,
    OptionalName(node): OptionalName,
    Query(InState { state }): Query<InState>,
) -> Reply<Subscriptions> {
    let mut subscriptions = match &node {
        Some(node) => app.service.subscribers(&actor, node).await?,
        None => app.service.managed_subscribers(&actor, state == Some(SubscriptionState::Pending)).await?,
    };
    subscriptions.retain(|subscription| state.is_none_or(|state| subscription.state == state));
    Ok(Json(Subscriptions { subscriptions }))
}

/// An owner's decision about a subscriber.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct SubscriberChange {
    /// The subscriber.
    #[schema(value_type = String)]
    jid: Jid,
    /// One subscription. Default: all that the JID has to the node.
    id: Option<String>,
    /// `subscribed` approves or adds; `none` denies or removes.
    state: SubscriptionState,
}

/// Approve, deny, add or remove a subscriber
#[utoipa::path(patch, path = "/api/v1/subscribers/{name}", tag = "subscriptions", request_body = SubscriberChange,
    responses((status = 204)))]
pub(super) async fn decide(
    State(app): State<App>,
    Caller(actor): Caller,
    Name(node): Name,
    _: Query<Nothing>,
    JsonBody(SubscriberChange { jid, id, state }): JsonBody<SubscriberChange>,
) -> Result<StatusCode, Problem> {
    app.service.decide(&actor, node, vec![Decision { jid, subid: id, state }]).await?;
    Ok(StatusCode::NO_CONTENT)
}
