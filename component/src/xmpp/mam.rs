//! A leaf's items as a message archive (XEP-0313 and XEP-0442).

use ctxstore_schema::xml::{self, Form, FormKind, Xml, ns};
use ctxstore_schema::{Invalid, Item};
use jid::Jid;
use xmpp_parsers::ns::{DELAY, FORWARD, JABBER_CLIENT, MAM};

use super::payload::View;
use super::request::{Outcome, Request};
use super::rsm::{self, Paging};
use super::stanza_error::{Condition, StanzaError};
use crate::service::PageRequest;

/// The results of a query that names no `<max>`.
const DEFAULT_PAGE: u64 = 100;

const FIELDS: [(&str, &str); 3] = [("with", "jid-single"), ("start", "text-single"), ("end", "text-single")];

pub async fn form(_: Request<'_>) -> Outcome {
    let fields =
        |xml: &mut Xml| FIELDS.iter().for_each(|(var, kind)| xml::write_field(xml, var, kind, None::<&str>));
    Ok(Xml::build(|xml| {
        xml.tag_in("query", MAM).children(|xml| xml::write_form(xml, FormKind::Form, MAM, fields))
    }))
}

fn narrow(page_request: &mut PageRequest, form: &Form) -> Result<(), StanzaError> {
    form.expect_type(MAM)?;
    if let Some((var, _)) = form.fields().find(|(var, _)| FIELDS.iter().all(|(known, _)| known != var)) {
        let text = format!("an archive is filtered by with, start and end, not by {}", Invalid::quote(var));
        return Err(StanzaError::new(Condition::NotImplemented, text));
    }
    page_request.published_from = form.value("start").map(str::parse).transpose()?;
    page_request.published_to = form.value("end").map(str::parse).transpose()?;
    let publisher = form.value("with").map(str::parse::<Jid>).transpose();
    page_request.publisher =
        publisher.map_err(|error| StanzaError::bad_request(format!("with: {error}")))?.map(Jid::into_bare);
    Ok(())
}

pub async fn query(request: Request<'_>) -> Outcome {
    let name = request.node()?;
    let paging = Paging::inside(&request.payload)?;
    let mut page_request = paging.page_request(&request.payload)?;
    page_request.max = paging.max.unwrap_or(DEFAULT_PAGE);
    narrow(&mut page_request, &Form::inside(&request.payload).unwrap_or_default())?;
    let page = request.service.list(&request.actor, &name, &page_request).await?;

    let frontend = request.frontend;
    let mut entries = page.entries.iter().collect::<Vec<_>>();
    let view = View::new(request.service, &request.service.state().catalog, &page.node, page.facet);
    if request.payload.has_child("flip-page", MAM) {
        entries.reverse();
    }
    for entry in entries {
        let bare = message(&request, &view, &entry.item, &view.bare_item(&entry.item));
        let room = frontend.outbox.max_stanza_bytes().saturating_sub(bare.routed_len());
        let item = view.load(request.service, entry, room).await?;
        frontend.outbox.room_for_events().await;
        if !frontend.outbox.send(&item.map_or(bare, |item| message(&request, &view, &entry.item, &item))) {
            return Err(StanzaError::new(
                Condition::PolicyViolation,
                "the queryid leaves no room for a result",
            ));
        }
    }

    let reaches_end = page.entries.is_empty() || page.first_index + page.entries.len() as u64 >= page.count;
    let complete = (page_request.max > 0 || page.count == 0)
        && if paging.is_backwards() { page.first_index == 0 } else { reaches_end };
    let ends =
        page.entries.first().zip(page.entries.last()).map(|(a, z)| (a.item.id.as_str(), z.item.id.as_str()));
    Ok(Xml::build(|xml| {
        let fin = xml.tag_in("fin", MAM).attr("complete", complete);
        fin.children(|xml| rsm::write_set(xml, ends, Some(page.first_index), Some(page.count)));
    }))
}

fn message(request: &Request<'_>, view: &View<'_>, item: &Item, written: &Xml) -> Xml {
    let event = Xml::build(|xml| {
        xml.tag_in("event", ns::PUBSUB_EVENT)
            .children(|xml| xml.tag("items").attr("node", view.name()).wrap(written));
    });
    let forwarded = |xml: &mut Xml| {
        xml.tag_in("delay", DELAY).attr("stamp", item.published);
        xml.tag_in("message", JABBER_CLIENT).attr("from", &request.frontend.domain).wrap(&event);
    };
    request.frontend.message(&request.stanza.from, "normal", |xml| {
        let result = xml
            .tag_in("result", MAM)
            .optional("queryid", request.payload.attr("queryid"))
            .attr("id", &item.id);
        result.children(|xml| xml.tag_in("forwarded", FORWARD).children(forwarded));
    })
}
