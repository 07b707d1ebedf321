//! Messages to the service: owners' answers to approval requests, chat, and bounced events.

use ctxstore_schema::SubscriptionState;
use ctxstore_schema::xml::{Form, Xml, read_flag};

use super::chat;
use super::request::{Outcome, Request};
use super::stanza_error::{StanzaError, condition_in};
use crate::service::{Decision, ErrorKind};

pub const AUTHORIZATION: &str = "http://jabber.org/protocol/pubsub#subscribe_authorization";

/// The errors that say an address will never work. Servers use the others for accounts that are offline.
const FINAL_BOUNCES: [&str; 3] = ["gone", "item-not-found", "jid-malformed"];

pub async fn receive(request: Request<'_>) -> Outcome {
    if request.stanza.kind == "error" {
        if condition_in(&request.payload).is_some_and(|condition| FINAL_BOUNCES.contains(&condition)) {
            request.service.forget_address(request.stanza.from.clone()).await?;
        }
    } else if let Some(form) = Form::inside(&request.payload)
        && form.form_type().is_none_or(|stated| stated == AUTHORIZATION)
        && !form.is_cancelled()
    {
        decide(&request, &form).await?;
    } else {
        super::rosters::take_grant(&request).await?;
        chat::answer(&request).await;
    }
    Ok(Xml::new())
}

async fn decide(request: &Request<'_>, form: &Form) -> Result<(), StanzaError> {
    let field = |var| {
        form.value(var).ok_or_else(|| StanzaError::bad_request(format!("the answer needs the field {var}")))
    };
    let name = field("pubsub#node")?.parse()?;
    let allow = read_flag(field("pubsub#allow")?)?;
    let jid = field("pubsub#subscriber_jid")?
        .parse()
        .map_err(|error| StanzaError::of(ErrorKind::InvalidJid, error))?;
    let state = if allow { SubscriptionState::Subscribed } else { SubscriptionState::None };
    let decision = Decision { jid, subid: form.value("pubsub#subid").map(str::to_owned), state };
    Ok(request.service.decide(&request.actor, name, vec![decision]).await?)
}
