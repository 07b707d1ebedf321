//! Ad-hoc commands (XEP-0050). Each has one form, so no session needs remembering.

use std::collections::BTreeSet;

use ctxstore_schema::xml::{self, Form, FormKind, Xml};
use ctxstore_schema::{Invalid, NewToken};

use super::messages::AUTHORIZATION;
use super::request::{Outcome, Request, variant};
use super::stanza_error::{Condition, StanzaError};
use crate::model::TokenPurpose;

pub const COMMANDS: &str = "http://jabber.org/protocol/commands";
const GET_PENDING: &str = "http://jabber.org/protocol/pubsub#get-pending";
const TOKEN: &str = "urn:ctxstore:0#token";

/// The node and label of each command.
pub const ALL: [(&str, &str); 2] =
    [(GET_PENDING, "Resend pending subscription requests"), (TOKEN, "Create a token for the HTTP API")];

pub async fn execute(request: Request<'_>) -> Outcome {
    let command = &request.payload;
    let (node, form): (String, _) = (xml::required(command, "node")?, Form::inside(command));
    if ALL.iter().all(|(known, _)| *known != node) {
        return Err(StanzaError::new(
            Condition::ItemNotFound,
            format!("there is no command {}", Invalid::quote(&node)),
        ));
    }
    let cancelled = match command.attr("action") {
        None | Some("execute" | "next" | "complete") => form.as_ref().is_some_and(Form::is_cancelled),
        Some("cancel") => true,
        Some(_) => return Err(StanzaError::bad_request("the action must be execute, complete or cancel")),
    };
    let (status, body) = match (node.as_str(), &form) {
        _ if cancelled => ("canceled", Xml::new()),
        (GET_PENDING, None) => ("executing", pending_form(&request).await?),
        (GET_PENDING, Some(form)) => ("completed", resend_pending(&request, form).await?),
        (_, None) => ("executing", token_form()),
        (_, Some(form)) => ("completed", create_token(&request, form).await?),
    };
    let session =
        command.attr("sessionid").map_or_else(|| format!("{:x}", rand::random::<u64>()), str::to_owned);
    Ok(Xml::build(|xml| {
        let reply = xml.tag_in("command", COMMANDS).attr("node", node).attr("sessionid", session);
        reply.attr("status", status).children(|xml| {
            if status == "executing" {
                xml.tag("actions").attr("execute", "complete").children(|xml| drop(xml.tag("complete")));
            }
            xml.append(&body);
        });
    }))
}

fn write_choice<'a>(xml: &mut Xml, (var, label): (&str, &str), options: impl IntoIterator<Item = &'a str>) {
    xml.tag("field").attr("var", var).attr("type", "list-single").attr("label", label).children(|xml| {
        options
            .into_iter()
            .for_each(|option| xml.tag("option").children(|xml| xml.tag("value").text(option)));
    });
}

async fn pending_form(request: &Request<'_>) -> Outcome {
    /// Each option's markup, and room for escaping its name.
    fn bytes(name: &str) -> usize {
        40 + 6 * name.len()
    }
    let pending = request.service.managed_subscribers(&request.actor, true).await?;
    let nodes: BTreeSet<_> = pending.iter().filter_map(|each| Some(each.node.as_ref()?.as_str())).collect();
    let fitting = nodes.into_iter().scan(request.room() / 2, |room, name| {
        *room = room.checked_sub(bytes(name))?;
        Some(name)
    });
    let field = |xml: &mut Xml| write_choice(xml, ("pubsub#node", "Node"), fitting);
    Ok(Xml::build(|xml| xml::write_form(xml, FormKind::Form, AUTHORIZATION, field)))
}

async fn resend_pending(request: &Request<'_>, form: &Form) -> Outcome {
    let name =
        form.value("pubsub#node").ok_or_else(|| StanzaError::bad_request("choose a node in pubsub#node"))?;
    request
        .service
        .resend_approval_requests(&request.actor, name.parse()?, request.stanza.from.clone())
        .await?;
    Ok(Xml::new())
}

fn token_form() -> Xml {
    Xml::build(|xml| {
        xml::write_form(xml, FormKind::Form, TOKEN, |xml| {
            for (var, label) in [
                ("label", "What it is for"),
                ("subtree", "The node, with its descendants, that it is limited to"),
                ("expires", "When it stops working, such as 2030-01-01T00:00:00Z"),
            ] {
                xml.tag("field").attr("var", var).attr("type", "text-single").attr("label", label);
            }
            write_choice(xml, ("access", "What it may do"), ["full", "read", "publish"]);
        });
    })
}

async fn create_token(request: &Request<'_>, form: &Form) -> Outcome {
    // A misspelt limit must not give a token without it.
    if let Some((var, _)) =
        form.fields().find(|(var, _)| !matches!(*var, "label" | "subtree" | "expires" | "access"))
    {
        return Err(StanzaError::bad_request(format!("this form has no field {}", Invalid::quote(var))));
    }
    let mut wanted = NewToken::default();
    wanted.label = form.value("label").map(str::to_owned);
    wanted.subtree = form.value("subtree").map(str::parse).transpose()?;
    wanted.expires = form.value("expires").map(str::parse).transpose()?;
    wanted.access =
        form.value("access").map(|word| variant("kind of access", word)).transpose()?.unwrap_or_default();
    let issued = request.service.create_token(&request.actor, wanted, TokenPurpose::Api).await?;
    Ok(Xml::build(|xml| {
        xml::write_form(xml, FormKind::Result, TOKEN, |xml| {
            xml::write_field(xml, "token", "text-single", [&issued.secret]);
            xml::write_field(xml, "id", "text-single", [&issued.token.info.id]);
        });
    }))
}
