//! Paging as Movim does it, on nodes with `newest_first`.
//!
//! Movim starts with `max_items`, asks for older posts `<before>` a page's `<last>`, and for newer ones `<after>`
//! its `<first>`. These pages have cursors of their own, so XEP-0059 paging by item id works on the same node.

use ctxstore_schema::NodeName;

use super::{result, retrieve};
use crate::service::Order;
use crate::xmpp::request::{Outcome, Request};
use crate::xmpp::rsm::{self, PageAnchor, PageWriter, Paging};

/// What an item's id follows in a cursor.
const MARK: &str = "newest-first:";

/// The page that is meant, oldest first and by item id, if the request is of this kind.
pub fn paging(request: &Request<'_>, asked: &Paging, max_items: Option<u64>) -> Option<Paging> {
    let place = match &asked.place {
        _ if request.payload.children().any(|child| child.name() == "order") => return None,
        PageAnchor::First if !asked.asked && max_items.is_some() => PageAnchor::Last,
        PageAnchor::Before(cursor) => PageAnchor::Before(cursor.strip_prefix(MARK)?.to_owned()),
        PageAnchor::After(cursor) => PageAnchor::After(cursor.strip_prefix(MARK)?.to_owned()),
        _ => return None,
    };
    Some(Paging { asked: true, max: asked.max.or(max_items), place })
}

pub async fn items(request: &Request<'_>, name: &NodeName, paging: &Paging) -> Outcome {
    let mut page_request = paging.page_request(&request.payload)?;
    // Editing a post does not move it.
    page_request.order = Order::Creation;
    let page = request.service.list(&request.actor, name, &page_request).await?;
    let room = request.room().saturating_sub(2 * MARK.len());
    let mut writer = PageWriter::new(paging, room, page.first_index, page.entries.len(), page.count);
    retrieve::fill(request, &page, &mut writer).await?;
    let ends = writer.ends().map(|(oldest, newest)| (format!("{MARK}{newest}"), format!("{MARK}{oldest}")));
    result(request, |xml| {
        xml.tag("items").attr("node", name).children(|xml| {
            // Movim reverses a page that it asked for with `<after>`.
            if paging.is_backwards() { writer.write_list_reversed(xml) } else { writer.write_list(xml) }
        });
        let ends = ends.as_ref().map(|(first, last)| (first.as_str(), last.as_str()));
        rsm::write_set(xml, ends, None, Some(page.count));
    })
}
