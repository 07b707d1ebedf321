//! Searching items and nodes. The right to read is checked on the leaf of every result.

mod fields;
mod grid;
mod in_order;
mod items;
mod latest;
mod lineage;
mod near_misses;
mod nodes;
mod series;
mod states;
mod summarized;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;
use std::sync::Arc;

use ctxstore_schema::filter::index::NodeTest;
use ctxstore_schema::{Filter, Invalid, MediaType, NodeName, Time};
pub(crate) use grid::time_zone;
pub(crate) use items::cursor_after;
pub(crate) use latest::follows_step_back;
pub(crate) use states::cursor_at;

use super::{Action, Actor, ErrorKind, Result, Service};
use crate::model::{Entry, Node, NodeId, State};
use crate::store::Criteria;

/// A page ends early, with a cursor, once its items take about this much memory.
const PAGE_BYTES: u64 = 8 << 20;

impl Service {
    /// The node that a search starts from. Like a leaf, a collection is refused unless the actor may
    /// read it or something in it.
    fn search_root(&self, state: &State, actor: &Actor, name: Option<&NodeName>) -> Result<NodeId> {
        let access = self.access(&state.catalog);
        access.check_token(actor)?;
        let Some(name) = name else { return Ok(NodeId::ROOT) };
        let (node, _) = access.find(actor, name)?;
        if !access.allows(actor, node, Action::Read) {
            access.readable_leaves(actor, Some(node))?;
        }
        Ok(node.id)
    }

    /// Finding nothing in a node is a read too.
    fn note_reads(&self, state: &State, actor: &Actor, top: NodeId, mut leaves: BTreeSet<NodeId>) {
        leaves.extend(leaves.is_empty().then_some(top));
        leaves.into_iter().for_each(|node| self.access(&state.catalog).note_read(actor, node));
    }

    /// Tells the leaves that the actor may read and whose items can meet the criteria.
    fn admission<'a>(
        &'a self,
        state: &'a State,
        actor: &'a Actor,
        criteria: Criteria<'a>,
    ) -> impl Fn(&Node) -> bool + Sync + 'a {
        let access = self.access(&state.catalog);
        let by_name = criteria.filter.and_then(NodeTest::of);
        move |node| {
            criteria
                .content_type
                .zip(node.content_type.as_ref())
                .is_none_or(|(pattern, own)| own.matches(pattern))
                && access.allows(actor, node, Action::Read)
                && by_name.as_ref().is_none_or(|test| test.admits(&node.name))
        }
    }
}

fn criteria<'a>(filter: Option<&'a Filter>, content_type: Option<&'a str>) -> Result<Criteria<'a>> {
    content_type.map(check_type_pattern).transpose()?;
    Ok(Criteria { filter, content_type, caused_by: &[] })
}

fn check_type_pattern(pattern: &str) -> Result<()> {
    let example = match pattern.trim().strip_suffix("/*") {
        Some("*") => return Ok(()),
        Some(family) => format!("{family}/any"),
        None => pattern.to_owned(),
    };
    let message =
        || format!("{} is no MIME type like image/jpeg, nor a family like image/*", Invalid::quote(pattern));
    example.parse::<MediaType>().map(drop).map_err(|_| ErrorKind::Invalid.because(message()))
}

/// How many results to give: what was asked for, within reason.
pub(super) fn page_size(limit: Option<usize>, default: usize, most: usize) -> Result<usize> {
    match limit {
        Some(0) => Err(ErrorKind::Invalid.because("limit must be at least 1")),
        _ => Ok(limit.unwrap_or(default).min(most)),
    }
}

pub(super) fn check_span(since: Option<Time>, until: Option<Time>) -> Result<()> {
    match since.zip(until) {
        Some((since, until)) if since > until => {
            Err(ErrorKind::Invalid.because(format!("since ({since}) is later than until ({until})")))
        }
        _ => Ok(()),
    }
}

/// Collects results up to a number and a size.
struct Results {
    entries: Vec<Arc<Entry>>,
    limit: usize,
    bytes: u64,
}

impl Results {
    fn up_to(limit: usize) -> Self {
        Self { entries: Vec::new(), limit, bytes: 0 }
    }

    /// Adds the entry if there is room.
    fn admit(&mut self, entry: Arc<Entry>) -> bool {
        let has_room = self.entries.len() < self.limit && self.bytes < PAGE_BYTES;
        if has_room {
            self.bytes +=
                entry.accounted_bytes.saturating_sub(if entry.blob.is_some() { entry.item.size } else { 0 });
            self.entries.push(entry);
        }
        has_room
    }
}

fn into_items(entries: Vec<Arc<Entry>>) -> Vec<ctxstore_schema::Item> {
    let own = |entry| {
        Arc::try_unwrap(entry).map_or_else(|shared: Arc<Entry>| shared.item.clone(), |entry| entry.item)
    };
    entries.into_iter().map(own).collect()
}
