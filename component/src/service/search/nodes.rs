//! Finding nodes. It reads only the catalog.

use std::ops::Bound;
use std::sync::Arc;

use ctxstore_schema::query::{DEFAULT_NODE_LIMIT, MAX_NODE_LIMIT, NodePage, NodeQuery};

use super::{check_type_pattern, page_size};
use crate::model::{Catalog, Node, NodeId};
use crate::service::{Actor, ErrorKind, Result, Service};
use crate::store::Budget;

impl Service {
    /// A page of the nodes that the actor may see, in order of name. The cursor is the last name given.
    pub async fn find_nodes(&self, actor: &Actor, query: &NodeQuery) -> Result<NodePage> {
        let limit = page_size(query.limit, DEFAULT_NODE_LIMIT, MAX_NODE_LIMIT)?;
        query.content_type.as_deref().map(check_type_pattern).transpose()?;
        if query.depth == Some(0) {
            return Err(ErrorKind::Invalid.because("depth must be at least 1"));
        }
        let state = self.view().await?;
        let access = self.access(&state.catalog);
        access.check_token(actor)?;
        let under =
            query.under.as_ref().map(|name| access.find(actor, name)).transpose()?.map(|(node, _)| node);
        if let Some(top) = under
            && !access.may_see(actor, top)
            && !state.catalog.subtree(top.id).iter().any(|node| access.may_see(actor, node))
        {
            access.open_to_see(actor, &top.name)?;
        }

        let mut budget = Budget::default();
        let mut page = NodePage::default();
        for node in candidates(&state.catalog, under.map(|top| top.id), query) {
            budget.check().await?;
            if !fits(node, query) || !access.may_see(actor, node) {
                continue;
            }
            if page.nodes.len() == limit {
                page.next = page.nodes.last().map(|last| last.name.to_string());
                break;
            }
            page.nodes.push(access.describe(actor, node, &state));
        }
        self.add_disk_bytes(&state, &mut page.nodes).await;
        Ok(page)
    }
}

/// The nodes after the cursor with the right prefix and place in the tree, in order of name.
fn candidates<'a>(
    catalog: &'a Catalog,
    under: Option<NodeId>,
    query: &'a NodeQuery,
) -> Box<dyn Iterator<Item = &'a Arc<Node>> + Send + 'a> {
    let prefix = query.prefix.as_deref().unwrap_or_default();
    let cursor = query.cursor.as_deref().unwrap_or_default();
    let has_prefix = move |node: &&Arc<Node>| node.name.as_str().starts_with(prefix);
    if under.is_none() && query.depth.is_none() {
        let from = if cursor >= prefix { Bound::Excluded(cursor) } else { Bound::Included(prefix) };
        return Box::new(catalog.nodes_from(from).take_while(has_prefix));
    }
    let mut found = Vec::new();
    let mut parents = vec![under.unwrap_or(NodeId::ROOT)];
    for _ in 0..query.depth.unwrap_or(usize::MAX) {
        let level_begins = found.len();
        found.extend(parents.iter().flat_map(|&parent| catalog.children(parent)));
        parents =
            found[level_begins..].iter().filter(|node| node.is_collection()).map(|node| node.id).collect();
        if parents.is_empty() {
            break;
        }
    }
    found.retain(|node| has_prefix(node) && node.name.as_str() > cursor);
    found.sort_unstable_by(|a, b| a.name.cmp(&b.name));
    Box::new(found.into_iter())
}

fn fits(node: &Node, query: &NodeQuery) -> bool {
    let is_of = |pattern: &str| node.content_type.as_ref().is_some_and(|own| own.matches(pattern));
    query.kind.is_none_or(|kind| kind == node.kind)
        && query.content_type.as_deref().is_none_or(is_of)
        && query.filter.as_ref().is_none_or(|filter| filter.matches_attributes(&node.config.attributes))
}
