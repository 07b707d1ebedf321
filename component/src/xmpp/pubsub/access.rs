//! Listing and changing affiliations and subscriptions.

use std::collections::HashSet;

use ctxstore_schema::xml::{self, Xml};
use ctxstore_schema::{Affiliation, NodeName, Subscription, SubscriptionState};
use jid::{BareJid, Jid};

use super::subscribe::write_subscription;
use super::{enveloped, result};
use crate::service::{Decision, Error, ErrorKind};
use crate::xmpp::request::{Outcome, Request, variant, word};
use crate::xmpp::rsm::Paging;
use crate::xmpp::stanza_error::{Condition, StanzaError};

/// A result with a page of `all` in an element of this name.
fn list<T>(
    request: &Request<'_>,
    name: &'static str,
    all: &[T],
    cursor: impl Fn(&T) -> &str,
    write: impl Fn(&mut Xml, &T),
) -> Outcome {
    let writer = Paging::inside(&request.payload)?.select(all, request.room(), cursor, write)?;
    result(request, |xml| {
        xml.tag(name).optional("node", request.verb().attr("node")).children(|xml| writer.write_list(xml));
        writer.write_set(xml);
    })
}

pub async fn own_subscriptions(request: Request<'_>) -> Outcome {
    let all = request.service.own_subscriptions(&request.actor, request.optional_node()?.as_ref()).await?;
    list(&request, "subscriptions", &all, |each| &each.id, write_subscription)
}

pub async fn own_affiliations(request: Request<'_>) -> Outcome {
    let all = request.service.own_affiliations(&request.actor, request.optional_node()?.as_ref()).await?;
    list(
        &request,
        "affiliations",
        &all,
        |each| each.node.as_str(),
        |xml, each| {
            xml.tag("affiliation").attr("node", &each.node).attr("affiliation", word(each.affiliation));
        },
    )
}

pub async fn subscriptions(request: Request<'_>) -> Outcome {
    let mut all = request.service.subscribers(&request.actor, &request.node()?).await?;
    all.retain(|each| each.state == SubscriptionState::Subscribed);
    list(
        &request,
        "subscriptions",
        &all,
        |each| &each.id,
        |xml, each| {
            write_state(xml, &each.jid, Some(&each.id), each.state);
        },
    )
}

fn write_state(xml: &mut Xml, jid: &Jid, subid: Option<&str>, state: SubscriptionState) {
    xml.tag("subscription").attr("jid", jid).attr("subscription", word(state)).optional("subid", subid);
}

pub async fn affiliations(request: Request<'_>) -> Outcome {
    let all = request.service.affiliations(&request.actor, &request.node()?, false).await?;
    list(
        &request,
        "affiliations",
        &all,
        |each| each.jid.as_str(),
        |xml, each| {
            write_affiliation(xml, &each.jid, each.affiliation);
        },
    )
}

fn write_affiliation(xml: &mut Xml, jid: &BareJid, affiliation: Affiliation) {
    xml.tag("affiliation").attr("jid", jid).attr("affiliation", word(affiliation));
}

/// Whether one of the changes was at fault, not the request as a whole.
fn is_about_an_entry(error: &Error) -> bool {
    matches!(error.kind, ErrorKind::Invalid | ErrorKind::InvalidSubid | ErrorKind::LastOwner)
}

/// XEP-0060 counts the entries that an error leaves out as changed. None was, so all are returned.
fn unchanged(
    request: &Request<'_>,
    (name, node): (&'static str, &NodeName),
    error: &Error,
    entries: impl FnOnce(&mut Xml),
) -> StanzaError {
    let echo = enveloped(request, |xml| xml.tag(name).attr("node", node).children(entries));
    StanzaError::new(Condition::NotAcceptable, error).echoing(echo)
}

pub async fn set_affiliations(request: Request<'_>) -> Outcome {
    let name = request.node()?;
    let mut changes = Vec::new();
    let mut named = HashSet::new();
    for change in request.verb().children() {
        let jid = xml::required::<Jid>(change, "jid")?.into_bare();
        if !named.insert(jid.clone()) {
            return Err(StanzaError::bad_request(format!("the request names {jid} twice")));
        }
        if let Some(word) = change.attr("affiliation") {
            changes.push((jid, variant("affiliation", word)?));
        }
    }
    match request.service.set_affiliations(&request.actor, name.clone(), changes.clone()).await {
        Err(error) if is_about_an_entry(&error) => {
            let held = request.service.affiliations(&request.actor, &name, false).await?;
            let held: std::collections::HashMap<_, _> =
                held.iter().map(|entry| (&entry.jid, entry.affiliation)).collect();
            Err(unchanged(&request, ("affiliations", &name), &error, |xml| {
                changes.iter().for_each(|(jid, _)| {
                    write_affiliation(xml, jid, held.get(jid).copied().unwrap_or_default())
                });
            }))
        }
        outcome => {
            request.warn(&name, &outcome?);
            Ok(Xml::new())
        }
    }
}

pub async fn set_subscriptions(request: Request<'_>) -> Outcome {
    let name = request.node()?;
    let mut decisions = Vec::new();
    for change in request.verb().children() {
        let jid = xml::required(change, "jid")?;
        let subid = xml::optional(change, "subid")?;
        if let Some(word) = change.attr("subscription") {
            decisions.push(Decision { jid, subid, state: variant("state of a subscription", word)? });
        }
    }
    match request.service.decide(&request.actor, name.clone(), decisions.clone()).await {
        Err(error) if is_about_an_entry(&error) => {
            let held = request.service.subscribers(&request.actor, &name).await?;
            Err(unchanged(&request, ("subscriptions", &name), &error, |xml| {
                for Decision { jid, subid, .. } in &decisions {
                    let meant = |each: &&Subscription| {
                        each.jid == *jid && subid.as_ref().is_none_or(|id| *id == each.id)
                    };
                    let state = held.iter().find(meant).map_or(SubscriptionState::None, |each| each.state);
                    write_state(xml, jid, subid.as_deref(), state);
                }
            }))
        }
        outcome => Ok(outcome.map(|()| Xml::new())?),
    }
}
