//! Acknowledging deliveries, and seeing how far subscribers have got.

use ctxstore_schema::Subscription;
use ctxstore_schema::xml::{self, Xml, ns};

use super::Results;
use crate::service::ErrorKind;
use crate::xmpp::fault::Fault;
use crate::xmpp::request::{Outcome, Request};

pub async fn acknowledge(request: Request<'_>) -> Outcome {
    let (name, cursor) =
        (xml::required(&request.payload, "durable")?, xml::required(&request.payload, "cursor")?);
    let reached = request.service.acknowledge(&request.actor, name, cursor).await?;
    Ok(Xml::build(|xml| drop(xml.tag_in("ack", ns::CTXSTORE).attr("cursor", reached))))
}

pub async fn subscriptions(request: Request<'_>) -> Outcome {
    let all = request.service.own_subscriptions(&request.actor, request.optional_node()?.as_ref()).await?;
    page(&request, "subscriptions", &all)
}

pub async fn subscribers(request: Request<'_>) -> Outcome {
    page(&request, "subscribers", &request.service.subscribers(&request.actor, &request.node()?).await?)
}

fn page(request: &Request<'_>, name: &'static str, all: &[Subscription]) -> Outcome {
    let ended = || {
        Fault::of(ErrorKind::InvalidCursor, "the subscription that the cursor names has ended; start again")
    };
    let start = match request.payload.attr("cursor") {
        Some(cursor) => all.iter().position(|each| each.id == cursor).ok_or_else(ended)? + 1,
        None => 0,
    };
    let mut results = Results::new(request);
    let cut = results.fill_with_json(&all[start..]);
    results.finish(name, cut.map(|last| last.id.clone()))
}
