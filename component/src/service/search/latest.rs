//! The newest item of each leaf.

use std::collections::HashSet;

use ctxstore_schema::Time;
use ctxstore_schema::query::{
    DEFAULT_NODE_LIMIT, Latest, LatestQuery, MAX_NODE_LIMIT, Refusal, RefusalReason,
};

use super::{Results, criteria, into_items, page_size};
use crate::service::{Actor, ErrorKind, Result, Service};
use crate::store::{Budget, ItemSearch, SearchScope};

const LEAVES_PER_STATEMENT: usize = 256;

impl Service {
    /// The newest item by `time` of each leaf, in order of node name. The cursor is the last name given.
    pub async fn latest(&self, actor: &Actor, query: &LatestQuery) -> Result<Latest> {
        let limit = page_size(query.limit, DEFAULT_NODE_LIMIT, MAX_NODE_LIMIT)?;
        let criteria = criteria(query.filter.as_ref(), query.content_type.as_deref())?;
        if query.nodes.len() > MAX_NODE_LIMIT {
            return Err(
                ErrorKind::Invalid.because(format!("one request may name at most {MAX_NODE_LIMIT} nodes"))
            );
        }
        let state = self.view().await?;
        let everything = self.search_root(&state, actor, None)?;
        let admits = self.admission(&state, actor, criteria);
        let scope = SearchScope { state: &state, now: Time::now(), top: everything, admits: &admits };
        let mut budget = Budget::default();
        let mut latest = Latest::default();

        let mut leaves = if query.nodes.is_empty() { scope.leaves() } else { Vec::new() };
        let mut named = HashSet::new();
        for name in query.nodes.iter().filter(|&name| named.insert(name)) {
            budget.check().await?;
            match self.search_root(&state, actor, Some(name)) {
                Ok(top) => leaves.extend(SearchScope { top, ..scope }.leaves()),
                Err(_) if query.cursor.is_some() => {}
                Err(error) => {
                    latest.refused.push(Refusal::new(name.clone(), reason(&error.kind), error.message))
                }
            }
        }
        leaves.retain(|leaf| Some(leaf.name.as_str()) > query.cursor.as_deref());
        leaves.sort_unstable_by(|a, b| a.name.cmp(&b.name));
        leaves.dedup_by_key(|leaf| leaf.id);

        let as_of = query.as_of.unwrap_or(Time::MAX);
        let mut page = Results::up_to(limit);
        'leaves: for some in leaves.chunks(LEAVES_PER_STATEMENT) {
            for entry in self.store().newest_of_each(scope, some, as_of, &budget).await? {
                budget.check().await?;
                if criteria.matches(&entry.item) && !page.admit(entry) {
                    latest.next = page.entries.last().map(|last| last.item.node.to_string());
                    break 'leaves;
                }
            }
        }
        self.access(&state.catalog).hand_out(actor, &mut page.entries);
        latest.items = into_items(page.entries);
        Ok(latest)
    }
}

fn reason(kind: &ErrorKind) -> RefusalReason {
    match kind {
        ErrorKind::NodeNotFound | ErrorKind::Gone(_) => RefusalReason::NotFound,
        _ => RefusalReason::Forbidden,
    }
}
