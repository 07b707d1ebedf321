//! Declaring and inspecting processors.

use ctxstore_schema::processor::{AlertRequest, Processor};
use ctxstore_schema::xml::{self, Xml, read_json};
use jid::BareJid;

use super::{json_page, json_result};
use crate::processors;
use crate::xmpp::request::{Outcome, Request};
use crate::xmpp::stanza_error::StanzaError;

/// The processor's name, and its owner if that is not the caller.
fn named(request: &Request<'_>) -> Result<(String, Option<BareJid>), StanzaError> {
    Ok((xml::required(&request.payload, "name")?, xml::optional(&request.payload, "owner")?))
}

pub async fn put(request: Request<'_>) -> Outcome {
    let name = xml::required(&request.payload, "name")?;
    let definition = Processor::from_json(&read_json(&request.payload)?)?;
    json_result(
        "processor",
        &processors::put_processor(request.service, &request.actor, name, definition).await?.0,
    )
}

pub async fn get(request: Request<'_>) -> Outcome {
    let (name, owner) = named(&request)?;
    json_result(
        "processor",
        &processors::get_processor(request.service, &request.actor, &name, owner.as_ref()).await?,
    )
}

pub async fn list(request: Request<'_>) -> Outcome {
    let all = processors::list_processors(request.service, &request.actor).await?;
    json_page(&request, "processors", &all, |each| (&each.owner, &each.name))
}

pub async fn delete(request: Request<'_>) -> Outcome {
    let (name, owner) = named(&request)?;
    processors::delete_processor(request.service, &request.actor, name, owner).await?;
    Ok(Xml::new())
}

pub async fn members(request: Request<'_>) -> Outcome {
    let (name, owner) = named(&request)?;
    let all = processors::list_members(request.service, &request.actor, &name, owner.as_ref()).await?;
    json_page(&request, "members", &all, |each| &each.node)
}

pub async fn tell(request: Request<'_>) -> Outcome {
    let name = xml::required(&request.payload, "name")?;
    let body = request.payload.text();
    let mut recipients = processors::message_members(request.service, &request.actor, name, body).await?;
    // The message has gone out, so a long list must not turn the result into an error.
    let mut room = request.room();
    recipients.retain(|jid| {
        room.checked_sub(jid.as_str().len() + "&quot;&quot;,".len()).map(|left| room = left).is_some()
    });
    json_result("tell", &serde_json::json!({ "recipients": recipients }))
}

pub async fn firing(request: Request<'_>) -> Outcome {
    let all = processors::alert::list_firing(request.service, &request.actor).await?;
    json_page(&request, "alerts", &all, |each| (&each.owner, &each.alert, &each.node, each.since))
}

pub async fn act_on_alert(request: Request<'_>) -> Outcome {
    let (name, owner) = named(&request)?;
    let action: AlertRequest = read_json(&request.payload)?;
    json_result("alert", &processors::alert::act(request.service, &request.actor, name, owner, action).await?)
}
