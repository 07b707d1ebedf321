//! A subscriber's own requests.

use ctxstore_schema::xml::{self, Form, FormKind, Xml, ns};
use ctxstore_schema::{NodeName, Subscription, SubscriptionOptions, SubscriptionType};
use jid::Jid;

use super::result;
use crate::model::NodeId;
use crate::service::{ErrorKind, Subscribe, SubscriptionRef};
use crate::xmpp::presence;
use crate::xmpp::request::{Outcome, Request, word};
use crate::xmpp::stanza_error::{Condition, StanzaError};

/// Writes a `<subscription>`, under the name that was subscribed to.
pub fn write_subscription(xml: &mut Xml, subscription: &Subscription) {
    let node = subscription.node.as_ref().map(|node| format!("{node}{}", subscription.facet.suffix()));
    xml.tag("subscription")
        .optional("node", node)
        .attr("jid", &subscription.jid)
        .attr("subscription", word(subscription.state))
        .attr("subid", &subscription.id)
        .optional("expiry", subscription.options.expire);
}

fn subscriber(request: &Request<'_>) -> Result<Jid, StanzaError> {
    match xml::optional(request.verb(), "jid") {
        Ok(Some(jid)) => Ok(jid),
        Ok(None) => Err(StanzaError::pubsub(
            Condition::BadRequest,
            "jid-required",
            "name the subscriber in the attribute jid",
        )),
        Err(error) => Err(StanzaError::of(ErrorKind::InvalidJid, error)),
    }
}

fn reference(request: &Request<'_>) -> Result<SubscriptionRef, StanzaError> {
    let subid = request.verb().attr("subid").filter(|subid| !subid.is_empty()).map(str::to_owned);
    Ok(SubscriptionRef { node: request.optional_node()?, jid: subscriber(request)?, subid })
}

/// The id of the collection that the name stands for; no name is the root.
fn collection(request: &Request<'_>, name: Option<&NodeName>) -> Option<NodeId> {
    name.map_or(Some(NodeId::ROOT), |name| {
        request.peek(name).filter(|(node, _)| node.is_collection()).map(|(node, _)| node.id)
    })
}

fn collection_defaults() -> SubscriptionOptions {
    let mut options = SubscriptionOptions::default();
    options.subscription_type = SubscriptionType::Nodes;
    options.depth = Some(1);
    options
}

fn read_options(form: &Form, base: &SubscriptionOptions) -> Result<SubscriptionOptions, StanzaError> {
    xml::read_options_form(form, base).map_err(|error| StanzaError::of(ErrorKind::InvalidOptions, error))
}

pub async fn subscribe(request: Request<'_>) -> Outcome {
    let node = request.optional_node()?;
    let jid = subscriber(&request)?;
    let given = request.payload.get_child("options", ns::PUBSUB);
    let differs = |name| {
        given.and_then(|given| given.attr(name)).is_some_and(|own| Some(own) != request.verb().attr(name))
    };
    if differs("node") || differs("jid") {
        return Err(StanzaError::bad_request(
            "the node and the subscriber are named in <subscribe>, not in <options>",
        ));
    }
    let form = given.and_then(Form::inside).filter(|form| !form.is_cancelled()).unwrap_or_default();
    // Our own options are all about items, so XEP-0248's defaults would leave them without effect.
    let uses_ours = form.fields().any(|(var, _)| var.contains(ns::CTXSTORE));
    let collection = collection(&request, node.as_ref());
    let defaults = if collection.is_some() && !uses_ours {
        collection_defaults()
    } else {
        SubscriptionOptions::default()
    };
    let options = read_options(&form, &defaults)?;
    if let Some(collection) = collection.filter(|_| !uses_ours) {
        check_depth_is_not_doubled(&request, collection, &jid, &options)?;
    }

    let subscription = request.service.subscribe(&request.actor, Subscribe { node, jid, options }).await?;
    ask_for_presence(&request, &subscription);
    result(&request, |xml| {
        write_subscription(xml, &subscription);
        if given.is_some() {
            xml.tag("options")
                .children(|xml| xml::write_options_form(xml, FormKind::Result, &subscription.options));
        }
        if let Some(progress) = &subscription.progress {
            xml.tag_in("ack", ns::CTXSTORE).attr("cursor", &progress.cursor);
        }
    })
}

/// XEP-0248 refuses a second subscription that differs in its depth alone.
fn check_depth_is_not_doubled(
    request: &Request<'_>,
    collection: NodeId,
    jid: &Jid,
    options: &SubscriptionOptions,
) -> Result<(), StanzaError> {
    let state = request.service.state();
    let doubled = state.catalog.subscriptions_on(collection, &request.actor.account).any(|held| {
        let mut alike = held.options.clone();
        alike.depth = options.depth;
        held.jid == *jid && held.options.depth != options.depth && alike == *options
    });
    if doubled {
        return Err(StanzaError::new(
            Condition::Conflict,
            "you have this subscription with another depth; change its options",
        ));
    }
    Ok(())
}

fn ask_for_presence(request: &Request<'_>, subscription: &Subscription) {
    let state = request.service.state();
    presence::ask_where_needed(request.frontend, &state.catalog, state.catalog.subscriber(&subscription.id));
}

pub async fn unsubscribe(request: Request<'_>) -> Outcome {
    let ended = request.service.unsubscribe(&request.actor, reference(&request)?).await?;
    result(&request, |xml| write_subscription(xml, &ended))
}

pub async fn options(request: Request<'_>) -> Outcome {
    let which = reference(&request)?;
    let subscription = request.service.subscription(&request.actor, &which).await?;
    result(&request, |xml| {
        let options = xml
            .tag("options")
            .optional("node", which.node)
            .attr("jid", which.jid)
            .attr("subid", &subscription.id);
        options.children(|xml| xml::write_options_form(xml, FormKind::Form, &subscription.options));
    })
}

pub async fn set_options(request: Request<'_>) -> Outcome {
    let which = reference(&request)?;
    let before = request.service.subscription(&request.actor, &which).await?;
    let form = Form::inside(request.verb())
        .ok_or_else(|| StanzaError::of(ErrorKind::InvalidOptions, "<options> needs a data form"))?;
    if !form.is_cancelled() {
        let after =
            request.service.set_options(&request.actor, which, read_options(&form, &before.options)?).await?;
        ask_for_presence(&request, &after);
    }
    Ok(Xml::new())
}

pub async fn default_options(request: Request<'_>) -> Outcome {
    let name = request.optional_node()?;
    let state = request.service.view().await?;
    let is_collection = match &name {
        Some(name) => request.service.access(&state.catalog).find(&request.actor, name)?.0.is_collection(),
        None => request.verb().attr("type") == Some("collection"),
    };
    let defaults = if is_collection { collection_defaults() } else { SubscriptionOptions::default() };
    result(&request, |xml| {
        xml.tag("default")
            .optional("node", name)
            .children(|xml| xml::write_options_form(xml, FormKind::Result, &defaults));
    })
}
