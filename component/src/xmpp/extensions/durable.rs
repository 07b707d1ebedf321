//! Acknowledging deliveries, and seeing how far subscribers have got.

use ctxstore_schema::xml::{self, Xml, ns};

use super::json_page;
use crate::xmpp::request::{Outcome, Request};

pub async fn acknowledge(request: Request<'_>) -> Outcome {
    let name = xml::required(&request.payload, "durable")?;
    let cursor = xml::required(&request.payload, "cursor")?;
    let reached = request.service.acknowledge(&request.actor, name, cursor).await?;
    Ok(Xml::build(|xml| drop(xml.tag_in("ack", ns::CTXSTORE).attr("cursor", reached))))
}

pub async fn subscriptions(request: Request<'_>) -> Outcome {
    let all = request.service.own_subscriptions(&request.actor, request.optional_node()?.as_ref()).await?;
    json_page(&request, "subscriptions", &all, |each| &each.id)
}

pub async fn subscribers(request: Request<'_>) -> Outcome {
    let all = request.service.subscribers(&request.actor, &request.node()?).await?;
    json_page(&request, "subscribers", &all, |each| &each.id)
}
