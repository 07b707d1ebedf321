//! Reading a leaf's items by id and in order of publication.

use std::sync::Arc;

use ctxstore_schema::query::MAX_LIMIT;
use ctxstore_schema::{Facet, ItemId, NodeName, Time};
use jid::BareJid;

use super::{Action, Actor, Error, ErrorKind, Result, Service};
use crate::model::{Entry, Node, NodeId, Pos, State};
use crate::store::{Connection, ItemStore, Order, Range, Selection};

/// Where a page lies in the ordered items, as in XEP-0059.
#[derive(Clone, Debug, Default)]
pub(crate) enum Anchor {
    #[default]
    First,
    Last,
    After(ItemId),
    Before(ItemId),
    Index(u64),
}

#[derive(Clone, Debug, Default)]
pub(crate) struct PageRequest {
    pub order: Order,
    /// Newest first.
    pub descending: bool,
    pub anchor: Anchor,
    /// 0 asks for the count alone. At most 1,000 are given.
    pub max: u64,
    /// Both bounds are inclusive.
    pub published_from: Option<Time>,
    pub published_to: Option<Time>,
    pub publisher: Option<BareJid>,
}

#[derive(Debug)]
pub(crate) struct Page {
    pub node: Arc<Node>,
    pub facet: Facet,
    /// In the order asked for, whichever way the page was reached.
    pub entries: Vec<Arc<Entry>>,
    /// The index of the first entry among all `count`.
    pub first_index: u64,
    pub count: u64,
}

pub(super) fn no_item(node: &Node, id: &ItemId) -> Error {
    ErrorKind::ItemNotFound.because(format!("the node {} has no item {id}", node.name))
}

impl Service {
    /// A page of a leaf's items. A transient node has none.
    pub async fn list(&self, actor: &Actor, name: &NodeName, page_request: &PageRequest) -> Result<Page> {
        let state = self.view().await?;
        let (node, facet) = self.open_leaf(&state, actor, name)?;
        let counters = state.counters(node.id);
        let now = Time::now();
        let mut selection = Selection::served(&node, counters, now);
        selection.published_from = selection.published_from.max(page_request.published_from);
        selection.published_to = page_request.published_to;
        selection.publisher = page_request.publisher.clone();
        let order = if counters.reordered { page_request.order } else { Order::Publication };
        let quick = selection.is_whole() && order == Order::Publication;
        let mut reader = if quick { self.store().reader().await? } else { self.store().searcher().await? };

        let backwards = matches!(page_request.anchor, Anchor::Last | Anchor::Before(_));
        let mut range = Range {
            order,
            descending: page_request.descending != backwards,
            limit: page_request.max.min(MAX_LIMIT as u64),
            ..Range::default()
        };
        match &page_request.anchor {
            Anchor::After(id) | Anchor::Before(id) => {
                let mut rows = reader.items_by_id(&state.catalog, &[(node.id, id.clone())]).await?;
                let row = rows.pop().filter(|row| state.serves(row, now));
                range.beyond = Some(order.key(&*row.ok_or_else(|| no_item(&node, id))?));
            }
            Anchor::Index(index) => range.skip = *index,
            Anchor::First | Anchor::Last => {}
        }
        let mut entries = reader.items_in_order(&state.catalog, &selection, range).await?;
        if backwards {
            entries.reverse();
        }
        let count = if selection.is_whole() {
            counters.items
        } else {
            reader.count_items(&selection, order, None).await?
        };
        // The database may be a commit ahead of the counters.
        let count = count.max(entries.len() as u64);
        let first_index = match (&page_request.anchor, entries.first()) {
            (Anchor::Index(index), _) => *index,
            (Anchor::First, _) | (_, None) => 0,
            (Anchor::Last, _) => count - entries.len() as u64,
            (_, Some(first)) => {
                let older = count_older(&mut reader, &state, &selection, order, first).await?;
                if page_request.descending { count.saturating_sub(older + 1) } else { older }
            }
        };
        self.hand_out_from(&state, actor, node.id, &mut entries);
        Ok(Page { node, facet, entries, first_index, count })
    }

    /// Those of these items that exist, in the order asked for.
    pub async fn items(&self, actor: &Actor, name: &NodeName, ids: &[ItemId]) -> Result<Page> {
        if ids.len() > MAX_LIMIT {
            return Err(ErrorKind::Invalid.because(format!("one request may name at most {MAX_LIMIT} items")));
        }
        let state = self.view().await?;
        let (node, facet) = self.open_leaf(&state, actor, name)?;
        let keys: Vec<_> = ids.iter().map(|id| (node.id, id.clone())).collect();
        let mut entries = self.store().reader().await?.items_by_id(&state.catalog, &keys).await?;
        entries.retain(|entry| state.serves(entry, Time::now()));
        entries.sort_by_cached_key(|entry| ids.iter().position(|id| *id == entry.item.id));
        entries.dedup_by_key(|entry| entry.pos);
        self.hand_out_from(&state, actor, node.id, &mut entries);
        Ok(Page { node, facet, first_index: 0, count: entries.len() as u64, entries })
    }

    pub async fn item(&self, actor: &Actor, name: &NodeName, id: &ItemId) -> Result<Arc<Entry>> {
        let mut page = self.items(actor, name, std::slice::from_ref(id)).await?;
        page.entries.pop().ok_or_else(|| no_item(&page.node, id))
    }

    /// The item published last at or below a position. The caller has checked the right to read.
    pub async fn last_item(
        &self,
        state: &State,
        node: &Node,
        up_to: Option<Pos>,
    ) -> Result<Option<Arc<Entry>>> {
        let counters = state.counters(node.id);
        if counters.items == 0 {
            return Ok(None);
        }
        let selection = Selection { up_to, ..Selection::served(node, counters, Time::now()) };
        Ok(self
            .store()
            .reader()
            .await?
            .items_in_order(&state.catalog, &selection, Range::newest(1))
            .await?
            .pop())
    }

    /// Finding nothing in a node is a read too.
    pub(super) fn hand_out_from(
        &self,
        state: &State,
        actor: &Actor,
        node: NodeId,
        entries: &mut [Arc<Entry>],
    ) {
        match entries {
            [] => self.access(&state.catalog).note_read(actor, node),
            _ => self.access(&state.catalog).hand_out(actor, entries),
        }
    }

    pub(super) fn open_leaf(
        &self,
        state: &State,
        actor: &Actor,
        name: &NodeName,
    ) -> Result<(Arc<Node>, Facet)> {
        match self.access(&state.catalog).open(actor, name, Action::Read)? {
            (node, _) if node.is_collection() => {
                Err(ErrorKind::NotALeaf
                    .because(format!("{name} is a collection, which holds no items itself")))
            }
            (node, facet) => Ok((node.clone(), facet)),
        }
    }
}

/// How many items of the selection come before this one, oldest first.
async fn count_older(
    reader: &mut Connection,
    state: &State,
    selection: &Selection,
    order: Order,
    entry: &Entry,
) -> Result<u64> {
    let counters = state.counters(entry.node);
    // If no number is missing from the node, subtraction does what counting would.
    if selection.is_whole()
        && order == Order::Publication
        && let Some(oldest) = reader.items_in_order(&state.catalog, selection, Range::oldest(1)).await?.pop()
        && oldest.item.seq + counters.items == counters.last_seq + 1
    {
        return Ok(entry.item.seq.saturating_sub(oldest.item.seq));
    }
    Ok(reader.count_items(selection, order, Some(order.key(entry))).await?)
}
