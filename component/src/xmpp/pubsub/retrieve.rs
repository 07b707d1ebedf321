//! Retrieving items.

use std::collections::BTreeMap;

use ctxstore_schema::query::{ItemQuery, Order};
use ctxstore_schema::xml::{self, Xml, ns};
use ctxstore_schema::{Facet, ItemId, NodeName};

use super::{newest_first, node_attr, result};
use crate::service::search::cursor_after;
use crate::service::{Anchor, ErrorKind, Page, SubscriptionRef};
use crate::xmpp::payload::View;
use crate::xmpp::request::{Outcome, Request};
use crate::xmpp::rsm::{self, PageAnchor, PageWriter, Paging};
use crate::xmpp::stanza_error::{Condition, StanzaError};

/// What the paging information of a collection's items takes.
const SET_BYTES: usize = 256;

pub async fn items(request: Request<'_>) -> Outcome {
    let name = request.node()?;
    let verb = request.verb();
    let mut paging = Paging::inside(&request.payload)?;
    let newest: Option<u64> = match verb.attr("max_items") {
        // Libervia's word for no limit.
        Some("-1") => None,
        // StanzaJS gives its page size in both places.
        _ => xml::optional(verb, "max_items")?.filter(|_| paging.max.is_none()),
    };
    let wanted = verb.children().filter(|child| child.is("item", ns::PUBSUB));
    let ids = wanted.map(|item| xml::required(item, "id")).collect::<Result<Vec<ItemId>, _>>()?;
    check_subid(&request, &name).await?;
    if !ids.is_empty() {
        return by_id(&request, &name, &ids).await;
    }
    let node = request.peek(&name).map(|(node, _)| node);
    if node.as_ref().is_some_and(|node| node.is_collection()) {
        return of_collection(&request, &name, &paging, newest).await;
    }
    if node.is_some_and(|node| node.config.newest_first)
        && let Some(paging) = newest_first::paging(&request, &paging, newest)
    {
        return newest_first::items(&request, &name, &paging).await;
    }

    let mut page_request = paging.page_request(&request.payload)?;
    page_request.max = page_request.max.min(newest.unwrap_or(u64::MAX));
    if newest.is_some() && paging.place == PageAnchor::First && !page_request.descending {
        paging.place = PageAnchor::Last;
        page_request.anchor = Anchor::Last;
    }
    let page = request.service.list(&request.actor, &name, &page_request).await?;
    let mut writer =
        PageWriter::new(&paging, request.room(), page.first_index, page.entries.len(), page.count);
    fill(&request, &page, &mut writer).await?;
    let has_all_asked_for = !paging.asked && newest == Some(writer.len() as u64);
    reply(&request, &name, &writer, !has_all_asked_for)
}

fn reply(request: &Request<'_>, name: &NodeName, writer: &PageWriter, with_set: bool) -> Outcome {
    result(request, |xml| {
        xml.tag("items").attr("node", name).children(|xml| writer.write_list(xml));
        if with_set {
            writer.write_set(xml);
        }
    })
}

/// Retrieval needs no subscription, but one that is named must exist.
async fn check_subid(request: &Request<'_>, name: &NodeName) -> Result<(), StanzaError> {
    let Some(subid) = request.verb().attr("subid") else { return Ok(()) };
    let which = SubscriptionRef {
        node: Some(name.clone()),
        jid: request.actor.jid().clone().into(),
        subid: Some(subid.into()),
    };
    match request.service.subscription(&request.actor, &which).await {
        Err(error) if error.kind == ErrorKind::NotSubscribed => {
            Err(StanzaError::of(ErrorKind::InvalidSubid, error))
        }
        other => Ok(other.map(drop)?),
    }
}

/// Adds the page's items. One that no stanza can hold goes without its payload, and is returned.
pub(super) async fn fill<'a>(
    request: &Request<'_>,
    page: &'a Page,
    writer: &mut PageWriter,
) -> Result<Option<&'a ItemId>, StanzaError> {
    if !page.node.config.persist_items {
        return Err(StanzaError::of(
            ErrorKind::NotPersistent,
            format!("{} is transient, so it stores no items", page.node.name),
        ));
    }
    let view = View::new(request.service, &request.service.state().catalog, &page.node, page.facet);
    let room = request.room();
    let mut oversized = None;
    while let Some(entry) = writer.next_of(&page.entries) {
        let id = &entry.item.id;
        let item = view.load(request.service, entry, PageWriter::room_for_one(room, id.as_str())).await?;
        oversized = oversized.or(item.is_none().then_some(id));
        writer.add(id.as_str(), item.unwrap_or_else(|| view.bare_item(&entry.item)));
    }
    Ok(oversized)
}

async fn by_id(request: &Request<'_>, name: &NodeName, ids: &[ItemId]) -> Outcome {
    let mut page = request.service.items(&request.actor, name, ids).await?;
    let is_node_attr = |id: &ItemId| page.facet == Facet::Content && id.as_str() == node_attr::ID;
    let first = if ids.iter().any(is_node_attr) { node_attr::item(&page.node) } else { Xml::new() };
    page.entries.retain(|entry| first.is_empty() || entry.item.id.as_str() != node_attr::ID);

    let room = request.room().saturating_sub(first.routed_len());
    let count = page.entries.len();
    let mut writer = PageWriter::new(&Paging::default(), room, 0, count, count as u64);
    if let Some(id) = fill(request, &page, &mut writer).await?.filter(|_| ids.len() == 1) {
        let text = format!(
            "the item {id} does not fit in a stanza; fetch it with <download xmlns='urn:ctxstore:0'> or over HTTP"
        );
        return Err(StanzaError::of(ErrorKind::PayloadTooBig, text));
    }
    result(request, |xml| {
        xml.tag("items").attr("node", name).children(|xml| {
            xml.append(&first);
            writer.write_list(xml);
        });
        writer.write_set(xml);
    })
}

/// XEP-0248: the items of the leaves below, by time, with one `<items>` for each leaf.
async fn of_collection(
    request: &Request<'_>,
    name: &NodeName,
    paging: &Paging,
    newest: Option<u64>,
) -> Outcome {
    let backwards = paging.is_backwards() || (newest.is_some() && paging.place == PageAnchor::First);
    let mut query = ItemQuery::default();
    query.order = if backwards { Order::Desc } else { Order::Asc };
    query.cursor = match &paging.place {
        PageAnchor::After(cursor) | PageAnchor::Before(cursor) => Some(cursor.clone()),
        PageAnchor::First | PageAnchor::Last => None,
        PageAnchor::Index(_) => {
            return Err(StanzaError::new(
                Condition::NotImplemented,
                "the items of a collection have no index",
            ));
        }
    };
    let most = paging
        .max
        .into_iter()
        .chain(newest)
        .min()
        .map_or(usize::MAX, |most| most.try_into().unwrap_or(usize::MAX));
    query.limit = Some(most.max(1));
    let (entries, next) = request.service.search_entries(&request.actor, Some(name), &query).await?;

    let state = request.service.state();
    let whole_room = request.room().saturating_sub(SET_BYTES);
    let mut room = whole_room;
    let mut taken = Vec::new();
    for entry in entries.iter().take(most) {
        let Some(node) = state.catalog.node(entry.node) else { continue };
        let view = View::new(request.service, &state.catalog, node, Facet::Whole);
        let wrapper = Xml::build(|xml| xml.tag("items").attr("node", &node.name).text("")).routed_len();
        let item = view.load(request.service, entry, whole_room.saturating_sub(wrapper)).await?;
        let item = item.unwrap_or_else(|| view.bare_item(&entry.item));
        let Some(left) = room.checked_sub(wrapper + item.routed_len()) else { break };
        room = left;
        taken.push((entry, item));
    }
    let is_cut = (next.is_some() || taken.len() < entries.len()) && newest != Some(taken.len() as u64);
    if backwards {
        taken.reverse();
    }
    let mut by_leaf = BTreeMap::<_, Xml>::new();
    taken.iter().for_each(|(entry, item)| by_leaf.entry(&entry.item.node).or_default().append(item));
    result(request, |xml| {
        if by_leaf.is_empty() {
            xml.tag("items").attr("node", name);
        }
        by_leaf.iter().for_each(|(leaf, items)| xml.tag("items").attr("node", leaf).wrap(items));
        if paging.asked || is_cut {
            let ends = taken
                .first()
                .zip(taken.last())
                .map(|(first, last)| (cursor_after(first.0), cursor_after(last.0)));
            rsm::write_set(
                xml,
                ends.as_ref().map(|(first, last)| (first.as_str(), last.as_str())),
                None,
                None,
            );
        }
    })
}
